//! The Standard Webhooks specification, which Svix also follows.

use base64::prelude::{BASE64_STANDARD, Engine};
use http::{HeaderName, HeaderValue, Method};

use super::preset::preset;
use super::rules::{Rules, first_header};
use crate::ConfigError;
use crate::inbox::contract::{Handshake, HandshakeReply, Protocol, UNKNOWN_TYPE};
use crate::inbox::request::Field;
use crate::inbox::signature::{
    SignatureAlgorithm, SignatureEncoding, SignatureScheme, SignedPart, TimestampUnit, hmac_sha256,
};
use crate::store::Labels;

pub(super) const CHALLENGE: &str = "webhook-challenge";
const CHALLENGE_RESPONSE: HeaderName = HeaderName::from_static("webhook-challenge-response");

/// A sender that follows Standard Webhooks, or uses Svix's header names, under the key `standard`.
///
/// ```
/// use idempotency_guard::inbox::StandardWebhooks;
///
/// let provider = StandardWebhooks::new("whsec_c2VjcmV0")?.key("resend");
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// The signature covers the id, the body and the time, which may be 300 s off. Only `v1` (HMAC)
/// signatures count. By default the id is the `webhook-id` header, and there is no entity or
/// tenant. The type is the JSON member `type`, or else `unknown`: the body may be anything.
///
/// A `webhook-challenge` is answered with the secret given to [`new`](Self::new), and never stored.
#[derive(Clone, Debug)]
pub struct StandardWebhooks {
    scheme: SignatureScheme,
    rules: Rules,
}

impl StandardWebhooks {
    /// Takes the signing secret as the sender prints it: base64, after an optional `whsec_` or
    /// Supabase's `v1,whsec_`. Polar's older secrets, whose own text is the key, work too.
    ///
    /// # Errors
    /// If the secret is empty or in none of those forms.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let keys = keys_of(secret.as_ref())?;
        let rules = rules("standard", challenge("v1", &keys[0]));
        let scheme = with_keys(hmac_scheme(), keys)?;
        Ok(Self { scheme, rules })
    }

    /// Accepts one more secret, for rotation.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn secret(mut self, secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        self.scheme = with_keys(self.scheme, keys_of(secret.as_ref())?)?;
        Ok(self)
    }
}

preset!(StandardWebhooks: verifier, signer, parser, tolerance);

/// The verifier and the parser both use this, so the id that is stored is the signed one. The
/// specification makes it unique to an event, and the same in every retry.
pub(super) fn message_id() -> Field {
    first_header(["webhook-id", "svix-id"])
}

/// `{id}.{time}.{body}`, after `start`.
pub(super) fn content(start: &str) -> [SignedPart; 6] {
    [
        SignedPart::text(start),
        SignedPart::field(message_id()),
        SignedPart::text("."),
        SignedPart::timestamp(),
        SignedPart::text("."),
        SignedPart::body(),
    ]
}

/// The specification's scheme for signatures that are marked `version`, still without a key.
pub(super) fn scheme(algorithm: SignatureAlgorithm, version: &str) -> SignatureScheme {
    let signature = first_header(["webhook-signature", "svix-signature"]);
    let time = first_header(["webhook-timestamp", "svix-timestamp"]);
    SignatureScheme::without_keys(algorithm, signature)
        .prefix(format!("{version},"))
        .encoding(SignatureEncoding::Base64)
        .timestamp(time, TimestampUnit::Seconds)
        .content(content(""))
}

pub(super) fn hmac_scheme() -> SignatureScheme {
    scheme(SignatureAlgorithm::HmacSha256, "v1")
}

pub(super) fn rules(key: &str, challenge: Handshake) -> Rules {
    let named = Field::json("type");
    let usable =
        Field::from_fn(move |webhook| named.read(webhook).filter(|text| Labels::can_hold(text)));
    Rules {
        event_id: message_id(),
        event_type: usable.or(Field::fixed(UNKNOWN_TYPE)),
        protocol: Protocol::default().handshake(challenge),
        ..Rules::new(key)
    }
}

/// The specification's endpoint verification. Its key is derived from `endpoint_key`, so no answer
/// can pass for the signature of a delivery.
pub(super) fn challenge(version: &'static str, endpoint_key: &[u8]) -> Handshake {
    let key = hmac_sha256(endpoint_key, b"wev-v1");
    Handshake::unsigned(Method::POST, move |webhook| {
        let Some(challenge) = webhook.headers().get(CHALLENGE) else {
            return Ok(None);
        };
        let signature = BASE64_STANDARD.encode(hmac_sha256(&key, challenge.as_bytes()));
        let response = HeaderValue::try_from(format!("{version},{signature}"));
        let response = response.expect("base64 is a valid header value");
        Ok(Some(
            HandshakeReply::no_content().header(CHALLENGE_RESPONSE, response),
        ))
    })
}

/// The keys that a printed secret may stand for, the likeliest first. There is at least one.
pub(super) fn keys_of(secret: &[u8]) -> Result<Vec<Vec<u8>>, ConfigError> {
    let secret = secret.trim_ascii();
    let secret = secret.strip_prefix(b"v1,").unwrap_or(secret);
    let encoded = secret.strip_prefix(b"whsec_").unwrap_or(secret);
    let mut keys = Vec::from_iter(SignatureEncoding::Base64.decode(encoded));
    // Polar signs with the whole text of its older secrets, and some of them look like base64.
    let polar = secret
        .strip_prefix(b"polar_whs_")
        .or(secret.strip_prefix(b"whsec_"));
    if polar.is_some_and(|rest| !rest.is_empty() && rest.iter().all(u8::is_ascii_alphanumeric)) {
        keys.push(secret.to_vec());
    }
    if keys.is_empty() {
        return Err(ConfigError::new(
            "secret",
            "must be base64, after an optional `whsec_`",
        ));
    }
    Ok(keys)
}

pub(super) fn with_keys(
    scheme: SignatureScheme,
    keys: Vec<Vec<u8>>,
) -> Result<SignatureScheme, ConfigError> {
    keys.into_iter().try_fold(scheme, SignatureScheme::secret)
}
