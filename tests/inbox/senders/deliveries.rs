//! What each preset accepts, stores and answers.

use idempotency_guard::inbox::*;

use super::presets::{SECRET, Vector, key, names};
use super::{app_for, deliver};
use crate::support::App;

/// A vector, the status for it when new, a signed piece of its body, and its events.
const CASES: &[(&str, u16, &str, &[&str])] = &[
    (
        "adyen",
        200,
        "",
        &[
            "P1:AUTHORISATION:true:… AUTHORISATION true Shop P1",
            "P2:CAPTURE:true:… CAPTURE true Shop P1",
            "P2:CAPTURE:false:… CAPTURE false Shop P1",
        ],
    ),
    (
        "adyen.platform",
        200,
        "T1",
        &["sha256:… balancePlatform.transfer.created - - T1"],
    ),
    (
        "cloudevents",
        202,
        "",
        &["/shop é:1 order.paid - - /shop é:o1"],
    ),
    (
        "cloudevents.structured",
        202,
        "",
        &["/shop é:1 order.paid - - /shop é:o1"],
    ),
    (
        "discord",
        204,
        "2023",
        &["sha256:… ENTITLEMENT_CREATE - - -"],
    ),
    ("discord.interaction", 202, "77", &["77 interaction - - -"]),
    (
        "gitlab",
        200,
        "99",
        &["msg_1 merge_request open - merge_request:99"],
    ),
    (
        "graph",
        202,
        "vector",
        &["g1 created - t1 users/1/messages/2"],
    ),
    (
        "hubspot",
        200,
        "62",
        &["1:… deal.creation - 62 8", "1:… deal.creation - 62 9"],
    ),
    (
        "hubspot.retry",
        200,
        "62",
        &["1:… deal.creation - 62 8", "1:… deal.creation - 62 9"],
    ),
    (
        "lemonsqueezy",
        200,
        "orders",
        &["sha256:… order_created - - orders:1"],
    ),
    ("linear", 200, "i1", &["… Issue create o1 i1"]),
    ("mailgun", 200, "t1", &["m1:1700000000.5 delivered - - a@b"]),
    (
        "meta",
        200,
        "155",
        &[
            "wamid.1 messages message B1 155",
            "wamid.0:read:… messages status B1 wamid.0",
        ],
    ),
    ("paddle", 200, "txn", &["evt_1 transaction.paid - - txn_1"]),
    (
        "paypal",
        200,
        "C1",
        &["WH-1 PAYMENT.CAPTURE.COMPLETED - - C1"],
    ),
    (
        "razorpay",
        200,
        "acc_1",
        &["r1 payment.captured - acc_1 pay_1"],
    ),
    (
        "sendgrid",
        200,
        "s1",
        &["s1 processed - - m1", "sha256:… open - - -"],
    ),
    (
        "shopify",
        200,
        "8209",
        &["w1 orders/paid - a.myshopify.com 820982911946154508"],
    ),
    (
        "shopify.events",
        200,
        "8209",
        &["w1 Product update a.myshopify.com gid://shopify/Product/1"],
    ),
    ("slack", 200, "Ev1", &["Ev1 app_mention - T1 -"]),
    ("slack.command", 200, "T1", &["1.1 /deploy - T1 -"]),
    (
        "slack.interaction",
        200,
        "T1",
        &["2.2 block_actions - T1 -"],
    ),
    ("sns", 200, "n1", &["n1 Notification - - -"]),
    ("sns.sha256", 200, "n2", &["n2 Notification - - -"]),
    ("square", 200, "M1", &["e1 payment.updated - M1 p1"]),
    ("standard", 202, "ping", &["msg_1 unknown - - -"]),
    (
        "standard-ed25519",
        202,
        "user",
        &["msg_1 user.created - - -"],
    ),
    ("standard-v1a", 202, "user", &["msg_1 user.created - - -"]),
    (
        "stripe",
        202,
        "acct",
        &["evt_1 v2.core.account.updated - acct_1 -"],
    ),
    (
        "twilio",
        200,
        "SM1",
        &["SM1:delivered:… message.delivered - AC1 SM1"],
    ),
    ("twilio.json", 200, "done", &["token-2 unknown - - -"]),
    (
        "twilio.sha256",
        200,
        "SM1",
        &["token-1 message.delivered - AC1 SM1"],
    ),
    ("zoom", 200, "A1", &["sha256:… meeting.started - A1 85"]),
];

#[tokio::test]
async fn each_vector_is_stored_once_with_its_labels() {
    let deliveries = names()
        .into_iter()
        .filter(|name| !name.contains("handshake"));
    assert_eq!(deliveries.count(), CASES.len());
    for &(name, status, _, events) in CASES {
        let app = app_for(name);
        let first = deliver(&app, &Vector::named(name)).await;
        assert_eq!(first.status, status, "{name}: {first:?}");
        let again = deliver(&app, &Vector::named(name)).await;
        let is_discord = name.starts_with("discord");
        assert_eq!(
            again.status,
            if is_discord { status } else { 200 },
            "{name}"
        );
        assert_eq!(app.events().await, events, "{name}");
    }
}

#[tokio::test]
async fn a_changed_or_unsigned_request_is_refused_as_its_sender_expects() {
    for &(name, _, signed, _) in CASES.iter().filter(|case| !case.2.is_empty()) {
        let app = app_for(name);
        let genuine = Vector::named(name);
        let wants_401 = matches!(&*genuine.provider, "shopify" | "discord");
        let mut forgeries = vec![genuine.clone().replacing(signed, "1234")];
        if genuine
            .headers
            .keys()
            .any(|header| header != "Content-Type")
        {
            forgeries.push(Vector {
                headers: Default::default(),
                ..genuine
            });
        }
        for forgery in forgeries {
            let reply = deliver(&app, &forgery).await;
            assert_eq!(reply.status, if wants_401 { 401 } else { 400 }, "{name}");
        }
        assert_eq!(app.count().await, 0, "{name}");
    }
}

#[tokio::test]
async fn a_sender_that_reads_the_reply_gets_the_body_that_it_needs() {
    let twiml = r#"<?xml version="1.0" encoding="UTF-8"?><Response></Response>"#;
    for (name, content_type, body) in [
        ("twilio", "text/xml", twiml),
        ("adyen", "text/plain", "[accepted]"),
        ("slack.command", "text/plain", ""),
        ("discord", "application/json", ""),
        ("discord.interaction", "application/json", ""),
        ("cloudevents", "text/plain", ""),
    ] {
        let reply = deliver(&app_for(name), &Vector::named(name)).await;
        assert_eq!(reply.headers["content-type"], content_type);
        assert_eq!(reply.text(), body);
    }
}

#[tokio::test]
async fn by_default_a_preset_that_checks_the_time_refuses_an_old_request()
-> Result<(), Box<dyn std::error::Error>> {
    let url = "https://shop.example/webhooks/hubspot";
    let presets: [(&str, Provider); 7] = [
        ("slack", Slack::new(SECRET)?.into()),
        ("paddle", Paddle::new(SECRET)?.into()),
        ("hubspot", HubSpot::new(SECRET, url)?.into()),
        ("linear", Linear::new(SECRET)?.into()),
        ("mailgun", Mailgun::new(SECRET)?.into()),
        ("gitlab", GitLab::new("whsec_dmVjdG9y")?.into()),
        (
            "standard-ed25519",
            StandardWebhooksEd25519::new(key("standard-ed25519"), "ep_1")?.into(),
        ),
    ];
    for (name, provider) in presets {
        deliver(&App::new(provider), &Vector::named(name))
            .await
            .assert_invalid("too old");
    }
    Ok(())
}

#[tokio::test]
async fn a_v2a_signature_for_another_endpoint_is_refused() {
    let provider = StandardWebhooksEd25519::new(key("standard-ed25519"), "ep_2").unwrap();
    let reply = deliver(&App::new(provider), &Vector::named("standard-ed25519")).await;
    reply.assert_invalid("does not match");
}

#[tokio::test]
async fn adyen_stores_the_genuine_items_of_a_batch_and_asks_for_it_again() {
    let amount = r#""merchantReference":"a:999:EUR","amount":{"value":1,"currency":"EUR"}"#;
    // It makes the same signed text.
    let shifted = r#""merchantReference":"a","amount":{"value":999,"currency":"EUR:1:EUR"}"#;
    for (old, new, cause) in [
        (r#""value":1"#, r#""value":2"#, "does not match"),
        (amount, shifted, "`amount.currency` member is malformed"),
        (
            r#""P1""#,
            r#""P1","originalReference":{}"#,
            "`originalReference` member is malformed",
        ),
    ] {
        let app = app_for("adyen");
        deliver(&app, &Vector::named("adyen").replacing(old, new))
            .await
            .assert_invalid(cause);
        assert_eq!(app.count().await, 2);
        assert_eq!(deliver(&app, &Vector::named("adyen")).await.status, 200);
        assert_eq!(app.count().await, 3);
    }
}

#[tokio::test]
async fn gitlab_takes_a_bare_secret_token_too() {
    let app = App::new(GitLab::new("plain").unwrap());
    for (token, status) in [("plai", 400), ("plain,x", 400), ("", 400), ("plain", 200)] {
        let headers = [("X-Gitlab-Token", token), ("Idempotency-Key", "k1")];
        let reply = app
            .post(
                "gitlab",
                &headers,
                r#"{"object_kind":"push","project":{"id":4}}"#,
            )
            .await;
        assert_eq!(reply.status, status, "{token}");
    }
    assert_eq!(app.events().await, ["k1 push - - 4"]);
}

#[tokio::test]
async fn cloudevents_takes_its_token_in_either_place_and_names_a_format_that_it_cannot_read() {
    let app = app_for("cloudevents");
    let structured = Vector::named("cloudevents.structured");
    let wrong = structured
        .clone()
        .with_header("Authorization", "Bearer other");
    assert_eq!(deliver(&app, &wrong).await.status, 401);
    for content_type in ["application/cloudevents+avro", "application/json"] {
        let unknown = structured.clone().with_header("content-type", content_type);
        assert_eq!(deliver(&app, &unknown).await.status, 415);
    }
    let without_id = Vector::named("cloudevents").with_header("ce-id", "");
    deliver(&app, &without_id)
        .await
        .assert_invalid("event id is missing");

    let mut in_query = structured;
    in_query.headers.remove("Authorization");
    in_query.query = "access_token=vector".into();
    assert_eq!(deliver(&app, &in_query).await.status, 202);
}

#[test]
fn a_malformed_key_is_refused_by_name() {
    let errors = [
        (Adyen::new("not hex").err(), "secret"),
        (Shopify::new(" ").err(), "secret"),
        (Meta::new("secret", "").err(), "verify_token"),
        (Discord::new("abcd").err(), "public_key"),
        (Discord::new(key("sendgrid")).err(), "public_key"),
        (SendGrid::new(key("discord")).err(), "public_key"),
        (
            StandardWebhooksEd25519::new(key("discord"), "ep").err(),
            "public_key",
        ),
        (
            StandardWebhooksEd25519::new(key("standard-ed25519"), "a.b").err(),
            "endpoint_id",
        ),
        (PayPal::new("").err(), "webhook_id"),
        (AwsSns::new("orders").err(), "topic_arn"),
        (
            AwsSns::new("arn:aws:sns:a.example/:1:orders").err(),
            "topic_arn",
        ),
    ];
    for (error, field) in errors {
        assert_eq!(error.map(|error| error.field()), Some(field));
    }
}
