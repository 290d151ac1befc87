//! CloudEvents 1.0 over HTTP, with its webhook specification.

use async_trait::async_trait;
use http::header::ALLOW;
use http::{HeaderName, HeaderValue, Method, StatusCode};
use percent_encoding::percent_decode_str;

use super::preset::preset;
use super::rules::{EarlierRules, Rules};
use crate::ConfigError;
use crate::inbox::contract::{
    Batch, Handshake, HandshakeReply, ParsedEvent, Parser, Protocol, Replies, Verifier,
    WebhookError,
};
use crate::inbox::request::{Field, Webhook};
use crate::inbox::signature::{SignatureAlgorithm, SignatureScheme};

const STRUCTURED: &str = "application/cloudevents+json";
const BATCHED: &str = "application/cloudevents-batch+json";
const ALLOWED_ORIGIN: HeaderName = HeaderName::from_static("webhook-allowed-origin");
const ALLOWED_RATE: HeaderName = HeaderName::from_static("webhook-allowed-rate");

/// A sender of CloudEvents, under the key `cloudevents`. It answers 202 or 200 with no body, 401 to
/// a wrong token, and 415 to a format other than JSON.
///
/// ```
/// use idempotency_guard::inbox::CloudEvents;
///
/// let provider = CloudEvents::new("access token")?.allow_origin("eventgrid.azure.net");
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// It takes binary, structured and batched requests. The id is `source` with `id`, the type `type`,
/// and the entity `source` with `subject`. In binary mode the payload is the event's data, and its
/// `ce-` headers are stored with it as they were sent.
///
/// Nothing is signed. The token comes as `Authorization: Bearer` or as `?access_token=`, where
/// proxies may log it.
#[derive(Clone, Debug)]
pub struct CloudEvents {
    scheme: SignatureScheme,
    origins: Vec<String>,
    rules: Rules,
}

impl CloudEvents {
    /// Takes the access token that you gave the sender. Make it long and random.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(token: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let offered = Field::from_fn(bearer_token).or(Field::query("access_token"));
        let scheme = SignatureScheme::new(SignatureAlgorithm::SharedToken, token, offered)?;
        let array = Batch::array();
        let batch = Batch::limited(move |webhook, most| match media_type(webhook).as_str() {
            BATCHED => (array.split)(webhook, most),
            _ => Ok(None),
        });
        // Knative's broker takes a body that is not a CloudEvent for a failure.
        let replies = Replies::new()
            .refused(StatusCode::UNAUTHORIZED)
            .body("text/plain", "");
        let with_quotes = ["source", "id"].map(|name| attribute_by(name, str::to_owned));
        let rules = Rules {
            // The specification requires this pair to be unique for each distinct event.
            event_id: Field::join([attribute("source"), attribute("id")]),
            earlier: EarlierRules::read_id(Field::join(with_quotes)),
            event_type: attribute("type"),
            entity: Field::join([attribute("source"), attribute("subject")]),
            protocol: Protocol::replying(replies).batch(batch),
            ..Rules::new("cloudevents")
        };
        Ok(Self {
            scheme,
            origins: Vec::new(),
            rules,
        })
    }

    /// Consents to deliveries from this `WebHook-Request-Origin`, when a sender asks with OPTIONS.
    /// Call it once for each. Default: any origin, whose deliveries still need the token.
    #[must_use]
    pub fn allow_origin(mut self, origin: impl Into<String>) -> Self {
        self.origins.push(origin.into());
        self
    }
}

preset!(CloudEvents: secret);

#[async_trait]
impl Verifier for CloudEvents {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        self.scheme
            .check(webhook)
            .map_err(|_| WebhookError::invalid("The access token is missing or wrong."))
    }

    fn protocol(&self) -> Protocol {
        let origins = self.origins.clone();
        let validation =
            Handshake::unsigned(Method::OPTIONS, move |webhook| consent(&origins, webhook));
        self.rules.protocol.clone().handshake(validation)
    }
}

impl Parser for CloudEvents {
    fn parse(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError> {
        if webhook.is_item() {
            return self.rules.apply(webhook);
        }
        let is_binary = is_binary(webhook);
        let is_known = if is_binary {
            binary_headers(webhook).next().is_some()
        } else {
            matches!(media_type(webhook).as_str(), STRUCTURED | BATCHED)
        };
        if !is_known {
            return Err(WebhookError::unsupported(
                "The request is not a CloudEvent in binary or JSON form.",
            ));
        }
        // In binary mode, different events can have the same body.
        for name in ["id", "source"] {
            if attribute(name).find(webhook).is_none() {
                return Err(WebhookError::missing(&format!("event {name}")));
            }
        }
        let mut event = self.rules.apply(webhook)?;
        if is_binary {
            event.headers = binary_headers(webhook).collect();
        }
        Ok(event)
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.rules.check()
    }
}

fn media_type(webhook: &Webhook) -> String {
    let value = webhook.header("content-type").unwrap_or_default();
    let essence = value.split(';').next().unwrap_or_default();
    essence.trim().to_ascii_lowercase()
}

fn is_binary(webhook: &Webhook) -> bool {
    !media_type(webhook).starts_with("application/cloudevents")
}

fn binary_headers(webhook: &Webhook) -> impl Iterator<Item = (String, String)> {
    let own = webhook
        .headers()
        .iter()
        .filter(|(name, _)| name.as_str().starts_with("ce-"));
    own.map(|(name, value)| {
        (
            name.to_string(),
            String::from_utf8_lossy(value.as_bytes()).into_owned(),
        )
    })
}

/// An attribute has the same value in every mode, so an event is a duplicate whichever way it
/// comes.
fn attribute(name: &str) -> Field {
    attribute_by(name, unquote)
}

/// `prepare` is applied to a header before its percent-encoding is undone.
fn attribute_by(name: &str, prepare: fn(&str) -> String) -> Field {
    let member = Field::json(name);
    let header = format!("ce-{name}");
    Field::from_fn(move |webhook| {
        if !is_binary(webhook) {
            return member.read(webhook);
        }
        let encoded = prepare(webhook.header(&header)?);
        let decoded = percent_decode_str(&encoded).decode_utf8();
        Some(decoded.as_deref().unwrap_or(&encoded).to_owned())
    })
}

/// The contents of a value that is one quoted string. Quotes anywhere else stay, or two ids could
/// become one.
fn unquote(value: &str) -> String {
    let Some(quoted) = value.strip_prefix('"') else {
        return value.to_owned();
    };
    let mut contents = String::new();
    let mut rest = quoted.chars();
    while let Some(character) = rest.next() {
        match character {
            '"' if rest.as_str().is_empty() => return contents,
            '"' => break,
            '\\' => contents.extend(rest.next()),
            _ => contents.push(character),
        }
    }
    value.to_owned()
}

fn bearer_token(webhook: &Webhook) -> Option<String> {
    let (kind, token) = webhook.header("authorization")?.trim().split_once(' ')?;
    kind.eq_ignore_ascii_case("Bearer")
        .then(|| token.to_owned())
}

fn consent(origins: &[String], webhook: &Webhook) -> Result<Option<HandshakeReply>, WebhookError> {
    let Some(origin) = webhook.headers().get("webhook-request-origin") else {
        return Ok(None);
    };
    let is_listed = origins
        .iter()
        .any(|allowed| allowed.as_bytes().eq_ignore_ascii_case(origin.as_bytes()));
    if !origins.is_empty() && !is_listed {
        return Err(WebhookError::invalid(
            "Deliveries from this origin are not wanted.",
        ));
    }
    let reply = HandshakeReply::text("")
        .header(ALLOW, HeaderValue::from_static("POST, OPTIONS"))
        .header(ALLOWED_ORIGIN, origin.clone())
        .header(ALLOWED_RATE, HeaderValue::from_static("*"));
    Ok(Some(reply))
}

#[cfg(feature = "testing")]
mod signing {
    use super::*;
    use crate::inbox::contract::Sign;

    impl Sign for CloudEvents {
        fn sign_webhook(&self, webhook: Webhook) -> Result<Webhook, WebhookError> {
            let in_header = self
                .scheme
                .clone()
                .signature(Field::header("Authorization"));
            in_header.prefix("Bearer ").sign_webhook(webhook)
        }
    }
}
