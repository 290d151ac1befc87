//! Discord's webhook events.

use std::time::Duration;

use http::StatusCode;

use super::preset::preset;
use super::rules::Rules;
use crate::ConfigError;
use crate::inbox::contract::{Handshake, HandshakeReply, Protocol, Replies, WebhookError};
use crate::inbox::request::{Field, Webhook};
use crate::inbox::signature::{SignatureAlgorithm, SignatureScheme, SignedPart, TimestampUnit};

/// Discord, under the key `discord`. It answers 204, and 401 to the bad signatures with which
/// Discord tests an endpoint.
///
/// ```
/// use idempotency_guard::inbox::Discord;
///
/// let public_key = "ea4a6c63e29c520abef5507b132ec5f9954776aebebe7b92421eea691446d22c";
/// let provider = Discord::new(public_key)?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// An event has no id, so its body identifies it. The type is `event.type` and the entity
/// `event.data.id`. The signature covers the body and the time. By default any age is accepted, as
/// in Discord's own libraries, since a replay is only a duplicate.
///
/// The pings of both event and interaction URLs are answered. An interaction is stored under its
/// `id` with the type `interaction`, and gets an empty 202. Discord shows it as failed unless a
/// handler calls the interaction's callback within 3 s.
#[derive(Clone, Debug)]
pub struct Discord {
    scheme: SignatureScheme,
    rules: Rules,
}

impl Discord {
    /// Takes the application's public key, in hexadecimal.
    ///
    /// # Errors
    /// If it is not an Ed25519 public key.
    pub fn new(public_key: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let signature = Field::header("X-Signature-Ed25519");
        let scheme = SignatureScheme::new(SignatureAlgorithm::Ed25519, public_key, signature)?
            .timestamp(
                Field::header("X-Signature-Timestamp"),
                TimestampUnit::Seconds,
            )
            .tolerance(Duration::MAX)
            .content([SignedPart::timestamp(), SignedPart::body()]);
        let mut replies = Replies::new()
            .accepted(StatusCode::NO_CONTENT)
            .duplicate(StatusCode::NO_CONTENT)
            .refused(StatusCode::UNAUTHORIZED)
            .body("application/json", "");
        // Discord's "Receiving and Responding" asks for this when the answer comes by callback.
        replies.special_status = |webhook| is_interaction(webhook).then_some(StatusCode::ACCEPTED);
        let interaction =
            Field::from_fn(|webhook| is_interaction(webhook).then(|| "interaction".to_owned()));
        let rules = Rules {
            event_type: Field::json("event.type").or(interaction),
            entity: Field::json("event.data.id"),
            protocol: Protocol::replying(replies).handshake(Handshake::signed(ping)),
            ..Rules::new("discord")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(Discord: verifier, signer, parser, public_key, tolerance);

fn is_interaction(webhook: &Webhook) -> bool {
    webhook.json_text("token").is_some()
}

fn ping(webhook: &Webhook) -> Result<Option<HandshakeReply>, WebhookError> {
    Ok(match webhook.json_text("type") {
        Some(b"0") => Some(HandshakeReply::no_content()),
        // Type 1 is an event at an event URL, and a ping at an interaction URL.
        Some(b"1") if webhook.json_text("event").is_none() => {
            Some(HandshakeReply::json(&serde_json::json!({"type": 1})))
        }
        _ => None,
    })
}
