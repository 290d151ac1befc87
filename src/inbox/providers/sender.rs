//! A sender that the user describes.

use super::preset::preset;
use super::rules::Rules;
use crate::ConfigError;
use crate::inbox::contract::{Batch, Handshake, ParsedEvent, Parser, WebhookError};
use crate::inbox::request::Webhook;
use crate::inbox::signature::SignatureScheme;

/// A sender that has no preset, described by its signature and by rules for its events.
///
/// It needs [`event_id`](Self::event_id), since a wrong guess would drop events. By default the
/// type is the JSON member `type`, and there is no entity or tenant.
///
/// ```
/// use idempotency_guard::inbox::{Field, Sender, SignatureAlgorithm, SignatureScheme};
///
/// let signature = Field::header("X-Acme-Signature");
/// let scheme = SignatureScheme::new(SignatureAlgorithm::HmacSha512, "secret", signature)?;
/// let acme = Sender::new("acme", scheme)
///     .event_id(Field::content_without(["attempt"]))
///     .event_type(Field::form("status"));
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sender {
    pub(super) scheme: SignatureScheme,
    pub(super) rules: Rules,
}

impl Sender {
    /// Takes the provider's [key](Self::key) and its signature.
    pub fn new(key: impl Into<String>, scheme: SignatureScheme) -> Self {
        Self {
            scheme,
            rules: Rules::new(key),
        }
    }

    /// Answers one more kind of handshake. By default there is none.
    #[must_use]
    pub fn handshake(mut self, handshake: Handshake) -> Self {
        self.rules.protocol.handshakes.push(handshake);
        self
    }

    /// Splits each request into events, to which the rules then apply. By default a request is one
    /// event.
    #[must_use]
    pub fn batch(mut self, batch: Batch) -> Self {
        self.rules.protocol.batch = Some(batch);
        self
    }
}

preset!(Sender: verifier, signer);

impl Parser for Sender {
    fn parse(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError> {
        self.rules.apply(webhook)
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.rules.check_with_own_id("Sender")
    }
}
