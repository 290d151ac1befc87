//! Sorts the driver's errors into the store's kinds.
//!
//! The guard may run a handler unguarded during an outage, so an error that lasts until someone
//! changes a setting must be `Config`.

use idempotency_guard::store::{StoreError, StoreErrorKind};
use redis::{ErrorKind, RedisError};

/// Phrases of errors that a setting causes. Redis gives many of them the general code `ERR`, and a
/// cluster's client passes on only the text of a failure to connect.
const MISCONFIGURATIONS: &[&str] = &[
    // Logging in.
    "NOAUTH",
    "WRONGPASS",
    "DENIED",
    "without any password configured",
    "`password_source` failed",
    "Permission denied",
    // The ACL. The wording inside a script changed in Redis 7.2.
    "NOPERM",
    "NoPerm",
    "The user executing the script",
    "ACL failure in script",
    // TLS.
    "invalid peer certificate",
    "invalid dns name",
    "peer is incompatible",
    "received corrupt message",
    "received fatal alert: BadCertificate",
    "received fatal alert: CertificateRequired",
    "received fatal alert: HandshakeFailure",
    "received fatal alert: ProtocolVersion",
    "received fatal alert: UnknownCA",
    // Another kind of server than the URL says, or one that is too old.
    "cluster support disabled",
    "refused to switch database",
    "unknown command",
    "Unknown Redis command",
    "Error compiling script",
    "undeclared key",
];

pub(crate) fn from_redis(error: RedisError) -> StoreError {
    if is_redirect(&error) {
        return misconfigured(
            "the server sent the call to another node; a cluster needs a `redis+cluster://` URL",
        );
    }
    if error.kind() == ErrorKind::Parse {
        return StoreError::new(StoreErrorKind::Unavailable, "the reply is not RESP");
    }
    let text = error.to_string();
    // A server that does not know a command echoes its arguments.
    match text.split_once(", with args") {
        Some((start, _)) => StoreError::new(kind_of(&error, start), start),
        None => StoreError::new(kind_of(&error, &text), error),
    }
}

/// The same for an error while connecting, when a reply that cannot be parsed shows a wrong port.
pub(crate) fn from_connecting(error: RedisError) -> StoreError {
    match error.kind() {
        ErrorKind::Parse => {
            misconfigured("the reply is not RESP; check the port, and whether it needs `rediss://`")
        }
        _ => from_redis(error),
    }
}

fn kind_of(error: &RedisError, text: &str) -> StoreErrorKind {
    // This can be the answer to any command, `AUTH` included.
    if text.contains("max number of clients") {
        return StoreErrorKind::Unavailable;
    }
    if MISCONFIGURATIONS.iter().any(|phrase| text.contains(phrase)) {
        return StoreErrorKind::Config;
    }
    match (error.kind(), error.code()) {
        (
            ErrorKind::AuthenticationFailed
            | ErrorKind::InvalidClientConfig
            | ErrorKind::RESP3NotSupported,
            _,
        ) => StoreErrorKind::Config,
        (_, Some("OOM")) => StoreErrorKind::Full,
        (_, Some("CORRUPT" | "WRONGTYPE")) => StoreErrorKind::Corrupt,
        (_, Some("SCHEMA")) => StoreErrorKind::Schema,
        (_, Some("READONLY" | "MASTERDOWN" | "CLUSTERDOWN" | "NOREPLICAS")) => {
            StoreErrorKind::Unavailable
        }
        (_, Some("LOADING" | "BUSY" | "ASK" | "TRYAGAIN" | "MISCONF")) => {
            StoreErrorKind::Unavailable
        }
        (_, Some(_)) => StoreErrorKind::Rejected,
        (_, None) if error.is_timeout() => StoreErrorKind::Timeout,
        (_, None) => StoreErrorKind::Unavailable,
    }
}

fn is_redirect(error: &RedisError) -> bool {
    error.code() == Some("MOVED")
}

/// Whether the connection is broken, or is no longer logged in.
pub(crate) fn is_disconnected(error: &RedisError) -> bool {
    matches!(error.code(), None | Some("NOAUTH"))
}

/// Whether the server answers as a primary does once it has been replaced or cut off.
pub(crate) fn refuses_writes(error: &RedisError) -> bool {
    matches!(
        error.code(),
        Some("READONLY" | "NOREPLICAS" | "MASTERDOWN" | "CLUSTERDOWN" | "MOVED")
    )
}

pub(crate) fn misconfigured(problem: impl Into<String>) -> StoreError {
    StoreError::new(StoreErrorKind::Config, problem.into())
}

pub(crate) fn unexpected_reply() -> StoreError {
    StoreError::new(
        StoreErrorKind::Rejected,
        "Redis sent a reply of an unexpected shape",
    )
}

pub(crate) fn corrupt(record: impl std::fmt::Display) -> StoreError {
    let problem =
        format!("{record} is damaged, or has a format version that this release does not know");
    StoreError::new(StoreErrorKind::Corrupt, problem)
}
