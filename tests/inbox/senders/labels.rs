//! The types, tenants and entities of events that do not have their sender's usual shape.

use base64::prelude::*;
use idempotency_guard::inbox::Twilio;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::identity::{payloads, receive};
use super::presets::{Checks, SECRET, preset};
use crate::support::{App, hmac};

async fn event_of(name: &str, headers: &[(&str, &str)], body: &str) -> String {
    let app = App::new(preset(name, Checks::Off));
    let reply = app.post(name, headers, body).await;
    assert!(reply.status.is_success(), "{reply:?}");
    app.events().await.concat()
}

fn whatsapp(value: Value) -> Value {
    json!({"entry": [{"id": "B1", "changes": [{"field": "messages", "value": value}]}]})
}

#[tokio::test]
async fn a_whatsapp_user_without_a_number_never_gets_another_persons_contact() {
    let [first, second] = ["PT.1", "PT.2"].map(|id| json!({"user_id": id, "wa_id": ""}));
    let delivery = whatsapp(json!({
        "contacts": [first, second],
        "messages": [
            {"id": "a", "from": "", "from_user_id": "PT.2"},
            {"id": "b", "from": "", "from_user_id": "PT.3"},
        ],
        "statuses": [
            {"id": "c", "status": "read", "recipient_user_id": "PT.1"},
            {"id": "d", "status": "read", "recipient_id": "g", "recipient_participant_user_id": "PT.2"},
        ],
    }));
    let app = receive("meta", &[delivery]).await;
    let mut found = Vec::new();
    for (message, payload) in app.messages().await.into_iter().zip(payloads(&app).await) {
        let contacts = payload["entry"][0]["changes"][0]["value"]["contacts"].clone();
        found.push((message.labels.entity.unwrap(), contacts));
    }
    found.sort_by(|one, other| one.0.cmp(&other.0));
    let expected = [
        ("PT.2", json!([second])),
        ("PT.3", json!([])),
        ("c", json!([first])),
        ("d", json!([second])),
    ];
    assert_eq!(
        found,
        expected.map(|(entity, contacts)| (entity.to_owned(), contacts))
    );
}

#[tokio::test]
async fn an_event_is_ordered_by_what_it_is_about() {
    let link = json!({"payment_link": {"entity": {"id": "it"}}});
    for (name, event) in [
        (
            "meta",
            whatsapp(json!({"calls": [{"id": "it", "event": "connect"}]})),
        ),
        (
            "meta",
            whatsapp(json!({"message_echoes": [{"id": "m", "from": "1", "to": "it"}]})),
        ),
        (
            "meta",
            json!({"entry": [{"standby": [{"sender": {"id": "it"}}]}]}),
        ),
        (
            "paypal",
            json!({"event_type": "CUSTOMER.DISPUTE.CREATED", "resource": {"dispute_id": "it"}}),
        ),
        (
            "discord",
            json!({"type": 1, "event": {"type": "ENTITLEMENT_CREATE", "data": {"id": "it"}}}),
        ),
        (
            "razorpay",
            json!({"event": "payment_link.expired", "payload": link}),
        ),
    ] {
        let labels = event_of(name, &[], &event.to_string()).await;
        assert!(labels.ends_with(" it"), "{event}: {labels}");
    }
}

#[tokio::test]
async fn slacks_tenant_is_whoever_installed_the_app() {
    let event = |authorization: Value| {
        json!({"type": "t", "team_id": "TGUEST", "authorizations": [authorization]}).to_string()
    };
    let interaction = |payload: Value| format!("payload={payload}");
    let command = "command=t&team_id=T1&enterprise_id=E1&is_enterprise_install=";
    let view = json!({"app_installed_team_id": "T1"});
    for (body, tenant) in [
        (
            event(json!({"team_id": "T1", "enterprise_id": "E1", "is_enterprise_install": false})),
            "T1",
        ),
        (
            event(json!({"team_id": null, "enterprise_id": "E1", "is_enterprise_install": true})),
            "E1",
        ),
        (
            interaction(json!({"type": "t", "team": {"id": "TGUEST"}, "view": view})),
            "T1",
        ),
        (
            interaction(json!({"type": "t", "team": null, "enterprise": {"id": "E1"}})),
            "E1",
        ),
        (format!("{command}false"), "T1"),
        (format!("{command}true"), "E1"),
    ] {
        assert_eq!(
            event_of("slack", &[], &body).await,
            format!("sha256:… t - {tenant} -"),
            "{body}"
        );
    }
}

#[tokio::test]
async fn twilios_whatsapp_receipt_has_the_type_of_any_other_status() {
    let receipt = "MessageSid=SM1&MessageStatus=read&EventType=READ";
    assert_eq!(
        event_of("twilio", &[], receipt).await,
        "SM1:read:… message.read - - SM1"
    );
}

#[tokio::test]
async fn each_event_of_a_twilio_stream_is_kept_although_they_share_the_requests_token() {
    let url = "https://shop.example/webhooks/twilio";
    let app = App::new(Twilio::new(SECRET, url).unwrap().event_streams());
    let event =
        |id| json!({"id": id, "type": "sent", "data": {"accountSid": "AC1", "messageSid": "SM1"}});
    for (token, ids) in [("t1", ["EZ1", "EZ2"]), ("t2", ["EZ2", "EZ3"])] {
        let body = json!(ids.map(event)).to_string();
        let query = format!("?bodySHA256={}", hex::encode(Sha256::digest(&body)));
        let signature = BASE64_STANDARD.encode(hmac(SECRET, format!("{url}{query}").as_bytes()));
        let headers = [
            ("X-Twilio-Signature", &*signature),
            (
                "X-Twilio-Webhooks-Signature-Settings",
                "algorithm=HMAC_SHA256",
            ),
            ("I-Twilio-Idempotency-Token", token),
        ];
        assert_eq!(
            app.post(&format!("twilio{query}"), &headers, body)
                .await
                .status,
            200
        );
    }
    assert_eq!(
        app.events().await,
        [1, 2, 3].map(|n| format!("EZ{n}:… sent - AC1 SM1"))
    );
}

#[tokio::test]
async fn a_cloudevents_header_is_unquoted_only_if_it_is_one_quoted_string() {
    for (sent, id) in [
        (r#""a b""#, "a b"),
        (r#""a\"%C3%A9""#, "a\"é"),
        ("%22a%22", r#""a""#),
        (r#""a"b""#, r#""a"b""#),
        (r#""a\""#, r#""a\""#),
    ] {
        let headers = [
            ("ce-source", "/shop"),
            ("ce-id", sent),
            ("ce-type", r#""paid""#),
        ];
        assert_eq!(
            event_of("cloudevents", &headers, "{}").await,
            format!("/shop:{id} paid - - -")
        );
    }
}
