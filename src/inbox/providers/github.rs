//! GitHub's repository, organisation and app webhooks.

use super::preset::preset;
use super::rules::{Rules, first_json};
use crate::ConfigError;
use crate::inbox::contract::{ParsedEvent, Parser, WebhookError};
use crate::inbox::request::{Field, Webhook};
use crate::inbox::signature::{SignatureAlgorithm, SignatureScheme};

/// GitHub, under the key `github`.
///
/// ```
/// use idempotency_guard::inbox::GitHub;
///
/// let provider = GitHub::new("secret")?.order_by_object();
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// | Field | Default |
/// | --- | --- |
/// | Id, type | The headers `X-GitHub-Delivery` and `X-GitHub-Event` |
/// | Action | `action` |
/// | Entity | `repository.id`, but see [`order_by_object`](Self::order_by_object) |
/// | Tenant | `installation.id` |
///
/// A form-encoded delivery is stored as it was sent. Rules, and a handler's `json()`, see the JSON
/// inside it.
///
/// GitHub signs only the body. Whoever captures a request can have it handled again, at any time,
/// under another id or type. `event_id(Field::none())` deduplicates on the body instead, at the
/// price of merging events with equal bodies.
#[derive(Clone, Debug)]
pub struct GitHub {
    scheme: SignatureScheme,
    rules: Rules,
}

/// A payload that has several of these is about the first.
const OBJECTS: [&str; 7] = [
    "deployment",
    "workflow_job",
    "workflow_run",
    "check_run",
    "check_suite",
    "discussion",
    "release",
];

impl GitHub {
    /// Takes the webhook's secret.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let signature = Field::header("X-Hub-Signature-256");
        let scheme = SignatureScheme::new(SignatureAlgorithm::HmacSha256, secret, signature)?
            .prefix("sha256=");
        let rules = Rules {
            // GitHub's "Webhook events and payloads" calls this a globally unique id of the event.
            event_id: Field::header("X-GitHub-Delivery"),
            event_type: Field::header("X-GitHub-Event"),
            action: Field::json("action"),
            entity: Field::json("repository.id"),
            tenant: Field::json("installation.id"),
            ..Rules::new("github")
        };
        Ok(Self { scheme, rules })
    }

    /// Accepts one more secret, for rotation.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn secret(mut self, secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        self.scheme = self.scheme.secret(secret)?;
        Ok(self)
    }

    /// Orders events by their own pull request, issue, job, run, check, deployment, discussion or
    /// release, so that unrelated ones run side by side. Other events, such as a push, are still
    /// ordered by repository.
    ///
    /// By default all the events of a repository run one at a time. Events stored before the change
    /// keep their old order, and later ones do not wait for them.
    #[must_use]
    pub fn order_by_object(self) -> Self {
        let repository = Field::json("repository.id");
        // A comment on a pull request names it as an issue, with the same number but another id.
        let number = first_json(["pull_request.number", "issue.number"]);
        let mut rule = Field::join([Field::fixed("issue"), repository.clone(), number]);
        for object in OBJECTS {
            let id = Field::json(&format!("{object}.id"));
            rule = rule.or(Field::join([Field::fixed(object), id]));
        }
        self.entity(rule.or(repository))
    }
}

preset!(GitHub: verifier, signer);

impl Parser for GitHub {
    fn parse(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError> {
        // The body says which form it has, because `Content-Type` is not signed.
        match webhook.document() {
            Some(_) => self.rules.apply(webhook),
            None => self.rules.apply_to_payload(webhook),
        }
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.rules.check()
    }
}
