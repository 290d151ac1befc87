//! Paddle Billing's notifications.

use super::preset::preset;
use super::rules::Rules;
use crate::ConfigError;
use crate::inbox::request::Field;
use crate::inbox::signature::{SignatureScheme, SignedPart, TimestampUnit};

/// Paddle Billing, under the key `paddle`. It answers 200.
///
/// ```
/// use idempotency_guard::inbox::Paddle;
///
/// let provider = Paddle::new("pdl_ntfset_example")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// The id is `event_id`, the type `event_type` and the entity `data.id`.
///
/// The signature covers the body and the time, which may be 300 s off. Paddle's own libraries allow
/// 5 s, but here a replay is only a duplicate.
#[derive(Clone, Debug)]
pub struct Paddle {
    scheme: SignatureScheme,
    rules: Rules,
}

impl Paddle {
    /// Takes the notification destination's secret key.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let time = Field::header_parameter("Paddle-Signature", "ts");
        let scheme = SignatureScheme::hmac(secret, Field::header("Paddle-Signature"))?
            .prefix("h1=")
            .timestamp(time, TimestampUnit::Seconds)
            .content([
                SignedPart::timestamp(),
                SignedPart::text(":"),
                SignedPart::body(),
            ]);
        let rules = Rules {
            // Paddle's API reference calls this the event's unique id.
            event_id: Field::json("event_id"),
            event_type: Field::json("event_type"),
            entity: Field::json("data.id"),
            ..Rules::replying_200("paddle")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(Paddle: verifier, parser, secret, tolerance);

#[cfg(feature = "testing")]
mod signing {
    use super::*;
    use crate::inbox::contract::{Sign, WebhookError};
    use crate::inbox::request::Webhook;
    use crate::inbox::signature::put;

    impl Sign for Paddle {
        fn sign_webhook(&self, webhook: Webhook) -> Result<Webhook, WebhookError> {
            let signed = self.scheme.sign_webhook(webhook)?;
            // Paddle puts a semicolon between the time and the signature.
            let header = Field::header("Paddle-Signature");
            let list = header.read(&signed).unwrap_or_default();
            put(&header, &signed, &list.replace(',', ";"))
        }
    }
}
