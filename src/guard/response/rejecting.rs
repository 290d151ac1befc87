//! Writing the layer's own answers.

use bytes::Bytes;
use http::header::RETRY_AFTER;
use http::{HeaderName, HeaderValue, Response};

use super::rpc::{GRPC_PUSHBACK, GRPC_STATUS};
use crate::guard::body::GuardedBody;
use crate::guard::options::Settings;
use crate::guard::rejection::{Rejection, RejectionKind};

const ORIGINAL_STATUS: HeaderName = HeaderName::from_static("x-idempotent-original-status");

/// Counts and logs `rejection`, and writes its response.
pub(crate) fn reject<R>(rejection: &Rejection, settings: &Settings) -> Response<GuardedBody<R>> {
    rejection.count_and_log();
    let mut response = render(rejection, settings);
    let headers = response.headers_mut();
    match retry_after(rejection) {
        Some(seconds) if rejection.is_for_grpc() => {
            headers
                .entry(GRPC_PUSHBACK)
                .or_insert((seconds * 1000).into());
        }
        Some(seconds) => {
            headers.entry(RETRY_AFTER).or_insert(seconds.into());
        }
        None => {}
    }
    if let Some(original) = rejection.original_status() {
        let replayed = HeaderValue::from_static("true");
        headers
            .entry(ORIGINAL_STATUS)
            .or_insert(original.as_u16().into());
        headers.entry(&settings.replay_header).or_insert(replayed);
    }
    response.map(GuardedBody::buffered)
}

fn render(rejection: &Rejection, settings: &Settings) -> Response<Bytes> {
    let Some(renderer) = &settings.renderer else {
        return rejection.default_response();
    };
    let response = renderer(rejection);
    // A gRPC client can read nothing but a gRPC status.
    if rejection.is_for_grpc() && !response.headers().contains_key(GRPC_STATUS) {
        return rejection.default_response();
    }
    response
}

fn retry_after(rejection: &Rejection) -> Option<u32> {
    match rejection.status().as_u16() {
        _ if rejection.kind() == RejectionKind::Abandoned => Some(60),
        409 | 429 | 503 => Some(1),
        _ => None,
    }
}
