//! A `Sender` that signs the body with HMAC-SHA256.

use async_trait::async_trait;

use super::preset::preset;
use super::sender::Sender;
use crate::ConfigError;
use crate::inbox::contract::{Batch, ParsedEvent, Parser, Protocol, Verifier, WebhookError};
use crate::inbox::request::{Field, Webhook};
use crate::inbox::signature::{SignatureAlgorithm, SignatureEncoding, SignatureScheme};

/// A shorthand for a [`Sender`] that has the key `generic` and puts the HMAC-SHA256 of the body in
/// a header. Prefer `Sender`, which takes any [`SignatureScheme`]. With the same key and rules, both
/// give an event the same id.
///
/// It needs [`event_id`](Self::event_id), since a wrong guess would drop events: many bodies are
/// the object itself, whose `id` is the same in all of its events. By default the type is the JSON
/// member `type`, and there is no entity or tenant. The body need not be JSON if the type comes
/// from elsewhere.
///
/// Only the body is signed. A captured request stays valid for ever, and if the id or tenant comes
/// from a header, whoever holds that request can have it handled again by changing the header.
///
/// ```
/// use idempotency_guard::inbox::{Field, GenericHmac};
///
/// let acme = GenericHmac::new("secret")?
///     .key("acme")
///     .signature_header("X-Acme-Signature")
///     .signature_prefix("sha256=")
///     .event_id(Field::json("id"))
///     .entity(Field::json("order.id"));
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
#[derive(Clone, Debug)]
pub struct GenericHmac {
    sender: Sender,
}

impl GenericHmac {
    /// Takes the shared secret, whose bytes are the HMAC's key.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let signature = Field::header("X-Signature-256");
        let scheme = SignatureScheme::new(SignatureAlgorithm::HmacSha256, secret, signature)?;
        Ok(Self {
            sender: Sender::new("generic", scheme),
        })
    }

    /// Accepts one more secret, for rotation.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn secret(mut self, secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        self.sender.scheme = self.sender.scheme.secret(secret)?;
        Ok(self)
    }

    /// The header that holds the signature. The default is `X-Signature-256`.
    #[must_use]
    pub fn signature_header(mut self, name: impl Into<String>) -> Self {
        self.sender.scheme = self.sender.scheme.signature(Field::header(&name.into()));
        self
    }

    /// Text that must come before the signature, such as `sha256=`. The default is none.
    #[must_use]
    pub fn signature_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.sender.scheme = self.sender.scheme.prefix(prefix);
        self
    }

    /// How the signature is written. The default is hexadecimal.
    #[must_use]
    pub fn signature_encoding(mut self, encoding: SignatureEncoding) -> Self {
        self.sender.scheme = self.sender.scheme.encoding(encoding);
        self
    }

    /// Splits each request into events, to which the rules then apply. By default a request is one
    /// event.
    #[must_use]
    pub fn batch(mut self, batch: Batch) -> Self {
        self.sender = self.sender.batch(batch);
        self
    }
}

preset!(GenericHmac.sender);

#[async_trait]
impl Verifier for GenericHmac {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        self.sender.verify(webhook).await
    }

    fn validate(&self) -> Result<(), ConfigError> {
        // The header's name is the only option that can be wrong.
        Verifier::validate(&self.sender)
            .map_err(|_| ConfigError::new("signature_header", "must use a valid header name"))
    }

    fn protocol(&self) -> Protocol {
        self.sender.protocol()
    }
}

impl Parser for GenericHmac {
    fn parse(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError> {
        self.sender.parse(webhook)
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.sender.rules.check_with_own_id("GenericHmac")
    }
}

#[cfg(feature = "testing")]
impl crate::inbox::contract::Sign for GenericHmac {
    fn sign_webhook(&self, webhook: Webhook) -> Result<Webhook, WebhookError> {
        self.sender.sign_webhook(webhook)
    }
}
