//! Sorts the driver's errors into the store's kinds.
//!
//! The kind decides what happens next. `Unavailable`, `Timeout` and `Full` are outages, in which a
//! guard may fail open, so nothing that lasts until someone changes a setting may be one of them.
//! `Rejected` makes the batcher halve its batch, so it is only for what one call may have caused.

use std::error::Error as _;
use std::io::ErrorKind;

use idempotency_guard::store::{StoreError, StoreErrorKind};
use tiberius::error::{Error, TokenError};

/// What `shared/check_lock` throws in place of 1205 and 1222.
const LOCK_DEADLOCK: u32 = 51205;
const LOCK_TIMEOUT: u32 = 51222;
/// A read without locks lost its place. Microsoft advises treating it as a deadlock.
const SCAN_MOVED: u32 = 601;
const READ_ONLY: u32 = 3906;
/// Errors of this class say that the server ran out of something, such as memory or locks.
const RESOURCE_CLASS: u8 = 17;
/// Errors of this class and above end the connection.
const FATAL_CLASS: u8 = 20;

/// Whether the request was rolled back through no fault of its own.
pub(crate) fn is_deadlock(error: &Error) -> bool {
    error.is_deadlock() || matches!(error.code(), Some(LOCK_DEADLOCK | SCAN_MOVED))
}

pub(crate) fn is_read_only(error: &Error) -> bool {
    error.code() == Some(READ_ONLY)
}

/// Whether a login failed only because the server, or Azure's tier, allows no more sessions.
pub(crate) fn is_connection_limit(error: &StoreError) -> bool {
    let cause = error
        .source()
        .and_then(|source| source.downcast_ref::<Error>());
    matches!(cause.and_then(Error::code), Some(10928 | 10936 | 17809))
}

/// Whether the server refused a request and can take another on the same connection.
pub(crate) fn leaves_connection_usable(error: &Error) -> bool {
    matches!(error, Error::Server(refusal) if !is_unavailable(refusal)) && !is_read_only(error)
}

pub(crate) fn from_statement(error: Error) -> StoreError {
    StoreError::new(kind(&error), error)
}

pub(crate) fn from_login(error: Error) -> StoreError {
    let kind = if is_misconfigured_login(&error) {
        StoreErrorKind::Config
    } else {
        StoreErrorKind::Unavailable
    };
    StoreError::new(kind, error)
}

/// Whether a login will fail in the same way until a setting changes, here or on the server.
pub(crate) fn is_misconfigured_login(error: &Error) -> bool {
    match error {
        // A wrong or expired password, a disabled login, a firewall rule, and so on. That includes
        // 4060, "cannot open database", which a typo causes as well as a database in recovery.
        Error::Server(refusal) => !is_unavailable(refusal) && refusal.class() < RESOURCE_CLASS,
        // A certificate file that cannot be read, or a TLS handshake with nothing in common.
        Error::Io { kind, .. } => matches!(
            kind,
            ErrorKind::InvalidData | ErrorKind::InvalidInput | ErrorKind::NotFound
        ),
        // The server does not encrypt, or is another instance. The driver has no types for these.
        Error::Protocol(problem) => {
            problem.contains("requested encryption") || problem.contains("requested instance")
        }
        Error::Routing { .. } => false,
        _ => true,
    }
}

pub(crate) fn from_migration(error: Error) -> StoreError {
    match kind(&error) {
        _ if is_deadlock(&error) => StoreError::new(StoreErrorKind::Unavailable, error),
        StoreErrorKind::Rejected | StoreErrorKind::Config => StoreError::new(
            StoreErrorKind::Schema,
            format!("could not create or upgrade the tables; apply `migration_sql()`: {error}"),
        ),
        kind => StoreError::new(kind, error),
    }
}

fn kind(error: &Error) -> StoreErrorKind {
    match error {
        Error::Server(refusal) if is_unavailable(refusal) => StoreErrorKind::Unavailable,
        Error::Server(refusal) => match refusal.code() {
            // No such column, or no such table.
            207 | 208 => StoreErrorKind::Schema,
            // A permission is missing.
            229 | 230 | 262 | 297 | 916 | READ_ONLY => StoreErrorKind::Config,
            1222 | LOCK_TIMEOUT => StoreErrorKind::Timeout,
            // The data files, an elastic pool, the log or Azure's quota.
            1101 | 1105 | 1132 | 9002 | 40544 => StoreErrorKind::Full,
            _ if refusal.class() == RESOURCE_CLASS => StoreErrorKind::Full,
            _ => StoreErrorKind::Rejected,
        },
        Error::Io {
            kind: ErrorKind::TimedOut,
            ..
        } => StoreErrorKind::Timeout,
        Error::Io { .. } | Error::Protocol(_) | Error::Tls(_) | Error::Routing { .. } => {
            StoreErrorKind::Unavailable
        }
        _ => StoreErrorKind::Rejected,
    }
}

/// Whether the server says that it cannot serve anyone for now.
fn is_unavailable(refusal: &TokenError) -> bool {
    match refusal.code() {
        // The database is recovering or restoring, or this replica or mirror is not the primary.
        921 | 922 | 927 | 952 | 954 | 955 | 976 | 983 | 4221 => true,
        // The server is shutting down, paused, starting, upgrading or out of connections.
        6005 | 17142 | 17187 | 17809 | 18401 => true,
        // Azure's transient faults and resource limits.
        10928 | 10929 | 10936 | 40143 | 40197 | 40501 | 40540 | 40613 | 49918..=49920 => true,
        _ => refusal.class() >= FATAL_CLASS,
    }
}
