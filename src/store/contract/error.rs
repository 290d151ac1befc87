//! How a store call fails.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use crate::ConfigError;

/// A failed store call. A write that fails may still have been applied.
#[derive(Clone, Debug)]
pub struct StoreError {
    kind: StoreErrorKind,
    source: Arc<dyn Error + Send + Sync>,
}

/// Why a store call failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StoreErrorKind {
    /// The store could not be reached, or the connection broke.
    Unavailable,
    /// The store did not answer in time.
    Timeout,
    /// The store has no room, or too many calls are queued for it.
    Full,
    /// A record is damaged, or was written in a format that this release does not know.
    Corrupt,
    /// The tables are missing, or newer than this release.
    Schema,
    /// The store answered with an error that is likely to concern this call alone. A response that
    /// keeps getting it is given up, so report throttling as [`Full`](Self::Full).
    Rejected,
    /// A URL or an option is invalid.
    Config,
    /// The store does not implement a method that the call needs.
    Unsupported,
}

impl StoreError {
    /// Wraps a driver's error, or a message. Neither may hold a password, a raw key or a body.
    pub fn new(kind: StoreErrorKind, source: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self {
            kind,
            source: source.into().into(),
        }
    }

    /// The error of a provided trait method that the store has not implemented.
    pub(crate) fn unsupported(method: &'static str) -> Self {
        let problem = format!("it does not implement `{method}`");
        Self::new(StoreErrorKind::Unsupported, problem)
    }

    /// Whether the store is down, slow or full, which passes without anyone's help.
    pub(crate) fn is_outage(&self) -> bool {
        use StoreErrorKind::{Full, Timeout, Unavailable};
        matches!(self.kind, Unavailable | Timeout | Full)
    }

    /// Why the call failed.
    pub fn kind(&self) -> StoreErrorKind {
        self.kind
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let summary = match self.kind {
            StoreErrorKind::Unavailable => "the store is unavailable",
            StoreErrorKind::Timeout => "the store timed out",
            StoreErrorKind::Full => "the store is full",
            StoreErrorKind::Corrupt => "a stored record cannot be read",
            StoreErrorKind::Schema => "the store's schema cannot be used",
            StoreErrorKind::Rejected => "the store refused the call",
            StoreErrorKind::Config => "the store is misconfigured",
            StoreErrorKind::Unsupported => "the store lacks a feature",
        };
        write!(f, "{summary}: {}", self.source)
    }
}

impl Error for StoreError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&*self.source)
    }
}

impl From<ConfigError> for StoreError {
    fn from(error: ConfigError) -> Self {
        Self::new(StoreErrorKind::Config, error)
    }
}
