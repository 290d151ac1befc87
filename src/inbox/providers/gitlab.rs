//! GitLab's project, group and system webhooks.

use async_trait::async_trait;

use super::preset::preset;
use super::rules::{Rules, first_json};
use super::standard;
use crate::ConfigError;
use crate::inbox::contract::{Protocol, Verifier, WebhookError};
use crate::inbox::request::{Field, Webhook};
use crate::inbox::signature::{SignatureAlgorithm, SignatureScheme};

/// GitLab, under the key `gitlab`. It answers 200.
///
/// ```
/// use idempotency_guard::inbox::GitLab;
///
/// let provider = GitLab::new("whsec_c2VjcmV0")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// | Field | Default |
/// | --- | --- |
/// | Id | The header `webhook-id` or `Idempotency-Key`, else the body |
/// | Type | `object_kind` or `event_name`, else the header `X-Gitlab-Event` |
/// | Action | `object_attributes.action` |
/// | Entity | `object_kind` with `object_attributes.id` or `build_id`, else `project.id` |
///
/// Prefer a signing token, which starts with `whsec_`. Its signature covers the id, the body and
/// the time, which may be 300 s off. A secret token is sent as it is, in `X-Gitlab-Token`, and
/// signs nothing.
#[derive(Clone, Debug)]
pub struct GitLab {
    /// For signing tokens.
    scheme: SignatureScheme,
    secret_tokens: SignatureScheme,
    rules: Rules,
}

impl GitLab {
    /// Takes the webhook's signing token or its secret token.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let object = first_json(["object_attributes.id", "build_id"]);
        let rules = Rules {
            // GitLab's "Webhooks" page calls both unique, and the same in every retry.
            event_id: standard::message_id().or(Field::header("Idempotency-Key")),
            event_type: first_json(["object_kind", "event_name"])
                .or(Field::header("X-Gitlab-Event")),
            action: Field::json("object_attributes.action"),
            entity: Field::join([Field::json("object_kind"), object]).or(Field::json("project.id")),
            ..Rules::replying_200("gitlab")
        };
        let token = Field::header("X-Gitlab-Token");
        let provider = Self {
            scheme: standard::hmac_scheme(),
            secret_tokens: SignatureScheme::without_keys(SignatureAlgorithm::SharedToken, token),
            rules,
        };
        provider.secret(secret)
    }

    /// Accepts one more token of either kind, for rotation.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn secret(mut self, secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let secret = secret.as_ref().trim_ascii();
        self.secret_tokens = self.secret_tokens.secret(secret)?;
        if secret.starts_with(b"whsec_")
            && let Ok(keys) = standard::keys_of(secret)
        {
            self.scheme = standard::with_keys(self.scheme, keys)?;
        }
        Ok(self)
    }
}

preset!(GitLab: parser, tolerance);

#[async_trait]
impl Verifier for GitLab {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        if self.scheme.applies_to(webhook) {
            self.scheme.check(webhook)
        } else {
            self.secret_tokens.check(webhook)
        }
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.scheme.validate()
    }

    fn protocol(&self) -> Protocol {
        self.rules.protocol.clone()
    }
}

#[cfg(feature = "testing")]
mod signing {
    use super::*;
    use crate::inbox::contract::Sign;

    impl Sign for GitLab {
        fn sign_webhook(&self, webhook: Webhook) -> Result<Webhook, WebhookError> {
            if self.scheme.has_keys() {
                self.scheme.sign_webhook(webhook)
            } else {
                self.secret_tokens.sign_webhook(webhook)
            }
        }
    }
}
