//! Square's event notifications.

use super::preset::preset;
use super::rules::Rules;
use crate::ConfigError;
use crate::inbox::request::Field;
use crate::inbox::signature::{PublicUrl, SignatureEncoding, SignatureScheme, SignedPart};

/// Square, under the key `square`. It answers 200. The signature covers the URL and the body, but
/// no time.
///
/// ```
/// use idempotency_guard::inbox::Square;
///
/// let provider = Square::new("signature key", "https://shop.example/webhooks/square")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// The id is `event_id`, the type `type`, the entity `data.id` and the tenant `merchant_id`.
#[derive(Clone, Debug)]
pub struct Square {
    scheme: SignatureScheme,
    rules: Rules,
}

impl Square {
    /// Takes the subscription's signature key and its notification URL.
    ///
    /// # Errors
    /// If the secret is empty. The URL is checked when the inbox is built.
    pub fn new(secret: impl AsRef<[u8]>, url: impl Into<PublicUrl>) -> Result<Self, ConfigError> {
        let scheme = SignatureScheme::hmac(secret, Field::header("x-square-hmacsha256-signature"))?
            .encoding(SignatureEncoding::Base64)
            .content([SignedPart::url(url), SignedPart::body()]);
        let rules = Rules {
            // The event types of Square's SDK call this the event's unique id.
            event_id: Field::json("event_id"),
            entity: Field::json("data.id"),
            tenant: Field::json("merchant_id"),
            ..Rules::replying_200("square")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(Square: verifier, signer, parser, secret);
