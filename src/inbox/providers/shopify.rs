//! Shopify's webhooks and its Events API.

use http::StatusCode;

use super::preset::preset;
use super::rules::{Rules, first_header};
use crate::ConfigError;
use crate::inbox::contract::{Protocol, Replies};
use crate::inbox::request::Field;
use crate::inbox::signature::{SignatureEncoding, SignatureScheme};

/// Shopify, under the key `shopify`. It answers 200, and 401 to a bad signature, as Shopify's app
/// review requires.
///
/// ```
/// use idempotency_guard::inbox::Shopify;
///
/// let provider = Shopify::new("client secret")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// | Field | Default |
/// | --- | --- |
/// | Id, type | The headers `X-Shopify-Webhook-Id` and `X-Shopify-Topic` |
/// | Action | The header `Shopify-Action`, of the Events API |
/// | Entity | The header `Shopify-Resource-Id`, else `id` |
/// | Tenant | The header `X-Shopify-Shop-Domain` |
///
/// The Events API's headers, without `X-`, work too. Only the body is signed, so whoever captures a
/// request can have it handled again under another id, topic or shop.
#[derive(Clone, Debug)]
pub struct Shopify {
    scheme: SignatureScheme,
    rules: Rules,
}

impl Shopify {
    /// Takes the app's client secret, or the key under a shop's notification settings.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let scheme = SignatureScheme::hmac(secret, header("Hmac-Sha256"))?
            .encoding(SignatureEncoding::Base64);
        let rules = Rules {
            // Shopify's "Verify webhook deliveries" names this for finding duplicates. All the
            // topics of one merchant action share an `Event-Id`.
            event_id: header("Webhook-Id"),
            event_type: header("Topic"),
            action: header("Action"),
            entity: header("Resource-Id").or(Field::json("id")),
            tenant: header("Shop-Domain"),
            protocol: Protocol::replying(Replies::always_200().refused(StatusCode::UNAUTHORIZED)),
            ..Rules::new("shopify")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(Shopify: verifier, signer, parser, secret);

fn header(name: &str) -> Field {
    first_header([&format!("X-Shopify-{name}"), &format!("Shopify-{name}")])
}
