//! Stripe's snapshot and thin events.

use super::preset::preset;
use super::rules::{Rules, first_json};
use crate::ConfigError;
use crate::inbox::contract::{ParsedEvent, Parser, WebhookError};
use crate::inbox::request::{Field, Webhook};
use crate::inbox::signature::{SignatureScheme, SignedPart, TimestampUnit};

/// Stripe, under the key `stripe`. The signature covers the body and the time, which may be 300 s
/// off.
///
/// ```
/// use idempotency_guard::inbox::Stripe;
///
/// let provider = Stripe::new("whsec_example")?.live_only().tenant_by_account();
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// **A live Connect endpoint also gets test-mode events.** Without [`live_only`](Self::live_only),
/// a test payment reaches the same handlers as a real one.
///
/// | Field | Default |
/// | --- | --- |
/// | Id, type | `id`, `type` |
/// | Entity | `data.object.id`, or `related_object.id` in a thin event |
/// | Tenant | `data.object.metadata.tenant_id`, else `account` |
#[derive(Clone, Debug)]
pub struct Stripe {
    scheme: SignatureScheme,
    rules: Rules,
    live_only: bool,
}

impl Stripe {
    /// Takes the endpoint's signing secret, with its `whsec_` prefix. White space around it is
    /// ignored.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let time = Field::header_parameter("Stripe-Signature", "t");
        let scheme = SignatureScheme::hmac(secret, Field::header("Stripe-Signature"))?
            .prefix("v1=")
            .timestamp(time, TimestampUnit::Seconds)
            .content([
                SignedPart::timestamp(),
                SignedPart::text("."),
                SignedPart::body(),
            ]);
        let rules = Rules {
            // The id is `id`, which the `Event` of Stripe's SDK calls unique.
            entity: first_json(["data.object.id", "related_object.id"]),
            tenant: first_json(["data.object.metadata.tenant_id", "account"]),
            ..Rules::new("stripe")
        };
        Ok(Self {
            scheme,
            rules,
            live_only: false,
        })
    }

    /// Acknowledges an event whose `livemode` is `false`, and neither stores nor handles it. By
    /// default it is handled as any other. Leave this off where you test, or every event is
    /// dropped.
    #[must_use]
    pub fn live_only(mut self) -> Self {
        self.live_only = true;
        self
    }

    /// Takes the tenant from `account`, or from `context` in a thin event. No connected account can
    /// write either, as it can its metadata.
    ///
    /// The tenant is part of every message's identity, so turning this on later can let an old
    /// event in again.
    #[must_use]
    pub fn tenant_by_account(self) -> Self {
        self.tenant(first_json(["account", "context"]))
    }
}

preset!(Stripe: verifier, signer, secret, tolerance);

impl Parser for Stripe {
    fn parse(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError> {
        let event = self.rules.apply(webhook)?;
        if self.live_only && matches!(webhook.json_text("livemode"), Some(b"false")) {
            return Ok(event.ignore());
        }
        Ok(event)
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.rules.check()
    }
}
