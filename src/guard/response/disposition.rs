//! What a response leaves behind under its key.

use http::header::RETRY_AFTER;
use http::{HeaderMap, StatusCode, response};

use super::rpc::GRPC_PUSHBACK;
use crate::guard::options::{KeyAction, Policy};

/// What the layer makes of a response.
#[derive(Clone, Copy)]
pub(crate) struct Verdict {
    pub(crate) disposition: Disposition,
    /// What a retry is told of the response, if it cannot be replayed.
    pub(crate) status: StatusCode,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Disposition {
    /// An answer, which is replayed.
    Store,
    /// An answer that must not lie in the store.
    StoreWithoutBody,
    /// A refusal before any effect. The key is free.
    Release,
    /// A failure. The key is kept for the same request.
    KeepForRetry,
}

impl Disposition {
    /// `is_cut_short` says that the handler got only part of the request, and did not answer for
    /// all of it.
    pub(crate) fn of(response: &response::Parts, policy: &Policy, is_cut_short: bool) -> Self {
        let status = response.status;
        let is_stored = match (response.extensions.get(), &policy.store_when) {
            // A switch of protocols belongs to one connection, whatever a rule says.
            _ if status.is_informational() => false,
            (Some(KeyAction::Release), _) => return Self::Release,
            (Some(KeyAction::Store | KeyAction::StoreWithoutBody), _) => true,
            // The part that arrived may have had effects, and the rest is still to be done.
            (None, _) if is_cut_short => return Self::KeepForRetry,
            (None, Some(rule)) => rule(response),
            (None, None) => is_final(response),
        };
        if is_stored {
            Self::of_answer(response, policy)
        } else if status.is_server_error() {
            Self::KeepForRetry
        } else {
            Self::Release
        }
    }

    /// How a response is stored, given that it is.
    pub(crate) fn of_answer(response: &response::Parts, policy: &Policy) -> Self {
        let is_withheld = response.extensions.get() == Some(&KeyAction::StoreWithoutBody);
        if policy.store_body && !is_withheld {
            Self::Store
        } else {
            Self::StoreWithoutBody
        }
    }
}

/// The default rule for which responses are stored.
fn is_final(response: &response::Parts) -> bool {
    match response.status.as_u16() {
        307 | 308 | 401 | 403 | 408 | 421 | 425 | 429 | 500..=599 => false,
        400..=499 => !asks_for_retry(&response.headers),
        _ => true,
    }
}

fn asks_for_retry(headers: &HeaderMap) -> bool {
    // The SDKs of Stripe and OpenAI put these above every other sign.
    let should_retry = ["stripe-should-retry", "x-should-retry"]
        .into_iter()
        .find_map(|name| headers.get(name));
    match should_retry.map(|value| value.as_bytes()) {
        Some(b"true") => return true,
        Some(b"false") => return false,
        _ => {}
    }
    // In gRPC, anything but a number of milliseconds means "do not retry".
    let pushback = headers
        .get(GRPC_PUSHBACK)
        .and_then(|value| value.to_str().ok());
    headers.contains_key(RETRY_AFTER)
        || headers.contains_key("retry-after-ms")
        || pushback.is_some_and(|delay| delay.parse::<u64>().is_ok())
}
