//! The webhook inbox: verify a webhook, store it once, answer, and get it to its handlers at least
//! once.
//!
//! ```no_run
//! use idempotency_guard::inbox::{Inbox, Stripe};
//! use idempotency_guard::queue::{Delivery, Handler, HandlerError};
//! use idempotency_guard::store::QueueStore;
//!
//! async fn mark_paid(delivery: Delivery) -> Result<(), HandlerError> {
//!     let event: serde_json::Value = delivery.json()?;
//!     println!("invoice {} is paid", event["data"]["object"]["id"]);
//!     Ok(())
//! }
//!
//! async fn serve(store: impl QueueStore, secret: &str) -> Result<(), Box<dyn std::error::Error>> {
//!     let inbox = Inbox::builder(store)
//!         .provider(Stripe::new(secret)?)
//!         .handler(Handler::new("mark-paid", mark_paid).provider("stripe").event("invoice.paid"))
//!         .build()?;
//!     let dispatcher = inbox.dispatcher().start();
//!     axum::serve(tokio::net::TcpListener::bind("0.0.0.0:3000").await?, inbox.router()).await?;
//!     dispatcher.drain().await;
//!     Ok(())
//! }
//! ```
//!
//! | Case | Default answer |
//! | --- | --- |
//! | New, or a dead letter sent again | 202, once it is stored |
//! | Duplicate | 200 |
//! | Bad signature, time, body, id or type | 400, naming the cause |
//! | Unknown provider; not a POST or a handshake | 404; 405 |
//! | Body too slow; body or batch too large | 408; 413 |
//! | Store down, or too many large bodies at once | 503 |
//!
//! # Senders
//!
//! A preset knows its sender's signature, handshake, batches, and the [`Replies`] that it expects.
//!
//! | Feature | Presets |
//! | --- | --- |
//! | `inbox` | [`Adyen`], [`CloudEvents`], [`GitHub`], [`GitLab`], [`HubSpot`], [`LemonSqueezy`], [`Linear`], [`Mailgun`], [`Meta`], [`MicrosoftGraph`], [`Paddle`], [`Razorpay`], [`Shopify`], [`Slack`], [`Square`], [`StandardWebhooks`], [`Stripe`], [`Twilio`], [`Zoom`] |
//! | `public-key` | `Discord`, `SendGrid`, `StandardWebhooksEd25519` |
//! | `certificates` | `AwsSns`, `PayPal` |
//!
//! For another sender, describe its signature to a [`Sender`] as a [`SignatureScheme`]. Where that
//! does not fit, make a [`Provider`] from a [`Verifier`] and a [`Parser`].

// Imports point down this list, and from here to `queue`, `store` and `net`:
// - `builder`, `handle`, `service`: what a user builds and mounts
// - `endpoint`: one request, from its first byte to its answer
// - `providers`: one file of facts for each sender
// - `signature`: the signature schemes that senders share
// - `contract`: what a provider implements and returns
// - `request`: the request, and rules that read values from it
mod builder;
mod contract;
mod endpoint;
mod handle;
mod providers;
mod request;
mod service;
mod signature;

pub use builder::InboxBuilder;
pub use contract::{
    Batch, Handshake, HandshakeReply, ParsedEvent, Parser, Protocol, Provider, Replies, Verifier,
    WebhookError,
};
#[cfg(feature = "testing")]
pub(crate) use contract::{Sign, sign_request};
pub use handle::Inbox;
pub use providers::{
    Adyen, CloudEvents, GenericHmac, GitHub, GitLab, HubSpot, LemonSqueezy, Linear, Mailgun, Meta,
    MicrosoftGraph, Paddle, Razorpay, Sender, Shopify, Slack, Square, StandardWebhooks, Stripe,
    Twilio, Zoom,
};
#[cfg(feature = "certificates")]
pub use providers::{AwsSns, PayPal};
#[cfg(feature = "public-key")]
pub use providers::{Discord, SendGrid, StandardWebhooksEd25519};
pub use request::{Field, Webhook};
pub use service::InboxService;
#[cfg(feature = "certificates")]
pub use signature::certificate::CertificateFetcher;
pub use signature::{
    PublicUrl, SignatureAlgorithm, SignatureEncoding, SignatureScheme, SignedPart, TimestampUnit,
};
