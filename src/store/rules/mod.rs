//! Every transition of a key and of a message, as a pure function of the stored row, the request
//! and the time.
//!
//! A store that runs these is only storage: it locks a row, reads it, calls a rule, and makes the
//! write that the rule returns. A store whose database runs the transitions itself is held to them
//! by `rules_conformance!`.
//!
//! ```
//! use std::time::Duration;
//!
//! use bytes::Bytes;
//! use idempotency_guard::store::rules::key::{self, KeyWrite};
//! use idempotency_guard::store::rules::Time;
//! use idempotency_guard::store::{Claim, ClaimOutcome, StoreKey};
//!
//! let minute = Duration::from_secs(60);
//! let request = || Claim::new(StoreKey::new("", None, "k1"), [1; 32].into(), minute, minute);
//! let now = Time::from_micros(0);
//!
//! let (KeyWrite::Put(row, _), _) = key::claim(None, &request(), now) else {
//!     panic!("a new key is granted");
//! };
//! let (_, duplicate) = key::claim(Some(&row), &request(), now);
//! assert_eq!(duplicate.outcome(Bytes::new()), ClaimOutcome::InProgress);
//! ```
//!
//! **This module is outside the compatibility promise.** Its rows grow with each feature, and its
//! enums are exhaustive so that the compiler shows a store what it has yet to keep. A store that
//! uses it should depend on an exact version of this crate.

// This folder has no I/O, no clock and no lock, and imports only from `contract`.

pub mod key;
#[cfg(feature = "queue")]
pub mod message;
mod time;

pub use time::Time;
