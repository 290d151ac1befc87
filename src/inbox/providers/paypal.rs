//! PayPal's REST webhooks.

use async_trait::async_trait;

use super::preset::preset;
use super::rules::{Rules, first_json};
use crate::ConfigError;
use crate::inbox::contract::{Protocol, Verifier, WebhookError};
use crate::inbox::request::{Field, Webhook};
use crate::inbox::signature::certificate::{CertificateCache, CertificateFetcher, Roots, url_on};
use crate::inbox::signature::{SignatureAlgorithm, SignedPart, SingleUse};

const HOSTS: [&str; 4] = [
    "api.paypal.com",
    "api-m.paypal.com",
    "api.sandbox.paypal.com",
    "api-m.sandbox.paypal.com",
];

/// PayPal, under the key `paypal`. It answers 200.
///
/// ```
/// use idempotency_guard::inbox::PayPal;
///
/// let provider = PayPal::new("1JE4291016473214C")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// The id is `id`, the type `event_type` and the entity `resource.id` or `resource.dispute_id`.
///
/// The certificate is fetched over TLS from PayPal's API hosts only, which is what vouches for it.
/// It must be valid now, and name a host under `paypal.com`. The signed time is not checked.
///
/// **PayPal signs only a CRC-32 of the body**, so whoever captures a request can make another body
/// that fits. Each process refuses a second body for any of the last 100,000 transmissions that it
/// saw. Before you hand over goods, fetch the order from PayPal.
#[derive(Clone, Debug)]
pub struct PayPal {
    webhook_id: String,
    certificates: CertificateCache,
    roots: Option<Roots>,
    transmissions: SingleUse,
    rules: Rules,
}

impl PayPal {
    /// Takes the id that PayPal gave the webhook when you created it. It is not an event's id.
    ///
    /// # Errors
    /// If the id is empty.
    pub fn new(webhook_id: impl AsRef<str>) -> Result<Self, ConfigError> {
        let webhook_id = webhook_id.as_ref().trim().to_owned();
        if webhook_id.is_empty() {
            return Err(ConfigError::new("webhook_id", "must not be empty"));
        }
        let rules = Rules {
            // The id is `id`, by which PayPal's Webhooks API fetches and resends one event.
            event_type: Field::json("event_type"),
            entity: first_json(["resource.id", "resource.dispute_id"]),
            ..Rules::replying_200("paypal")
        };
        Ok(Self {
            webhook_id,
            certificates: CertificateCache::default(),
            roots: None,
            transmissions: SingleUse::default(),
            rules,
        })
    }

    /// Replaces the way in which certificates are fetched. Default: a direct HTTPS connection.
    #[must_use]
    pub fn fetcher(mut self, fetcher: impl CertificateFetcher) -> Self {
        self.certificates = CertificateCache::new(fetcher);
        self
    }

    /// Also requires PayPal's signing certificate to lead to one of these authorities, in PEM.
    /// Default: its issuer is not checked.
    ///
    /// PayPal serves the certificate without its chain, so include the intermediate authority that
    /// issued it. Every webhook is refused once PayPal moves to an issuer that is not listed.
    ///
    /// # Errors
    /// If `pem` holds no certificate, or a malformed one.
    pub fn trusted_roots(mut self, pem: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        self.roots = Some(Roots::from_pem(pem.as_ref())?);
        Ok(self)
    }
}

preset!(PayPal: parser);

#[async_trait]
impl Verifier for PayPal {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        let required = |name| {
            let field = Field::header(name);
            field
                .read(webhook)
                .ok_or_else(|| WebhookError::missing(&field.place()))
        };
        let id = required("PAYPAL-TRANSMISSION-ID")?;
        let time = required("PAYPAL-TRANSMISSION-TIME")?;
        required("PAYPAL-TRANSMISSION-SIG")?;
        if !required("PAYPAL-AUTH-ALGO")?.eq_ignore_ascii_case("SHA256withRSA") {
            return Err(WebhookError::invalid(
                "The signature's algorithm is not SHA256withRSA.",
            ));
        }
        let url = url_on(&required("PAYPAL-CERT-URL")?, &HOSTS)
            .filter(|url| url.path().starts_with("/v1/notifications/certs/"))
            .ok_or(WebhookError::invalid(
                "The certificate's URL is not PayPal's.",
            ))?;
        let chain = self.certificates.chain(&url).await?;
        chain.check(self.roots.as_ref(), ".paypal.com").await?;

        let checksum = crc32fast::hash(webhook.body());
        let content = format!("{id}|{time}|{}|{checksum}", self.webhook_id);
        let signature = Field::header("PAYPAL-TRANSMISSION-SIG");
        chain
            .scheme(SignatureAlgorithm::RsaSha256, signature)?
            .content([SignedPart::text(content.clone())])
            .check(webhook)?;
        self.transmissions.check(content.as_bytes(), webhook.body())
    }

    fn protocol(&self) -> Protocol {
        self.rules.protocol.clone()
    }
}

#[cfg(feature = "testing")]
impl crate::inbox::contract::Sign for PayPal {
    fn sign_webhook(&self, _: Webhook) -> Result<Webhook, WebhookError> {
        Err(WebhookError::needs_private_key())
    }
}
