//! Amazon SNS's HTTPS deliveries.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use http::Uri;

use super::preset::preset;
use super::rules::Rules;
use crate::ConfigError;
use crate::inbox::contract::{Handshake, HandshakeReply, Protocol, Verifier, WebhookError};
use crate::inbox::request::{Field, Webhook, json};
use crate::inbox::signature::certificate::{CertificateCache, CertificateFetcher, url_on};
use crate::inbox::signature::{SignatureAlgorithm, SignedPart};

/// Those that a message has are signed, in this order.
const SIGNED_MEMBERS: [&str; 8] = [
    "Message",
    "MessageId",
    "Subject",
    "SubscribeURL",
    "Timestamp",
    "Token",
    "TopicArn",
    "Type",
];

/// Amazon SNS, under the key `sns`. It answers 200.
///
/// ```
/// use idempotency_guard::inbox::AwsSns;
///
/// let provider = AwsSns::new("arn:aws:sns:eu-west-1:123456789012:orders")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// The id is `MessageId` and the type `Type`, which is `Notification` for a published message. The
/// payload is SNS's envelope, with the published text in `Message`. Leave raw message delivery off,
/// since it has no signature.
///
/// Anybody can have SNS sign a message, so only the topics given here are accepted. Their
/// subscriptions are confirmed. Certificates and confirmations are fetched only from the SNS host
/// of the topic's region. `MessageAttributes` is unsigned, and the signed time is not checked.
#[derive(Clone, Debug)]
pub struct AwsSns {
    /// The SNS host of each topic.
    hosts: HashMap<String, String>,
    certificates: CertificateCache,
    rules: Rules,
}

impl AwsSns {
    /// Takes the topic's ARN.
    ///
    /// # Errors
    /// If it is not the ARN of a topic.
    pub fn new(topic_arn: impl AsRef<str>) -> Result<Self, ConfigError> {
        let rules = Rules {
            // SNS's guide calls this unique for each published message, and the same in a retry.
            event_id: Field::json("MessageId"),
            event_type: Field::json("Type"),
            ..Rules::replying_200("sns")
        };
        let provider = Self {
            hosts: HashMap::new(),
            certificates: CertificateCache::default(),
            rules,
        };
        provider.topic(topic_arn)
    }

    /// Accepts one more topic.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn topic(mut self, topic_arn: impl AsRef<str>) -> Result<Self, ConfigError> {
        let arn = topic_arn.as_ref().trim();
        let host = host_of(arn).ok_or(ConfigError::new(
            "topic_arn",
            "must be `arn:aws:sns:REGION:ACCOUNT:TOPIC`",
        ))?;
        self.hosts.insert(arn.to_owned(), host);
        Ok(self)
    }

    /// Replaces the way in which certificates are fetched and subscriptions confirmed. Default: a
    /// direct HTTPS connection.
    #[must_use]
    pub fn fetcher(mut self, fetcher: impl CertificateFetcher) -> Self {
        self.certificates = CertificateCache::new(fetcher);
        self
    }

    /// The URL in the member `name`, if it is on the host of an accepted topic.
    fn url_in(&self, webhook: &Webhook, name: &str) -> Result<Uri, WebhookError> {
        let topic = Field::json("TopicArn").read(webhook).unwrap_or_default();
        let host = self.hosts.get(&topic).ok_or(WebhookError::invalid(
            "The TopicArn is missing, or not one that is accepted here.",
        ))?;
        let text = Field::json(name).read(webhook).unwrap_or_default();
        url_on(&text, &[host]).ok_or_else(|| {
            WebhookError::invalid(format!("The {name} is not on the topic's SNS host."))
        })
    }

    async fn confirm(&self, webhook: &Webhook) -> Result<Option<HandshakeReply>, WebhookError> {
        if !Field::json("Type").is(webhook, "SubscriptionConfirmation") {
            return Ok(None);
        }
        let url = self.url_in(webhook, "SubscribeURL")?;
        self.certificates.get(&url).await?;
        Ok(Some(HandshakeReply::text("Subscribed.")))
    }
}

preset!(AwsSns: parser);

#[async_trait]
impl Verifier for AwsSns {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        let url = self.url_in(webhook, "SigningCertURL")?;
        if !url.path().ends_with(".pem") {
            return Err(WebhookError::invalid(
                "The SigningCertURL is not a .pem file.",
            ));
        }
        let algorithm = match Field::json("SignatureVersion").read(webhook).as_deref() {
            Some("1") => SignatureAlgorithm::RsaSha1,
            Some("2") => SignatureAlgorithm::RsaSha256,
            _ => return Err(WebhookError::invalid("The SignatureVersion is not 1 or 2.")),
        };
        // The file holds no chain. The TLS connection to the SNS host is what vouches for it.
        let chain = self.certificates.chain(&url).await?;
        chain
            .scheme(algorithm, Field::json("Signature"))?
            .content([SignedPart::from_fn(signed_members)])
            .check(webhook)
    }

    fn protocol(&self) -> Protocol {
        let sns = Arc::new(self.clone());
        let confirmation = Handshake::signed_async(move |webhook| {
            let sns = sns.clone();
            Box::pin(async move { sns.confirm(webhook).await })
        });
        self.rules.protocol.clone().handshake(confirmation)
    }
}

/// A pattern such as `sns.*.amazonaws.com` would not do, since it also fits an S3 bucket.
fn host_of(arn: &str) -> Option<String> {
    let parts: Vec<_> = arn.split(':').collect();
    let ["arn", partition, "sns", region, _account, _topic] = parts[..] else {
        return None;
    };
    let domain = match partition {
        "aws" | "aws-us-gov" => "amazonaws.com",
        "aws-cn" => "amazonaws.com.cn",
        _ => return None,
    };
    let is_plain = region
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    (is_plain && !parts.contains(&"")).then(|| format!("sns.{region}.{domain}"))
}

fn signed_members(webhook: &Webhook) -> Result<Vec<u8>, WebhookError> {
    let mut content = String::new();
    for name in SIGNED_MEMBERS {
        let Some(text) = webhook.json_text(name) else {
            continue;
        };
        // A line break anywhere else would let the end of a message pass for other members.
        let value = json::unquote(text).filter(|value| name == "Message" || !value.contains('\n'));
        let value =
            value.ok_or_else(|| WebhookError::invalid(format!("The {name} is malformed.")))?;
        content += &format!("{name}\n{value}\n");
    }
    Ok(content.into_bytes())
}

#[cfg(feature = "testing")]
impl crate::inbox::contract::Sign for AwsSns {
    fn sign_webhook(&self, _: Webhook) -> Result<Webhook, WebhookError> {
        Err(WebhookError::needs_private_key())
    }
}
