//! The message with which gRPC-Web and Connect end a stream, in place of trailers.
//!
//! The formats are those of gRPC's `doc/PROTOCOL-WEB.md` and of Connect's protocol reference.

use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::Value;

use super::status::GRPC_STATUS;

/// The most that is read of one, before or after it is inflated.
pub(super) const MAX_SIZE: usize = 64 << 10;

const COMPRESSED_FLAG: u8 = 0x01;

/// Connect's names for gRPC's codes, from 1.
const CONNECT_CODES: [&str; 16] = [
    "canceled",
    "unknown",
    "invalid_argument",
    "deadline_exceeded",
    "not_found",
    "already_exists",
    "permission_denied",
    "resource_exhausted",
    "failed_precondition",
    "aborted",
    "out_of_range",
    "unimplemented",
    "internal",
    "unavailable",
    "data_loss",
    "unauthenticated",
];
const OK: usize = 0;
const UNKNOWN: usize = 2;

#[derive(Clone, Copy)]
pub(super) enum EndMessage {
    /// Lines of headers, as in HTTP/1.
    Web,
    /// JSON, with an `error` if the call failed.
    Connect,
}

impl EndMessage {
    pub(super) fn flag(self) -> u8 {
        match self {
            Self::Web => 0x80,
            Self::Connect => 0x02,
        }
    }

    /// The trailers that gRPC would send for the same outcome, or why they cannot be read.
    pub(super) fn read(self, flags: u8, mut message: Vec<u8>) -> Result<HeaderMap, &'static str> {
        if flags & COMPRESSED_FLAG != 0 {
            message = inflate(&message)?;
        }
        let text = String::from_utf8_lossy(&message);
        match self {
            Self::Web => Ok(web_trailers(&text)),
            Self::Connect => connect_trailers(&text).ok_or("its last message is no JSON object"),
        }
    }
}

fn web_trailers(text: &str) -> HeaderMap {
    let mut trailers = HeaderMap::new();
    for (name, value) in text.lines().filter_map(|line| line.split_once(':')) {
        insert(&mut trailers, name, value);
    }
    trailers
}

fn connect_trailers(text: &str) -> Option<HeaderMap> {
    let end: Value = serde_json::from_str(text).ok().filter(Value::is_object)?;
    let mut trailers = HeaderMap::new();
    for (name, values) in end["metadata"].as_object().into_iter().flatten() {
        if let Some(value) = values[0].as_str() {
            insert(&mut trailers, name, value);
        }
    }
    let error = &end["error"];
    let code = match CONNECT_CODES.iter().position(|name| error["code"] == *name) {
        Some(index) => index + 1,
        None if error.is_null() => OK,
        None => UNKNOWN,
    };
    trailers.try_insert(GRPC_STATUS, code.into()).ok()?;
    Some(trailers)
}

fn insert(trailers: &mut HeaderMap, name: &str, value: &str) {
    if let Ok(name) = HeaderName::try_from(name.trim())
        && let Ok(value) = HeaderValue::try_from(value.trim())
    {
        let _ = trailers.try_insert(name, value);
    }
}

#[cfg(feature = "gzip")]
fn inflate(message: &[u8]) -> Result<Vec<u8>, &'static str> {
    use std::io::Read;

    let mut inflated = Vec::new();
    let mut decoder = flate2::bufread::MultiGzDecoder::new(message).take(MAX_SIZE as u64 + 1);
    match decoder.read_to_end(&mut inflated) {
        Ok(size) if size <= MAX_SIZE => Ok(inflated),
        Ok(_) => Err("its last message is too large"),
        Err(_) => Err("its last message is compressed with something other than gzip"),
    }
}

#[cfg(not(feature = "gzip"))]
fn inflate(_: &[u8]) -> Result<Vec<u8>, &'static str> {
    Err("its last message is compressed, and the feature `gzip` is off")
}
