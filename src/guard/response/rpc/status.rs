//! Reading a call's outcome as the HTTP response that means the same.

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, response};

pub(crate) const GRPC_STATUS: HeaderName = HeaderName::from_static("grpc-status");
pub(crate) const GRPC_PUSHBACK: HeaderName = HeaderName::from_static("grpc-retry-pushback-ms");

/// What the end of a response said.
pub(crate) enum Outcome {
    /// Its trailers, as gRPC would send them.
    Trailers(HeaderMap),
    /// The response ended or broke off with nothing of the kind, so its client saw an error.
    Missing,
    /// The layer could not read it, though the client may have. The call may have succeeded.
    Unread,
}

/// `head`, with the trailers among its headers and the status that its `grpc-status` stands for.
/// `outcome` is `None` if the head says all.
pub(crate) fn as_http(head: &response::Parts, outcome: Option<&Outcome>) -> response::Parts {
    let mut head = head.clone();
    if let Some(Outcome::Trailers(trailers)) = outcome {
        for (name, value) in trailers {
            let _ = head.headers.try_insert(name, value.clone());
        }
    }
    match (head.headers.get(GRPC_STATUS), outcome) {
        (Some(code), _) if head.status.is_success() => head.status = http_status(code),
        // These protocols always send 200. Any other status is the answer of a plain HTTP handler.
        (None, Some(Outcome::Trailers(_) | Outcome::Missing)) if head.status == StatusCode::OK => {
            head.status = StatusCode::INTERNAL_SERVER_ERROR;
        }
        _ => {}
    }
    head
}

/// The mapping of `google.rpc.Code`.
fn http_status(code: &HeaderValue) -> StatusCode {
    let code = code.to_str().ok().and_then(|code| code.parse::<u8>().ok());
    let status = match code {
        Some(0) => 200,          // OK
        Some(1) => 499,          // CANCELLED
        Some(3 | 9 | 11) => 400, // INVALID_ARGUMENT, FAILED_PRECONDITION, OUT_OF_RANGE
        Some(4) => 504,          // DEADLINE_EXCEEDED
        Some(5) => 404,          // NOT_FOUND
        Some(6 | 10) => 409,     // ALREADY_EXISTS, ABORTED
        Some(7) => 403,          // PERMISSION_DENIED
        Some(8) => 429,          // RESOURCE_EXHAUSTED
        Some(12) => 501,         // UNIMPLEMENTED
        Some(14) => 503,         // UNAVAILABLE
        Some(16) => 401,         // UNAUTHENTICATED
        _ => 500,                // UNKNOWN, INTERNAL, DATA_LOSS
    };
    StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
}
