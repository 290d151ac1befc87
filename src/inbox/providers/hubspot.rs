//! HubSpot's app webhooks.

use super::preset::preset;
use super::rules::{Rules, first_json};
use crate::ConfigError;
use crate::inbox::contract::{Batch, Protocol, Replies};
use crate::inbox::request::Field;
use crate::inbox::signature::{
    PublicUrl, SignatureEncoding, SignatureScheme, SignedPart, TimestampUnit,
};

/// The escapes that HubSpot undoes in a URL before it signs it.
const UNESCAPED: &str = ":/?@!$'()*,;";

/// HubSpot, under the key `hubspot`. It answers 200.
///
/// ```
/// use idempotency_guard::inbox::HubSpot;
///
/// let provider = HubSpot::new("client secret", "https://shop.example/webhooks/hubspot")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// Each element of the body is an event. `eventId` is not unique, so the id is that with a digest
/// of every member but `attemptNumber`. The type is `subscriptionType`, the entity `objectId` and
/// the tenant `portalId`.
///
/// Only the v3 signature counts. It covers the method, the URL, the body and the time, which may be
/// 300 s off.
#[derive(Clone, Debug)]
pub struct HubSpot {
    scheme: SignatureScheme,
    rules: Rules,
}

impl HubSpot {
    /// Takes the app's client secret and its target URL.
    ///
    /// # Errors
    /// If the secret is empty. The URL is checked when the inbox is built.
    pub fn new(secret: impl AsRef<[u8]>, url: impl Into<PublicUrl>) -> Result<Self, ConfigError> {
        let scheme = SignatureScheme::hmac(secret, Field::header("X-HubSpot-Signature-v3"))?
            .encoding(SignatureEncoding::Base64)
            .timestamp(
                Field::header("X-HubSpot-Request-Timestamp"),
                TimestampUnit::Milliseconds,
            )
            .content([
                SignedPart::method(),
                SignedPart::url(url.into().or_respelt(unescape)),
                SignedPart::body(),
                SignedPart::timestamp(),
            ]);
        let content = Field::content_without(["attemptNumber"]);
        let rules = Rules {
            event_id: Field::join([Field::json("eventId"), content.clone()]).or(content),
            event_type: first_json(["subscriptionType", "eventType"]),
            entity: Field::json("objectId"),
            tenant: Field::json("portalId"),
            protocol: Protocol::replying(Replies::always_200()).batch(Batch::array()),
            ..Rules::new("hubspot")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(HubSpot: verifier, signer, parser, secret, tolerance);

fn unescape(url: &str) -> String {
    let mut url = url.to_owned();
    for character in UNESCAPED.chars() {
        let escape = format!("%{:02X}", u32::from(character));
        url = url.replace(&escape, &character.to_string());
    }
    url
}
