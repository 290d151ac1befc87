//! The message ids and lanes that the presets derive. A release that changed one would
//! handle a redelivery again, or out of order.
//!
//! `vectors/ids-2.json` has a request for each rule and each fallback. Its ids were worked out from
//! `contributing/formats.md`, and it must never change. Its GitHub requests are for
//! `order_by_object`, and its Stripe requests for `tenant_by_account`.
//!
//! `vectors/ids-3.json` has what version 3 changed, by the message id of version 2. It was made in
//! the same way. `null` stands for an event that now gets a random id.

use std::collections::BTreeMap;
use std::error::Error;

use idempotency_guard::inbox::*;
use idempotency_guard::store::{LaneId, MessageId, QueueStore, StoredMessage};
use serde::Deserialize;

use super::presets::{Checks, SECRET, StandIn, TOPIC, key, paypal, preset};
use crate::support::{App, hex_hmac};

#[derive(Debug, Deserialize)]
struct Case {
    preset: String,
    headers: BTreeMap<String, String>,
    body: String,
    events: Vec<Identity>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
struct Identity {
    event_id: String,
    tenant: Option<String>,
    entity: Option<String>,
    id: String,
    lane: Option<String>,
}

#[derive(Deserialize)]
struct Change {
    event_id: String,
    id: String,
}

fn in_version_3(mut identity: Identity) -> Option<Identity> {
    let mut changes: BTreeMap<String, Option<Change>> =
        serde_json::from_str(include_str!("vectors/ids-3.json")).unwrap();
    if let Some(change) = changes.remove(&identity.id) {
        Change {
            event_id: identity.event_id,
            id: identity.id,
        } = change?;
    }
    Some(identity)
}

fn is_random(event_id: &str) -> bool {
    event_id.parse::<MessageId>().is_ok()
}

async fn receive(case: &Case) -> App {
    let signature = format!("sha256={}", hex_hmac(SECRET, &case.body));
    let mut headers = Vec::new();
    for (name, value) in &case.headers {
        headers.push((name.as_str(), value.as_str()));
    }
    let app = if case.preset == "github" {
        headers.push(("X-Hub-Signature-256", &signature));
        App::new(GitHub::new(SECRET).unwrap().order_by_object())
    } else {
        App::new(preset(&case.preset, Checks::Off))
    };
    let reply = app.post(&case.preset, &headers, &case.body).await;
    assert!(reply.status.is_success(), "{case:?}: {reply:?}");
    app
}

async fn identity(app: &App, message: StoredMessage) -> Identity {
    let labels = message.labels;
    let tenant = labels.tenant.as_deref();
    let lane_of = |entity| LaneId::derive("inbox", &labels.provider, tenant, entity);
    let lane = labels.entity.as_deref().map(lane_of);
    if let Some(lane) = lane {
        let head = app.store.lane_head("inbox", lane).await.unwrap();
        assert!(head.is_some(), "{labels:?} is stored in another lane");
    }
    Identity {
        event_id: labels.event_id,
        tenant: labels.tenant,
        entity: labels.entity,
        id: message.id.to_string(),
        lane: lane.map(|lane| hex::encode(lane.as_bytes())),
    }
}

#[tokio::test]
async fn each_rule_gives_the_pinned_id_and_lane() {
    let cases: Vec<Case> = serde_json::from_str(include_str!("vectors/ids-2.json")).unwrap();
    for case in cases {
        let app = receive(&case).await;
        let mut stored = Vec::new();
        for message in app.messages().await {
            stored.push(identity(&app, message).await);
        }
        assert_eq!(stored.len(), case.events.len(), "{}", case.body);
        stored.retain(|identity| !is_random(&identity.event_id));
        let mut pinned: Vec<_> = case.events.into_iter().filter_map(in_version_3).collect();
        // The events of different entities are stored in any order.
        stored.sort();
        pinned.sort();
        assert_eq!(stored, pinned, "{}: {}", case.preset, case.body);
    }
}

/// The key is a part of every id and lane.
#[tokio::test]
async fn each_preset_keeps_its_default_key() -> Result<(), Box<dyn Error>> {
    let url = "https://shop.example/webhooks";
    let ed25519 = key("standard-ed25519");
    let presets: [(&str, Provider); 22] = [
        ("adyen", Adyen::new("00")?.into()),
        ("cloudevents", CloudEvents::new(SECRET)?.into()),
        ("discord", Discord::new(key("discord"))?.into()),
        ("gitlab", GitLab::new(SECRET)?.into()),
        ("graph", MicrosoftGraph::new(SECRET)?.into()),
        ("hubspot", HubSpot::new(SECRET, url)?.into()),
        ("lemonsqueezy", LemonSqueezy::new(SECRET)?.into()),
        ("linear", Linear::new(SECRET)?.into()),
        ("mailgun", Mailgun::new(SECRET)?.into()),
        ("meta", Meta::new(SECRET, "token")?.into()),
        ("paddle", Paddle::new(SECRET)?.into()),
        ("paypal", paypal(StandIn::default()).into()),
        ("razorpay", Razorpay::new(SECRET)?.into()),
        ("sendgrid", SendGrid::new(key("sendgrid"))?.into()),
        ("shopify", Shopify::new(SECRET)?.into()),
        ("slack", Slack::new(SECRET)?.into()),
        (
            "sns",
            AwsSns::new(TOPIC)?.fetcher(StandIn::default()).into(),
        ),
        ("square", Square::new(SECRET, url)?.into()),
        (
            "standard-ed25519",
            StandardWebhooksEd25519::new(ed25519, "ep_1")?.into(),
        ),
        (
            "standard-ed25519",
            StandardWebhooksEd25519::v1a(ed25519)?.into(),
        ),
        ("twilio", Twilio::new(SECRET, url)?.into()),
        ("zoom", Zoom::new(SECRET)?.into()),
    ];
    for (name, provider) in presets {
        let app = App::new(provider);
        assert_eq!(app.post("other", &[], "{}").await.status, 404);
        let unsigned = app.post(name, &[], "{}").await;
        assert_ne!(unsigned.status, 404, "{name}");
    }
    Ok(())
}
