//! Razorpay's webhooks.

use super::preset::preset;
use super::rules::{Rules, first_json};
use crate::ConfigError;
use crate::inbox::request::Field;
use crate::inbox::signature::SignatureScheme;

/// Razorpay, under the key `razorpay`. It answers 200. The signature covers the body, but no time.
///
/// ```
/// use idempotency_guard::inbox::Razorpay;
///
/// let provider = Razorpay::new("new secret")?.secret("old secret")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// The id is the unsigned header `x-razorpay-event-id`, else the body. The type is `event` and the
/// tenant `account_id`. The entity is the payload's subscription, payment, order, payout or
/// payment link.
///
/// A retry is signed with the secret of its first try, so keep an old secret for a day.
#[derive(Clone, Debug)]
pub struct Razorpay {
    scheme: SignatureScheme,
    rules: Rules,
}

impl Razorpay {
    /// Takes the webhook's secret.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let scheme = SignatureScheme::hmac(secret, Field::header("X-Razorpay-Signature"))?;
        let rules = Rules {
            // Razorpay's "Best Practices" for webhooks calls this unique for each event.
            event_id: Field::header("x-razorpay-event-id"),
            event_type: Field::json("event"),
            entity: first_json([
                "payload.subscription.entity.id",
                "payload.payment.entity.id",
                "payload.order.entity.id",
                "payload.payout.entity.id",
                "payload.payment_link.entity.id",
            ]),
            tenant: Field::json("account_id"),
            ..Rules::replying_200("razorpay")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(Razorpay: verifier, signer, parser, secret);
