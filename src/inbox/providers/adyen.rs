//! Adyen's payment and platform webhooks.

use async_trait::async_trait;
use bytes::Bytes;

use super::preset::preset;
use super::rules::{EarlierRules, Rules, first_json, with_content};
use crate::ConfigError;
use crate::inbox::contract::{Batch, Protocol, Replies, Verifier, WebhookError};
use crate::inbox::request::{Field, Webhook, json};
use crate::inbox::signature::{SignatureAlgorithm, SignatureEncoding, SignatureScheme, SignedPart};

/// What a payment notification's signature covers, in order, with colons between.
const SIGNED_MEMBERS: [&str; 8] = [
    "pspReference",
    "originalReference",
    "merchantAccountCode",
    "merchantReference",
    "amount.value",
    "amount.currency",
    "eventCode",
    "success",
];

/// Adyen's "Handle webhook events" says that a duplicate may differ in `eventDate` and in other
/// members, and that the latest details count. So only the date is left out, with the signature,
/// which changes with the key.
const VARYING: [&str; 2] = ["eventDate", "additionalData.hmacSignature"];

/// Adyen's JSON webhooks, under the key `adyen`. It answers 200 with `[accepted]`.
///
/// ```
/// use idempotency_guard::inbox::Adyen;
///
/// let provider = Adyen::new("44782DEF547AAA06C910C43932B1EB0C")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// | Field | Payments | Platforms and management |
/// | --- | --- | --- |
/// | Payload | One `NotificationRequestItem` | The body |
/// | Id | `pspReference`, `eventCode`, `success` and a digest of all but `eventDate` and the signature | The body |
/// | Type | `eventCode` | `type` |
/// | Action | `success`: `true` or `false` | None |
/// | Entity | `originalReference`, else `pspReference` | `data.id` |
/// | Tenant | `merchantAccountCode` | None |
///
/// **A failed payment has the same type as a successful one**, so match on `.action("true")`.
///
/// **A payment can reach a handler again with other details**, because Adyen corrected them or
/// because whoever captured the request changed an unsigned member. Record it under its
/// `pspReference`.
///
/// Each payment item has its own signature, which covers the members above, `merchantReference` and
/// `amount`. The rest, `additionalData` included, is unsigned. A platform webhook is signed whole.
/// Neither has a signed time.
#[derive(Clone, Debug)]
pub struct Adyen {
    items: SignatureScheme,
    bodies: SignatureScheme,
    rules: Rules,
}

impl Adyen {
    /// Takes the HMAC key, in hexadecimal as Adyen prints it.
    ///
    /// # Errors
    /// If the key is empty or not hexadecimal.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let scheme = |signature| {
            SignatureScheme::without_keys(SignatureAlgorithm::HmacSha256, signature)
                .encoding(SignatureEncoding::Base64)
        };
        let items = scheme(Field::json("additionalData.hmacSignature"))
            .content([SignedPart::from_fn(signed_members)]);
        let bodies = scheme(Field::header("HmacSignature"));
        let success = Field::from_fn(|item| text_of(item, "success").ok());
        let protocol = Protocol::replying(Replies::always_200().body("text/plain", "[accepted]"))
            .batch(Batch::limited(split).verify_each());
        let summary = [
            Field::json("pspReference"),
            Field::json("eventCode"),
            success.clone(),
        ];
        let rules = Rules {
            event_id: with_content(&summary, VARYING),
            earlier: EarlierRules::shared_id(Field::join(summary)),
            event_type: first_json(["eventCode", "type", "eventType"]),
            action: success,
            entity: first_json(["originalReference", "pspReference", "data.id"]),
            tenant: Field::json("merchantAccountCode"),
            protocol,
            ..Rules::new("adyen")
        };
        Self {
            items,
            bodies,
            rules,
        }
        .secret(secret)
    }

    /// Accepts one more key, for rotation.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn secret(mut self, secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let key = SignatureEncoding::Hex.decode(secret.as_ref().trim_ascii());
        let key = key.ok_or(ConfigError::new("secret", "must be hexadecimal"))?;
        self.items = self.items.secret(&key)?;
        self.bodies = self.bodies.secret(&key)?;
        Ok(self)
    }
}

preset!(Adyen: parser);

#[async_trait]
impl Verifier for Adyen {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        if webhook.is_item() {
            self.items.check(webhook)
        } else {
            self.bodies.check(webhook)
        }
    }

    fn protocol(&self) -> Protocol {
        self.rules.protocol.clone()
    }
}

fn split(webhook: &Webhook, most: usize) -> Result<Option<Vec<Bytes>>, WebhookError> {
    let Some(wrappers) = webhook
        .json_text("notificationItems")
        .and_then(json::elements)
    else {
        return Ok(None);
    };
    let unwrap = |wrapper| json::member(wrapper, "NotificationRequestItem").unwrap_or(wrapper);
    let items = wrappers.take(most).map(unwrap);
    Ok(Some(items.map(Bytes::copy_from_slice).collect()))
}

fn signed_members(item: &Webhook) -> Result<Vec<u8>, WebhookError> {
    let mut values = Vec::new();
    for path in SIGNED_MEMBERS {
        let value = text_of(item, path)?;
        // Adyen escapes nothing, so the end of a merchant's reference could be moved into the
        // amount. A report's reference is a file name.
        let is_free_text = matches!(path, "pspReference" | "merchantReference");
        if !is_free_text && value.contains(':') {
            return Err(malformed(path));
        }
        values.push(value);
    }
    Ok(values.join(":").into_bytes())
}

/// A member as it is signed. One that is absent is empty.
fn text_of(item: &Webhook, path: &str) -> Result<String, WebhookError> {
    match item.json_text(path) {
        None | Some(b"\"\"") => Ok(String::new()),
        Some(b"true") => Ok("true".to_owned()),
        Some(b"false") => Ok("false".to_owned()),
        Some(_) => Field::json(path).read(item).ok_or_else(|| malformed(path)),
    }
}

fn malformed(path: &str) -> WebhookError {
    WebhookError::invalid(format!("The `{path}` member is malformed."))
}

#[cfg(feature = "testing")]
mod signing {
    use super::*;
    use crate::inbox::contract::Sign;

    impl Sign for Adyen {
        fn sign_webhook(&self, webhook: Webhook) -> Result<Webhook, WebhookError> {
            if webhook.is_item() {
                self.items.sign_webhook(webhook)
            } else {
                self.bodies.sign_webhook(webhook)
            }
        }
    }
}
