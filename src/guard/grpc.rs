//! What requests and responses share of gRPC: its content types and its framing.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue};

/// Each message follows a flag byte and its length, as a big-endian `u32`.
pub(crate) const MESSAGE_PREFIX: usize = 5;

/// The form of gRPC that a call uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Grpc {
    Native,
    /// Its trailers are the last message of the body.
    Web,
    /// The same, in base64.
    WebText,
}

impl Grpc {
    /// Reads a request's content type.
    pub(crate) fn of(headers: &HeaderMap) -> Option<Self> {
        let content_type = headers.get(CONTENT_TYPE)?.as_bytes();
        let end = content_type
            .iter()
            .position(|byte| matches!(byte, b'+' | b';' | b' '));
        let name = &content_type[..end.unwrap_or(content_type.len())];
        [Self::Native, Self::Web, Self::WebText]
            .into_iter()
            .find(|form| name.eq_ignore_ascii_case(form.content_type().as_bytes()))
    }

    pub(crate) fn content_type(self) -> &'static str {
        match self {
            Self::Native => "application/grpc",
            Self::Web => "application/grpc-web",
            Self::WebText => "application/grpc-web-text",
        }
    }
}

/// Connect's streams are framed as gRPC is. Its unary calls are plain HTTP.
pub(crate) fn is_connect_stream(content_type: &HeaderValue) -> bool {
    const START: &[u8] = b"application/connect+";
    let start = content_type.as_bytes().get(..START.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(START))
}

pub(crate) fn message_length(prefix: [u8; MESSAGE_PREFIX]) -> usize {
    let [_flags, length @ ..] = prefix;
    u32::from_be_bytes(length) as usize
}
