//! Getting a key from the store, keeping it while the handler runs, and giving it up.
//!
//! This room knows the store, and nothing of HTTP. It imports no other room.

mod attempt;
mod backoff;
mod claims;
mod detach;
mod in_flight;
mod lease;
mod refused;
mod renewal;
mod scope_limit;
mod shutdown;
mod timed_store;
mod waiter;

pub(crate) use attempt::{ClaimResult, EarlierFingerprints, Grant, PastAttempts, attempt};
pub(crate) use backoff::write_patiently;
pub(crate) use claims::{ClaimLimits, Claims};
pub(crate) use detach::Detaching;
pub(crate) use in_flight::{Leadership, Outcome, Place};
pub(crate) use lease::{FinalWrite, Lease};
pub use shutdown::{ShutdownHandle, ShutdownTimeout};
pub(super) use timed_store::TimedStore;
pub(crate) use waiter::Waiter;
