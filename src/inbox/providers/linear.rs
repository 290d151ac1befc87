//! Linear's webhooks.

use std::time::Duration;

use super::preset::preset;
use super::rules::{EarlierRules, Rules};
use crate::ConfigError;
use crate::inbox::request::Field;
use crate::inbox::signature::{SignatureScheme, TimestampUnit};

/// Linear's "Webhooks" page has retries after a minute, an hour and six hours. They are reported to
/// keep the first timestamp.
const TOLERANCE: Duration = Duration::from_secs(8 * 60 * 60);

/// Linear, under the key `linear`. It answers 200. The signature covers the body, whose
/// `webhookTimestamp` may be eight hours off, so that the last retry is accepted.
///
/// ```
/// use idempotency_guard::inbox::Linear;
///
/// let provider = Linear::new("lin_wh_example")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// | Field | Default |
/// | --- | --- |
/// | Id | A digest of all but `webhookTimestamp` |
/// | Type, action | `type`, such as `Issue`, and `action`, such as `create` |
/// | Entity, tenant | `data.id`, `organizationId` |
#[derive(Clone, Debug)]
pub struct Linear {
    scheme: SignatureScheme,
    rules: Rules,
}

impl Linear {
    /// Takes the webhook's signing secret.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let scheme = SignatureScheme::hmac(secret, Field::header("Linear-Signature"))?
            .timestamp(Field::json("webhookTimestamp"), TimestampUnit::Milliseconds)
            .tolerance(TOLERANCE);
        let rules = Rules {
            // `Linear-Delivery` is unsigned, so a captured request could pass for new for hours.
            event_id: Field::content_without(["webhookTimestamp"]),
            earlier: EarlierRules::read_id(Field::header("Linear-Delivery")),
            action: Field::json("action"),
            entity: Field::json("data.id"),
            tenant: Field::json("organizationId"),
            ..Rules::replying_200("linear")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(Linear: verifier, signer, parser, secret, tolerance);
