//! The built-in providers, one file of facts for each sender. They import `request`, `contract` and
//! `signature`.
//!
//! An event's id is either one that its sender promises to be unique, or holds a digest of all of
//! the event but the members that change between tries. Each rule's comment gives its source.
//!
//! To add a sender, copy a small file such as `square.rs`, list it here and in `inbox/mod.rs`, and
//! give it a row in `docs/senders.md`, and a case in `tests/inbox/senders/` and `tests/testing/`.

mod preset;
mod rules;

mod adyen;
mod cloud_events;
#[cfg(feature = "public-key")]
mod discord;
mod generic;
mod github;
mod gitlab;
mod hubspot;
mod lemon_squeezy;
mod linear;
mod mailgun;
mod meta;
mod microsoft_graph;
mod paddle;
#[cfg(feature = "certificates")]
mod paypal;
mod razorpay;
mod sender;
#[cfg(feature = "public-key")]
mod sendgrid;
mod shopify;
mod slack;
#[cfg(feature = "certificates")]
mod sns;
mod square;
mod standard;
#[cfg(feature = "public-key")]
mod standard_ed25519;
mod stripe;
mod twilio;
mod zoom;

pub use adyen::Adyen;
pub use cloud_events::CloudEvents;
pub use generic::GenericHmac;
pub use github::GitHub;
pub use gitlab::GitLab;
pub use hubspot::HubSpot;
pub use lemon_squeezy::LemonSqueezy;
pub use linear::Linear;
pub use mailgun::Mailgun;
pub use meta::Meta;
pub use microsoft_graph::MicrosoftGraph;
pub use paddle::Paddle;
pub use razorpay::Razorpay;
pub use sender::Sender;
pub use shopify::Shopify;
pub use slack::Slack;
pub use square::Square;
pub use standard::StandardWebhooks;
pub use stripe::Stripe;
pub use twilio::Twilio;
pub use zoom::Zoom;
#[cfg(feature = "public-key")]
pub use {discord::Discord, sendgrid::SendGrid, standard_ed25519::StandardWebhooksEd25519};
#[cfg(feature = "certificates")]
pub use {paypal::PayPal, sns::AwsSns};
