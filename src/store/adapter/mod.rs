//! The parts that this project's own store crates share.
//!
//! **This module is outside the compatibility promise.** Any release may change it, so each store
//! crate depends on one exact version of this one. A store of your own needs none of it.

// This folder imports only from `contract`. Its macros name the engines' types, but they expand in
// the store crates.

mod key_state;
mod large_replays;
mod named_sql;
mod timeout;
#[cfg(feature = "outbox")]
mod transaction;

pub use key_state::{key_state_name, key_state_named};
pub use large_replays::{LARGE_AT_ONCE, LARGE_RESPONSE, fetch_large};
pub use named_sql::{find_statement, named_sql};
pub(crate) use timeout::by_deadline;
pub use timeout::{in_time, timed_out};
#[cfg(feature = "outbox")]
pub use transaction::{TransactionWrite, transaction_methods};
