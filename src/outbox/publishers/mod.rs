//! The publishers that come with the crate, one for each kind of receiver, each behind a
//! feature.
//!
//! A publisher may import the `Publisher` trait, the queue's `Message` and `net`. It knows nothing
//! of the relay or the store.

#[cfg(feature = "http-publisher")]
pub(super) mod http;
#[cfg(feature = "kafka")]
pub(super) mod kafka;
#[cfg(feature = "rabbitmq")]
pub(super) mod rabbitmq;
#[cfg(any(feature = "http-publisher", feature = "rabbitmq"))]
mod tls;
