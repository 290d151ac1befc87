//! What a store implements, and the parts that stores share.
//!
//! An application picks a store and hands it to a builder. From here it may need [`Cleanup`],
//! [`StoreError`], [`TransactionError`], [`KeyRecord`] and the `async_trait` attribute. The rest is
//! for writing a store: the guard needs a [`KeyStore`], and the inbox and the outbox need a
//! `QueueStore`.
//!
//! Every store keeps these rules:
//!
//! 1. Each method is one atomic transition, and is safe to repeat after a lost reply. The
//!    exceptions are `forget`, `revive` and `discard`: a repeat could undo what happened in
//!    between, so a store must not apply one call twice.
//! 2. A write that names an [`OwnerToken`] changes nothing once another owner has taken over.
//! 3. Deadlines are set and judged by the store's clock, and expiry is checked on read.
//! 4. A write is durable before it is acknowledged, and every call ends within a timeout.
//! 5. Expected outcomes are `Ok` values. A record that cannot be read is an error, never an absent
//!    record.

// `contract` holds what a store must implement, `rules` the transitions that it describes, and
// `support` what else is offered to help.
// This folder imports nothing from the engines: a store knows no request and no retry policy.

pub mod adapter;
#[cfg(feature = "conformance")]
pub mod conformance;
mod contract;
pub(crate) mod memory;
pub(crate) mod record;
pub mod rules;
pub(crate) mod step_record;
mod support;
pub(crate) mod tiered;

pub use async_trait::async_trait;
pub use contract::*;
pub use support::*;

// For the stores of this workspace. It is outside the promise of compatibility.
#[doc(hidden)]
pub use crate::delays::Delays;

/// For `forward_store!`, whose caller may depend on neither crate.
#[doc(hidden)]
pub mod __macro {
    pub use bytes::Bytes;
    pub use futures_util::future::BoxFuture;
}
