//! A received request, and the ways to read values from it. It imports nothing else of the inbox.

mod content;
mod field;
pub(super) mod form;
mod found;
pub(super) mod json;
mod webhook;
#[cfg(feature = "testing")]
mod write;

pub use field::Field;
pub(super) use found::{Found, digest};
pub use webhook::Webhook;
