//! What is offered to a store's author, so that each store stays as thin as its database allows.
//!
//! A store needs none of it. This folder imports only from `contract` and `adapter`.

mod batcher;
mod cleanup;
#[cfg(feature = "queue")]
mod doorbell;
mod forward;
mod password;
mod sql;

pub use batcher::{BatchLimits, BatchRunner, Batcher};
pub use cleanup::Cleanup;
pub(crate) use cleanup::Sweeper;
#[cfg(feature = "queue")]
pub use doorbell::Doorbell;
pub use password::PasswordSource;
pub use sql::{SqlSchema, pending_migrations};
