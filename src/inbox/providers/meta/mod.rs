//! Meta's webhooks: WhatsApp, Messenger, Instagram and the Graph API.

mod split;

use http::Method;

use self::split::split;
use super::preset::preset;
use super::rules::{EarlierRules, Rules, with_content};
use crate::ConfigError;
use crate::inbox::contract::{Batch, Handshake, HandshakeReply, Protocol, Replies, WebhookError};
use crate::inbox::request::{Field, Webhook, digest};
use crate::inbox::signature::{SignatureAlgorithm, SignatureScheme};

/// When a delivery was put together, and the contacts of whichever events it held.
///
/// They are left out only of an event that has a time of its own. Any other change can recur with
/// the same value, and then the entry's time is all that tells the two apart.
const VARYING: [&str; 2] = ["entry.0.time", "entry.0.changes.0.value.contacts"];

/// Meta, under the key `meta`. It answers 200, and the GET that verifies a subscription. The
/// signature covers the body, but no time.
///
/// ```
/// use idempotency_guard::inbox::Meta;
///
/// let provider = Meta::new("app secret", "verify token")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// Each change, message and status is an event. Its payload has the shape of a delivery with that
/// one alone, so a WhatsApp message is at `entry[0].changes[0].value.messages[0]`.
///
/// | Field | Default |
/// | --- | --- |
/// | Id | A message's id; a status's id and `status`, with a digest of the status; else the event's own text |
/// | Type | The change's `field`, or `messaging` or `standby` |
/// | Action | `message` or `status`, for WhatsApp's field `messages` |
/// | Entity | Who sent a message or was sent an echo, by number or else user id; the message that a status is about; a call |
/// | Tenant | The entry's `id` |
///
/// A message that has `errors` is identified by its id with a digest, since the message that it
/// stands for may follow under the same id.
#[derive(Clone, Debug)]
pub struct Meta {
    scheme: SignatureScheme,
    rules: Rules,
}

impl Meta {
    /// Takes the app secret, and the verify token that you chose for the subscription.
    ///
    /// # Errors
    /// If either is empty.
    pub fn new(
        secret: impl AsRef<[u8]>,
        verify_token: impl AsRef<[u8]>,
    ) -> Result<Self, ConfigError> {
        let scheme =
            SignatureScheme::hmac(secret, Field::header("X-Hub-Signature-256"))?.prefix("sha256=");
        let token = SignatureScheme::new(
            SignatureAlgorithm::SharedToken,
            verify_token,
            Field::query("hub.verify_token"),
        )
        .map_err(|_| ConfigError::new("verify_token", "must not be empty"))?;
        let subscription =
            Handshake::unsigned(Method::GET, move |webhook| subscribe(&token, webhook));
        let protocol = Protocol::replying(Replies::always_200())
            .handshake(subscription)
            .batch(Batch::limited(split));
        // A status has the id of its message, and in a group each member has a status of its own.
        let status = [value("statuses.0.id"), value("statuses.0.status")];
        let member_status = Field::join([
            value("statuses.0.id"),
            value("statuses.0.status"),
            value("statuses.0.recipient_participant_id"),
        ]);
        let rules = Rules {
            event_id: with_content(&[Field::from_fn(stand_in_id)], VARYING)
                .or(value("messages.0.id"))
                .or(with_content(&status, VARYING))
                .or(Field::from_fn(messaging_id)),
            earlier: EarlierRules {
                shared_id: Some(member_status.or(Field::join(status))),
                ..EarlierRules::read_id(Field::from_fn(stand_in_id))
            },
            event_type: Field::json("entry.0.changes.0.field")
                .or(label("entry.0.messaging", "messaging"))
                .or(label("entry.0.standby", "standby"))
                .or(Field::json("object")),
            action: label("entry.0.changes.0.value.messages", "message")
                .or(label("entry.0.changes.0.value.statuses", "status")),
            entity: value("messages.0.from")
                .or(value("messages.0.from_user_id"))
                .or(value("statuses.0.id"))
                .or(value("calls.0.id"))
                .or(value("message_echoes.0.to"))
                .or(value("message_echoes.0.to_user_id"))
                .or(Field::json("entry.0.messaging.0.sender.id"))
                .or(Field::json("entry.0.standby.0.sender.id")),
            tenant: Field::json("entry.0.id"),
            protocol,
            ..Rules::new("meta")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(Meta: verifier, signer, parser, secret);

fn value(path: &str) -> Field {
    Field::json(&format!("entry.0.changes.0.value.{path}"))
}

/// `text`, if there is anything at `path`.
fn label(path: &'static str, text: &'static str) -> Field {
    Field::from_fn(move |event| event.json_text(path).map(|_| text.to_owned()))
}

/// The id of a message that WhatsApp could not show. It is left free for the message itself.
fn stand_in_id(event: &Webhook) -> Option<String> {
    event.json_text("entry.0.changes.0.value.messages.0.errors")?;
    value("messages.0.id").read(event)
}

/// The entry's `time` is left out, since it is when this delivery was put together.
fn messaging_id(event: &Webhook) -> Option<String> {
    let messaging = event.json_text("entry.0.messaging.0")?;
    // The deletion of a message has that message's id.
    let is_deletion = event
        .json_text("entry.0.messaging.0.message.is_deleted")
        .is_some();
    match Field::json("entry.0.messaging.0.message.mid").read(event) {
        Some(id) if !is_deletion => Some(id),
        _ => Some(digest("", messaging)),
    }
}

fn subscribe(
    token: &SignatureScheme,
    webhook: &Webhook,
) -> Result<Option<HandshakeReply>, WebhookError> {
    if !Field::query("hub.mode").is(webhook, "subscribe") {
        return Err(WebhookError::invalid("The hub.mode is not `subscribe`."));
    }
    token
        .check(webhook)
        .map_err(|_| WebhookError::invalid("The hub.verify_token does not match."))?;
    let challenge = Field::query("hub.challenge").read(webhook);
    let challenge = challenge.ok_or_else(|| WebhookError::missing("hub.challenge"))?;
    Ok(Some(HandshakeReply::text(challenge)))
}
