//! Twilio's incoming messages and calls, and its status callbacks.

use async_trait::async_trait;

use super::preset::preset;
use super::rules::{EarlierRules, Rules, first_json, with_content};
use crate::ConfigError;
use crate::inbox::contract::{Batch, Protocol, Replies, UNKNOWN_TYPE, Verifier, WebhookError};
use crate::inbox::request::{Field, Webhook, digest};
use crate::inbox::signature::{
    PublicUrl, SignatureAlgorithm, SignatureEncoding, SignatureScheme, SignedPart, sorted_form,
};

const EMPTY_TWIML: &str = r#"<?xml version="1.0" encoding="UTF-8"?><Response></Response>"#;

/// Twilio, under the key `twilio`. The signature covers the URL and the form's fields or a JSON
/// body, but no time.
///
/// ```
/// use idempotency_guard::inbox::Twilio;
///
/// let provider = Twilio::new("auth token", "https://shop.example/webhooks/twilio")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// | Field | Default |
/// | --- | --- |
/// | Id | The unsigned header `I-Twilio-Idempotency-Token`, else a digest of the body |
/// | Type | `message.` and `MessageStatus`, such as `message.delivered`; else `EventType`; else `message.`, `recording.` or `call.` and another status; else `unknown` |
/// | Entity | `MessageSid`, `CallSid` or `ConversationSid` |
/// | Tenant | `AccountSid` |
///
/// It answers 200 with empty TwiML, which sends no reply to a message and hangs up a call. Have
/// Twilio send with POST. A handler reads a form from `payload()`.
#[derive(Clone, Debug)]
pub struct Twilio {
    sha1: SignatureScheme,
    sha256: SignatureScheme,
    rules: Rules,
}

impl Twilio {
    /// Takes the account's auth token or a shared key's secret, and the URL that Twilio calls.
    ///
    /// # Errors
    /// If the secret is empty. The URL is checked when the inbox is built.
    pub fn new(secret: impl AsRef<[u8]>, url: impl Into<PublicUrl>) -> Result<Self, ConfigError> {
        let url = url.into().or_respelt(with_or_without_port);
        let scheme = |algorithm| {
            SignatureScheme::without_keys(algorithm, Field::header("X-Twilio-Signature"))
                .encoding(SignatureEncoding::Base64)
                .content([
                    SignedPart::url(url.clone()),
                    SignedPart::from_fn(signed_fields),
                ])
        };
        // Only the token tells a retry from a caller who presses the same key again.
        let token = Field::header("I-Twilio-Idempotency-Token");
        let status = [Field::form("MessageSid"), Field::form("MessageStatus")];
        let rules = Rules {
            event_id: token.clone().or(with_content(&status, [])),
            earlier: EarlierRules::shared_id(token.or(Field::join(status))),
            // A WhatsApp receipt has an `EventType` too, such as `READ`.
            event_type: status_type("message", "MessageStatus")
                .or(Field::form("EventType"))
                .or(status_type("message", "SmsStatus"))
                .or(status_type("recording", "RecordingStatus"))
                .or(status_type("call", "CallStatus"))
                .or(Field::fixed(UNKNOWN_TYPE)),
            entity: Field::form("MessageSid")
                .or(Field::form("CallSid"))
                .or(Field::form("ConversationSid")),
            tenant: Field::form("AccountSid"),
            protocol: Protocol::replying(Replies::always_200().body("text/xml", EMPTY_TWIML)),
            ..Rules::new("twilio")
        };
        let provider = Self {
            sha1: scheme(SignatureAlgorithm::HmacSha1),
            sha256: scheme(SignatureAlgorithm::HmacSha256),
            rules,
        };
        provider.secret(secret)
    }

    /// Accepts one more secret, for rotation.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn secret(mut self, secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let secret = secret.as_ref().trim_ascii();
        self.sha1 = self.sha1.secret(secret)?;
        self.sha256 = self.sha256.secret(secret)?;
        Ok(self)
    }

    /// Receives an Event Streams sink in place of callbacks. By default such a request is stored
    /// whole, under the type `unknown`.
    ///
    /// Each CloudEvent of the array is then an event. Its id is `id` with a digest of the event,
    /// its type `type`, its entity `data.messageSid` or `data.callSid`, and its tenant
    /// `data.accountSid`. This replaces those four rules, so call it before their setters. To
    /// receive callbacks too, add a second provider under another [key](Self::key).
    #[must_use]
    pub fn event_streams(mut self) -> Self {
        self.rules.protocol.batch = Some(Batch::array());
        // A sink's test events are reported to share one id.
        self.event_id(with_content(&[Field::json("id")], []))
            .event_type(Field::json("type"))
            .entity(first_json(["data.messageSid", "data.callSid"]))
            .tenant(Field::json("data.accountSid"))
    }

    fn scheme_for(&self, webhook: &Webhook) -> Result<&SignatureScheme, WebhookError> {
        let setting = Field::header_parameter("X-Twilio-Webhooks-Signature-Settings", "algorithm");
        let algorithm = setting.read(webhook).unwrap_or_default();
        match algorithm.to_ascii_uppercase().as_str() {
            "" | "HMAC_SHA1" => Ok(&self.sha1),
            "HMAC_SHA256" => Ok(&self.sha256),
            _ => Err(WebhookError::invalid(
                "The signature's algorithm is not known.",
            )),
        }
    }
}

preset!(Twilio: parser);

#[async_trait]
impl Verifier for Twilio {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        self.scheme_for(webhook)?.check(webhook)
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.sha1.validate()
    }

    fn protocol(&self) -> Protocol {
        self.rules.protocol.clone()
    }
}

/// What is signed after the URL: a form's fields, or nothing if the URL holds the body's digest.
fn signed_fields(webhook: &Webhook) -> Result<Vec<u8>, WebhookError> {
    let Some(claimed) = Field::query("bodySHA256").read(webhook) else {
        return sorted_form(webhook);
    };
    if !claimed.eq_ignore_ascii_case(&digest("", webhook.body())) {
        return Err(WebhookError::invalid("The body does not match bodySHA256."));
    }
    Ok(Vec::new())
}

fn status_type(kind: &'static str, field: &str) -> Field {
    let status = Field::form(field);
    Field::from_fn(move |webhook| Some(format!("{kind}.{}", status.read(webhook)?)))
}

/// Some of Twilio's products sign the URL with its port, and some without.
fn with_or_without_port(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or(("https", url));
    let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    match authority.rsplit_once(':') {
        Some((host, port)) if port.parse::<u16>().is_ok() => format!("{scheme}://{host}{target}"),
        _ if scheme == "http" => format!("http://{authority}:80{target}"),
        _ => format!("{scheme}://{authority}:443{target}"),
    }
}

#[cfg(feature = "testing")]
mod signing {
    use super::*;
    use crate::inbox::contract::Sign;
    use crate::inbox::signature::put;

    impl Sign for Twilio {
        fn sign_webhook(&self, mut webhook: Webhook) -> Result<Webhook, WebhookError> {
            if webhook.document().is_some() {
                let body_digest = digest("", webhook.body());
                webhook = put(&Field::query("bodySHA256"), &webhook, &body_digest)?;
            }
            self.scheme_for(&webhook)?.sign_webhook(webhook)
        }
    }
}
