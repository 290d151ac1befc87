//! What a provider must implement, and what it returns. Of the inbox it imports only `request`.

mod arrival;
mod batch;
mod error;
mod event;
mod handshake;
mod protocol;
mod provider;
mod replies;
#[cfg(feature = "testing")]
mod sign;

pub(super) use arrival::{Arrival, EarlierLabels, EarlierPlace, EarlierUse};
pub use batch::Batch;
pub(super) use error::Cause;
pub use error::WebhookError;
pub use event::ParsedEvent;
pub(super) use event::UNKNOWN_TYPE;
pub use handshake::{Handshake, HandshakeReply};
pub use protocol::Protocol;
pub use provider::{Parser, Provider, Verifier};
pub use replies::Replies;
#[cfg(feature = "testing")]
pub(crate) use sign::{Sign, sign_request};
