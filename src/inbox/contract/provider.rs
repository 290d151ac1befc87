//! What a provider is made of: a key, a verifier, a parser and a protocol.

use std::fmt;

use async_trait::async_trait;

use super::{Batch, Handshake, ParsedEvent, Protocol, Replies, WebhookError};
use crate::ConfigError;
use crate::inbox::request::Webhook;

const MAX_KEY_BYTES: usize = 64;

/// Decides whether a webhook comes from its sender.
///
/// It sees requests from anyone. Check the raw body before parsing any of it, compare in constant
/// time, and put a time limit on any call that it makes. Implement it with
/// [`async_trait`](crate::store::async_trait).
///
/// For a body over 64 KiB, it and the parser run on a blocking thread. It may still await there,
/// but sees no task-locals.
#[async_trait]
pub trait Verifier: Send + Sync + 'static {
    /// Accepts the webhook, or says why not.
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError>;

    /// Checks the options, when the inbox is built. By default there is nothing to check.
    fn validate(&self) -> Result<(), ConfigError> {
        Ok(())
    }

    /// The replies, handshakes and batches that go with this verifier. By default there are none. A
    /// verifier that wraps a built-in one should pass that one's on.
    fn protocol(&self) -> Protocol {
        Protocol::default()
    }
}

/// Finds the event in a verified webhook. A function with this signature is a parser too.
pub trait Parser: Send + Sync + 'static {
    /// Describes the event, or says what is missing. Require as little as possible: a refused event
    /// may be lost.
    fn parse(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError>;

    /// Checks the options, when the inbox is built. By default there is nothing to check.
    fn validate(&self) -> Result<(), ConfigError> {
        Ok(())
    }
}

impl<F> Parser for F
where
    F: Fn(&Webhook) -> Result<ParsedEvent, WebhookError> + Send + Sync + 'static,
{
    fn parse(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError> {
        self(webhook)
    }
}

/// One sender of webhooks.
///
/// The built-in providers convert into this. Each of them is also a [`Verifier`] and a [`Parser`],
/// so either half can be paired with one of your own. The replies, handshakes and batches come with
/// the verifier.
///
/// ```
/// use idempotency_guard::inbox::{
///     Field, ParsedEvent, Provider, SignatureAlgorithm, SignatureScheme, Webhook,
/// };
///
/// let signature = Field::header("X-Bank-Signature");
/// let scheme = SignatureScheme::new(SignatureAlgorithm::HmacSha256, "secret", signature)?;
/// let parse = |_: &Webhook| Ok(ParsedEvent::new("statement.ready"));
/// let bank = Provider::new("bank", scheme, parse);
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
pub struct Provider {
    pub(in crate::inbox) key: String,
    pub(in crate::inbox) verifier: Box<dyn Verifier>,
    pub(in crate::inbox) parser: Box<dyn Parser>,
    pub(in crate::inbox) protocol: Protocol,
}

impl Provider {
    /// Pairs a verifier with a parser, under a key of 1 to 64 ASCII letters, digits, `_` and `-`.
    ///
    /// The key is the last segment of the provider's URL and part of every message's identity, so
    /// changing it forgets which events have been seen.
    pub fn new(key: impl Into<String>, verifier: impl Verifier, parser: impl Parser) -> Self {
        Self {
            key: key.into(),
            protocol: verifier.protocol(),
            verifier: Box::new(verifier),
            parser: Box::new(parser),
        }
    }

    /// Replaces the answers to the sender. Default: the verifier's, or else [`Replies::new`].
    #[must_use]
    pub fn replies(mut self, replies: Replies) -> Self {
        self.protocol.replies = replies;
        self
    }

    /// Answers one more kind of handshake, after those that the verifier brought.
    #[must_use]
    pub fn handshake(mut self, handshake: Handshake) -> Self {
        self.protocol.handshakes.push(handshake);
        self
    }

    /// Splits each request into events. Default: as the verifier says, or else a request is one
    /// event.
    #[must_use]
    pub fn batch(mut self, batch: Batch) -> Self {
        self.protocol.batch = Some(batch);
        self
    }

    pub(in crate::inbox) fn check(&self) -> Result<(), ConfigError> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
        if !(1..=MAX_KEY_BYTES).contains(&self.key.len()) || !self.key.bytes().all(allowed) {
            return Err(ConfigError::new(
                "key",
                "must be 1 to 64 ASCII letters, digits, `_` or `-`",
            ));
        }
        self.protocol.replies.check()?;
        self.verifier.validate()?;
        self.parser.validate()
    }
}

impl fmt::Debug for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Provider")
            .field("key", &self.key)
            .finish_non_exhaustive()
    }
}
