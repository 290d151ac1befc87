//! Mailgun's event webhooks and routes.

use std::time::Duration;

use async_trait::async_trait;

use super::preset::preset;
use super::rules::{EarlierRules, Rules, with_content};
use crate::ConfigError;
use crate::inbox::contract::{Protocol, Verifier, WebhookError};
use crate::inbox::request::{Field, Webhook};
use crate::inbox::signature::{SignatureScheme, SignedPart, SingleUse, TimestampUnit};

/// Mailgun retries for eight hours, and does not say whether a retry is signed anew.
const TOLERANCE: Duration = Duration::from_secs(9 * 60 * 60);

/// What a retry of a route's mail may have anew. Its `Message-Id` is whatever its author wrote, so
/// two mails can share one.
const VARYING: [&str; 4] = ["timestamp", "token", "signature", "parent-signature"];

/// Mailgun, under the key `mailgun`. It answers 200.
///
/// ```
/// use idempotency_guard::inbox::Mailgun;
///
/// let provider = Mailgun::new("webhook signing key")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// | Field | Event | Mail that a route forwards |
/// | --- | --- | --- |
/// | Id | `event-data.id`, which is unique only within a day, with `event-data.timestamp` | `Message-Id`, `recipient` and a digest of all but the signature's fields, else `token` |
/// | Type | `event-data.event` | `route` |
/// | Entity | `event-data.message.headers.message-id` | None |
///
/// **The event is unsigned.** The signature covers only a token and the time, which may be nine
/// hours off. Each process refuses a second body under any of the last 100,000 tokens that it saw.
/// It cannot know what another process saw: with `event_id(Field::json("signature.token"))` the
/// store drops every reuse, but a retry that is signed anew is handled again.
#[derive(Clone, Debug)]
pub struct Mailgun {
    scheme: SignatureScheme,
    tokens: SingleUse,
    rules: Rules,
}

impl Mailgun {
    /// Takes the HTTP webhook signing key, of the account or of a subaccount's parent.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let both = Field::from_fn(|webhook| {
            let own = signed("signature").read(webhook)?;
            let parents = signed("parent-signature").read(webhook).unwrap_or_default();
            Some(format!("{own} {parents}"))
        });
        let scheme = SignatureScheme::hmac(secret, both)?
            .timestamp(signed("timestamp"), TimestampUnit::Seconds)
            .tolerance(TOLERANCE)
            .content([SignedPart::timestamp(), SignedPart::field(signed("token"))]);
        // Mailgun's "Event Structure" promises an id that is unique within a day, and a timestamp.
        let id = Field::json("event-data.id");
        let dated_id = Field::join([id.clone(), Field::json("event-data.timestamp")]);
        let mail = [Field::from_fn(message_id), Field::form("recipient")];
        let rules = Rules {
            event_id: (dated_id.clone())
                .or(with_content(&mail, VARYING))
                .or(signed("token")),
            earlier: EarlierRules::shared_id(dated_id.or(id).or(Field::join(mail))),
            event_type: Field::json("event-data.event").or(Field::from_fn(route_type)),
            entity: Field::json("event-data.message.headers.message-id"),
            ..Rules::replying_200("mailgun")
        };
        Ok(Self {
            scheme,
            tokens: SingleUse::default(),
            rules,
        })
    }
}

preset!(Mailgun: parser, secret, tolerance);

#[async_trait]
impl Verifier for Mailgun {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        if signed("signature").find(webhook).is_none() {
            return Err(WebhookError::missing("signature"));
        }
        self.scheme.check(webhook)?;
        let time = signed("timestamp").bytes(webhook).unwrap_or_default();
        let token = signed("token").bytes(webhook).unwrap_or_default();
        // The same for a retry, even if its multipart boundary is new.
        let digest = Field::content_without([]).bytes(webhook);
        let content = digest.as_deref().unwrap_or(webhook.body());
        self.tokens.check(&[time, token].concat(), content)
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.scheme.validate()
    }

    fn protocol(&self) -> Protocol {
        self.rules.protocol.clone()
    }
}

/// An event has the signature's parts in its `signature` object, and a route as form fields.
fn signed(name: &str) -> Field {
    Field::json(&format!("signature.{name}")).or(Field::form(name))
}

/// A route posts the mail's headers as fields, so no field may choose the type.
fn route_type(webhook: &Webhook) -> Option<String> {
    Field::form("token")
        .find(webhook)
        .map(|_| "route".to_owned())
}

fn message_id(webhook: &Webhook) -> Option<String> {
    // Older event webhooks are forms too, and two opens of one mail differ only in what is signed.
    if Field::form("event").find(webhook).is_some() {
        return None;
    }
    Field::form("Message-Id").read(webhook)
}

#[cfg(feature = "testing")]
mod signing {
    use super::*;
    use crate::inbox::contract::Sign;
    use crate::inbox::signature::{put, random_id};

    impl Sign for Mailgun {
        fn sign_webhook(&self, mut webhook: Webhook) -> Result<Webhook, WebhookError> {
            // A token serves one body only, so one that was copied from a sample is replaced.
            webhook = put(&signed("token"), &webhook, &random_id())?;
            if webhook.document().is_some() {
                // Mailgun writes the time as a string, and a string that is there stays one.
                webhook = put(&signed("timestamp"), &webhook, "0")?;
            }
            let scheme = self.scheme.clone().signature(signed("signature"));
            scheme.sign_webhook(webhook)
        }
    }
}
