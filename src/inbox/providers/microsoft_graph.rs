//! Microsoft Graph's change and lifecycle notifications.

use http::Method;

use super::preset::preset;
use super::rules::{Rules, first_json};
use crate::ConfigError;
use crate::inbox::contract::{
    Batch, Handshake, HandshakeReply, ParsedEvent, Parser, Protocol, WebhookError,
};
use crate::inbox::request::{Field, Webhook, json};
use crate::inbox::signature::{SignatureAlgorithm, SignatureScheme};

/// What tells one change of a resource from the next, whatever its kind.
const CHANGE_MARKS: [&str; 2] = ["resourceData.sequenceNumber", "encryptedContent"];

/// Microsoft Graph, under the key `graph`. It answers 202 or 200, and echoes a `validationToken`.
///
/// ```
/// use idempotency_guard::inbox::MicrosoftGraph;
///
/// let provider = MicrosoftGraph::new("client state")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// Each element of `value` is an event. The type is `changeType` or `lifecycleEvent`, the entity
/// `resource` and the tenant `tenantId`.
///
/// The id is `id`, or else a digest of an element that has a version. Without either, two changes
/// can be the same byte for byte, as when a team's member is removed a second time. Each of those
/// counts as new, so its retry is handled again.
///
/// Nothing is signed: each element must hold the subscription's `clientState`, which is stored as
/// `null`. A rich notification's `validationTokens` are not checked, and its content stays
/// encrypted.
#[derive(Clone, Debug)]
pub struct MicrosoftGraph {
    scheme: SignatureScheme,
    rules: Rules,
}

impl MicrosoftGraph {
    /// Takes the `clientState` with which you subscribed. Make it long and random.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(client_state: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let scheme = SignatureScheme::new(
            SignatureAlgorithm::SharedToken,
            client_state,
            Field::json("clientState"),
        )?;
        let protocol = Protocol::default()
            .handshake(Handshake::unsigned(Method::POST, validation))
            .batch(Batch::array_at("value").verify_each());
        let rules = Rules {
            // The reference of `changeNotification` calls `id` unique, and optional.
            event_id: Field::json("id").or(Field::from_fn(made_up_id)),
            event_type: first_json(["changeType", "lifecycleEvent"]),
            entity: Field::json("resource"),
            tenant: Field::json("tenantId"),
            protocol,
            ..Rules::new("graph")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(MicrosoftGraph: verifier, signer, secret);

impl Parser for MicrosoftGraph {
    fn parse(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError> {
        let document = webhook.document().ok_or_else(WebhookError::not_json)?;
        // Whoever reads the operator page could otherwise forge notifications.
        let payload = json::replace_member(document.text(), "clientState", b"null");
        Ok(self
            .rules
            .apply(webhook)?
            .payload("application/json", payload))
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.rules.check()
    }
}

fn validation(webhook: &Webhook) -> Result<Option<HandshakeReply>, WebhookError> {
    let token = Field::query("validationToken").read(webhook);
    Ok(token.map(HandshakeReply::text))
}

fn made_up_id(item: &Webhook) -> Option<String> {
    let has = |path: &str| item.json_text(path).is_some();
    // A deletion makes no new version, so its tag need not differ from an earlier deletion's.
    let has_new_version =
        has("/resourceData/@odata.etag") && !Field::json("changeType").is(item, "deleted");
    if has_new_version || CHANGE_MARKS.into_iter().any(has) {
        // The digest is shown to operators, so it leaves out the secret.
        Field::content_without(["clientState"]).read(item)
    } else {
        Some(uuid::Uuid::new_v4().to_string())
    }
}
