//! A retry is a duplicate, and two different events never are.

use idempotency_guard::inbox::{Linear, Mailgun};
use serde_json::{Value, json};

use super::presets::{Checks, SECRET, Vector, preset};
use super::{app_for, deliver};
use crate::support::{App, hex_hmac, now};

/// Posts `bodies` to a preset that takes them all as signed.
pub(super) async fn receive(name: &str, bodies: &[Value]) -> App {
    let app = App::new(preset(name, Checks::Off));
    for body in bodies {
        let reply = app.post(name, &[], body.to_string()).await;
        assert!(reply.status.is_success(), "{reply:?}");
    }
    app
}

pub(super) async fn payloads(app: &App) -> Vec<Value> {
    let messages = app.messages().await;
    messages
        .iter()
        .map(|message| serde_json::from_slice(&message.payload).unwrap())
        .collect()
}

#[tokio::test]
async fn hubspots_retry_is_a_duplicate_although_its_body_differs() {
    let app = app_for("hubspot");
    deliver(&app, &Vector::named("hubspot")).await;
    let reply = deliver(&app, &Vector::named("hubspot.retry")).await;
    assert_eq!(reply.json()["duplicates"], 2);
    // The id is stored, so it must never change.
    let digest = "1d3b4b4954b57d15acd26f9aa37035b5b03b0ed7e04f48e295182c5675dc9901";
    assert_eq!(
        app.messages().await[0].labels.event_id,
        format!("1:{digest}")
    );
}

#[tokio::test]
async fn two_shopify_topics_of_one_merchant_action_are_two_events() {
    let app = app_for("shopify");
    deliver(&app, &Vector::named("shopify")).await;
    deliver(
        &app,
        &Vector::named("shopify").with_header("X-Shopify-Webhook-Id", "w2"),
    )
    .await;
    assert_eq!(app.count().await, 2);
}

#[tokio::test]
async fn linears_last_retry_is_taken_and_no_header_makes_it_new() {
    let app = App::new(Linear::new(SECRET).unwrap());
    let post = async |age: u64, delivery: &str| {
        let time = (now() - age) * 1000;
        let body =
            json!({"type": "Issue", "data": {"id": 1}, "webhookTimestamp": time}).to_string();
        let signature = hex_hmac(SECRET, &body);
        let headers = [
            ("Linear-Signature", &*signature),
            ("Linear-Delivery", delivery),
        ];
        app.post("linear", &headers, body).await
    };
    let last_retry = 60 + 3600 + 6 * 3600;
    assert_eq!(post(last_retry, "d1").await.json()["wasDuplicate"], false);
    assert_eq!(post(last_retry, "d2").await.json()["wasDuplicate"], true);
    assert_eq!(post(0, "d1").await.json()["wasDuplicate"], true);
    post(9 * 3600, "d1").await.assert_invalid("too old");
}

#[tokio::test]
async fn a_cloudevent_is_the_same_event_in_every_mode_and_another_from_another_source() {
    let app = app_for("cloudevents");
    let structured = Vector::named("cloudevents.structured");
    assert_eq!(
        deliver(&app, &Vector::named("cloudevents")).await.status,
        202
    );
    assert_eq!(deliver(&app, &structured).await.status, 200);

    let elsewhere = structured.clone().replacing("/shop", "/bank");
    let mut batch = structured.with_header(
        "content-type",
        "application/cloudevents-batch+json; charset=utf-8",
    );
    batch.body = [b"[", &batch.body[..], b",", &elsewhere.body, b"]"].concat();
    assert_eq!(deliver(&app, &batch).await.status, 202);
    assert_eq!(app.count().await, 2);

    let id = app.messages().await[0].id;
    let binary = app.inbox.queue().get(id).await.unwrap().unwrap().message;
    assert_eq!(binary.header("ce-specversion"), Some("1.0"));
    assert_eq!(binary.header("authorization"), None);
}

#[tokio::test]
async fn graph_never_drops_a_change_that_it_cannot_tell_from_the_last() {
    let versioned = |etag| json!({"changeType": "updated", "resourceData": {"@odata.etag": etag}});
    let drive = json!({"changeType": "updated", "resource": "drives/1/root"});
    let member = json!({"changeType": "created", "resource": "teams('t')/members('m')"});
    let tagged = json!({"changeType": "deleted", "resourceData": {"@odata.etag": "1"}});
    for (items, expected) in [
        ([member.clone(), member], 2),
        ([tagged.clone(), tagged], 2),
        ([versioned("1"), versioned("1")], 1),
        ([versioned("1"), versioned("2")], 2),
        (
            [
                json!({"changeType": "deleted"}),
                json!({"changeType": "deleted"}),
            ],
            2,
        ),
        (
            [
                json!({"lifecycleEvent": "missed"}),
                json!({"lifecycleEvent": "missed"}),
            ],
            2,
        ),
        ([drive.clone(), drive], 2),
    ] {
        let app = receive("graph", &items.clone().map(|item| json!({"value": [item]}))).await;
        assert_eq!(app.count().await, expected, "{items:?}");
    }
}

#[tokio::test]
async fn graphs_client_state_is_not_stored() {
    let app = app_for("graph");
    deliver(&app, &Vector::named("graph")).await;
    let payload = &payloads(&app).await[0];
    assert_eq!(payload["clientState"], Value::Null);
    assert_eq!(payload["id"], "g1");
}

#[tokio::test]
async fn each_whatsapp_message_keeps_its_envelope_and_its_own_contact() {
    let delivery = |people: &[&str]| {
        let contacts: Vec<_> = people.iter().map(|id| json!({"wa_id": id})).collect();
        let messages: Vec<_> = people
            .iter()
            .map(|id| json!({"id": id, "from": id}))
            .collect();
        let value = json!({"metadata": {"n": 1}, "contacts": contacts, "messages": messages});
        let entry = json!({"id": "B1", "changes": [{"field": "messages", "value": value}]});
        json!({"object": "whatsapp_business_account", "entry": [entry]})
    };
    let app = receive("meta", &[delivery(&["a", "b"]), delivery(&["b", "c"])]).await;
    assert_eq!(
        payloads(&app).await,
        ["a", "b", "c"].map(|person| delivery(&[person]))
    );
}

#[tokio::test]
async fn metas_other_events_are_split_and_none_is_dropped() {
    let delivery = |time| {
        let messaging = json!([
        {"message": {"mid": "m1"}},
        {"message": {"mid": "m1", "is_deleted": true}},
        {"read": {"watermark": 1}},
        ]);
        let changes = json!([{"field": "feed", "value": 1}, {"field": "feed", "value": {}}]);
        let entries = json!([
        {"id": "P1", "time": time, "messaging": messaging},
        {"id": "P2", "changes": changes},
        {"id": "P3", "changed_fields": ["name"]},
        7,
        ]);
        json!({"object": "page", "entry": entries})
    };
    let app = receive("meta", &[delivery(1), delivery(2)]).await;
    assert_eq!(
        app.events().await,
        [
            "m1 messaging - P1 -",
            "… messaging - P1 -",
            "… messaging - P1 -",
            "sha256:… feed - P2 -",
            "sha256:… feed - P2 -",
            "sha256:… page - P3 -",
            "sha256:… page - - -"
        ]
    );
}

#[tokio::test]
async fn a_mailgun_token_is_good_for_one_event_and_its_retries() {
    let app = App::new(Mailgun::new(SECRET).unwrap());
    let time = now().to_string();
    let post = async |token: &str, id: &str, day: u64| {
        let signed = hex_hmac(SECRET, format!("{time}{token}"));
        // A subaccount's event, of which only the parent's key is known here.
        let signature = json!({
            "timestamp": time,
            "token": token,
            "signature": "00".repeat(32),
            "parent-signature": signed,
        });
        let event = json!({"id": id, "event": "opened", "timestamp": day * 86_400});
        let body = json!({"signature": signature, "event-data": event});
        app.post("mailgun", &[], body.to_string()).await
    };
    assert_eq!(post("t1", "a", 1).await.json()["wasDuplicate"], false);
    assert_eq!(post("t1", "a", 1).await.json()["wasDuplicate"], true);
    assert_eq!(post("t2", "a", 1).await.json()["wasDuplicate"], true);
    post("t1", "forged", 1)
        .await
        .assert_invalid("already been used");
    assert_eq!(post("t3", "a", 2).await.json()["wasDuplicate"], false);
}

#[tokio::test]
async fn mailgun_takes_a_routes_mail_in_either_kind_of_form() {
    let signature = hex_hmac(SECRET, "1t");
    let fields = [
        ("timestamp", "1"),
        ("token", "t"),
        ("signature", &signature),
        ("Message-Id", "m"),
        ("recipient", "r"),
    ];
    let url_encoded = fields
        .map(|(name, value)| format!("{name}={value}"))
        .join("&");
    let multipart = |boundary| {
        let part = |(name, value)| {
            let disposition = format!(r#"form-data; filename="token"; name="{name}""#);
            format!("--{boundary}\r\nContent-Disposition: {disposition}\r\n\r\n{value}\r\n")
        };
        format!("{}--{boundary}--\r\n", fields.map(part).concat())
    };
    for tries in [
        [multipart("a"), multipart("b")],
        [url_encoded.clone(), url_encoded],
    ] {
        let app = app_for("mailgun");
        for body in tries {
            assert_eq!(app.post("mailgun", &[], body).await.status, 200);
        }
        assert_eq!(app.events().await, ["m:r:… route - - -"]);
    }
}

#[tokio::test]
async fn a_whatsapp_message_is_kept_after_the_notice_that_stood_in_for_it() {
    let delivery = |message: Value| {
        let change = json!({"field": "messages", "value": {"messages": [message]}});
        json!({"entry": [{"id": "B1", "changes": [change]}]})
    };
    let notice = delivery(json!({"id": "m", "type": "unsupported", "errors": [{"code": 131060}]}));
    let message = delivery(json!({"id": "m", "type": "text"}));
    let app = receive("meta", &[notice.clone(), message.clone(), notice, message]).await;
    assert_eq!(app.count().await, 2);
}
