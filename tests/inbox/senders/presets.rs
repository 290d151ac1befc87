//! The vectors, and each preset set up to accept them. The fuzz target `senders` compiles this too.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Request, Uri};
use idempotency_guard::inbox::*;
use idempotency_guard::store::async_trait;
use serde_json::Value;

pub(crate) const SECRET: &str = "vector";
pub(crate) const TOPIC: &str = "arn:aws:sns:eu-west-1:123456789012:orders";
const BASE64_SECRET: &str = "whsec_dmVjdG9y";
/// The vectors were signed long ago.
const ANY_AGE: Duration = Duration::MAX;

static FILE: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("vectors/requests.json")).unwrap());

/// A public key or certificate from the vectors.
pub(crate) fn key(name: &str) -> &'static str {
    FILE["keys"][name].as_str().unwrap()
}

/// Each is a provider's key, and perhaps a dot and a variant.
pub(crate) fn names() -> Vec<&'static str> {
    let requests = FILE["requests"].as_object().unwrap();
    requests.keys().map(String::as_str).collect()
}

#[derive(Clone)]
pub(crate) struct Vector {
    pub(crate) provider: String,
    pub(crate) query: String,
    pub(crate) headers: BTreeMap<String, String>,
    pub(crate) body: Vec<u8>,
    /// What the sender's package answered, if it answers handshakes.
    pub(crate) answer: Value,
}

impl Vector {
    pub(crate) fn named(name: &str) -> Self {
        let request = &FILE["requests"][name];
        Self {
            provider: name.split('.').next().unwrap().to_owned(),
            query: request["query"].as_str().unwrap().to_owned(),
            headers: serde_json::from_value(request["headers"].clone()).unwrap(),
            body: request["body"].as_str().unwrap().into(),
            answer: request["answer"].clone(),
        }
    }

    pub(crate) fn with_header(mut self, name: &str, value: &str) -> Self {
        self.headers.insert(name.to_owned(), value.to_owned());
        self
    }

    /// Replaces the first `old` in the body, which must have one.
    pub(crate) fn replacing(mut self, old: &str, new: &str) -> Self {
        let body = String::from_utf8(self.body).unwrap();
        assert!(body.contains(old), "{body} lacks {old}");
        self.body = body.replacen(old, new, 1).into();
        self
    }

    /// Leaves out a query or header that HTTP cannot carry.
    pub(crate) fn request(&self) -> Request<Bytes> {
        let path = format!("/webhooks/{}", self.provider);
        let with_query = format!("{path}?{}", self.query).parse::<Uri>();
        let mut request = match with_query {
            Ok(uri) if !self.query.is_empty() => Request::post(uri),
            _ => Request::post(path),
        };
        for (name, value) in &self.headers {
            if let Ok(value) = HeaderValue::from_bytes(value.as_bytes()) {
                request = request.header(name, value);
            }
        }
        request.body(self.body.clone().into()).unwrap()
    }
}

/// Stands in for a sender's hosts, and notes what was asked of them.
#[derive(Clone, Default)]
pub(crate) struct StandIn {
    /// Without one, the hosts are down.
    pub(crate) answer: Arc<Mutex<Option<&'static str>>>,
    pub(crate) asked: Arc<Mutex<Vec<String>>>,
}

impl StandIn {
    pub(crate) fn serving(certificate: &str) -> Self {
        Self {
            answer: Arc::new(Mutex::new(Some(key(certificate)))),
            asked: Arc::default(),
        }
    }
}

#[async_trait]
impl CertificateFetcher for StandIn {
    async fn get(&self, url: &Uri) -> Result<Bytes, Box<dyn Error + Send + Sync>> {
        self.asked.lock().unwrap().push(url.to_string());
        let answer = *self.answer.lock().unwrap();
        Ok(answer.ok_or("down")?.into())
    }
}

pub(crate) fn paypal(hosts: StandIn) -> PayPal {
    PayPal::new("hook-1").unwrap().fetcher(hosts)
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Checks {
    On,
    /// Every request counts as signed, so that any body reaches the parser.
    Off,
}

struct TrustAll(Protocol);

#[async_trait]
impl Verifier for TrustAll {
    async fn verify(&self, _: &Webhook) -> Result<(), WebhookError> {
        Ok(())
    }

    fn protocol(&self) -> Protocol {
        self.0.clone()
    }
}

impl Checks {
    fn on(self, key: &str, preset: impl Verifier + Parser + Clone) -> Provider {
        match self {
            Self::On => Provider::new(key, preset.clone(), preset),
            Self::Off => Provider::new(key, TrustAll(preset.protocol()), preset),
        }
    }
}

/// The preset for the named vector.
pub(crate) fn preset(name: &str, checks: Checks) -> Provider {
    try_preset(name.split('.').next().unwrap(), checks).unwrap()
}

fn try_preset(name: &str, checks: Checks) -> Result<Provider, Box<dyn Error>> {
    let url = format!("https://shop.example/webhooks/{name}");
    let ed25519 = key("standard-ed25519");
    Ok(match name {
        "adyen" => checks.on(name, Adyen::new("00")?.secret(hex::encode(SECRET))?),
        "cloudevents" => checks.on(name, CloudEvents::new(SECRET)?),
        "discord" => checks.on(name, Discord::new(key(name))?),
        "gitlab" => checks.on(name, GitLab::new(BASE64_SECRET)?.tolerance(ANY_AGE)),
        "graph" => checks.on(name, MicrosoftGraph::new("old")?.secret(SECRET)?),
        "hubspot" => checks.on(name, HubSpot::new(SECRET, url)?.tolerance(ANY_AGE)),
        "lemonsqueezy" => checks.on(name, LemonSqueezy::new(SECRET)?),
        "linear" => checks.on(name, Linear::new(SECRET)?.tolerance(ANY_AGE)),
        "mailgun" => checks.on(name, Mailgun::new(SECRET)?.tolerance(ANY_AGE)),
        "meta" => checks.on(name, Meta::new(SECRET, "token")?),
        "paddle" => checks.on(name, Paddle::new(SECRET)?.tolerance(ANY_AGE)),
        "paypal" => checks.on(name, paypal(StandIn::serving(name))),
        "razorpay" => checks.on(name, Razorpay::new("new")?.secret("vector\n")?),
        "sendgrid" => checks.on(name, SendGrid::new(key(name))?),
        "shopify" => checks.on(name, Shopify::new(SECRET)?),
        "slack" => checks.on(name, Slack::new(SECRET)?.tolerance(ANY_AGE)),
        "sns" => checks.on(name, AwsSns::new(TOPIC)?.fetcher(StandIn::serving(name))),
        "square" => checks.on(name, Square::new(SECRET, url)?),
        "standard" => checks.on(
            name,
            StandardWebhooks::new(BASE64_SECRET)?.tolerance(ANY_AGE),
        ),
        "standard-ed25519" => checks.on(
            name,
            StandardWebhooksEd25519::new(ed25519, "ep_1")?.tolerance(ANY_AGE),
        ),
        "standard-v1a" => checks.on(
            name,
            StandardWebhooksEd25519::v1a(ed25519)?.tolerance(ANY_AGE),
        ),
        "stripe" => checks.on(
            name,
            Stripe::new(SECRET)?.tenant_by_account().tolerance(ANY_AGE),
        ),
        "twilio" => checks.on(name, Twilio::new("old", url)?.secret(SECRET)?),
        "zoom" => checks.on(name, Zoom::new("newer")?.secret(SECRET)?),
        _ => return Err(format!("no preset for {name}").into()),
    })
}
