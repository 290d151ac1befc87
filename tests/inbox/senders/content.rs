//! Where a sender promises no id, any change makes an event new, unless it is to a listed member.

use bytes::Bytes;
use idempotency_guard::inbox::{Field, Webhook};
use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::{Value, json};

use super::presets::{Checks, preset};
use crate::support::App;

struct Sample {
    preset: &'static str,
    event: Value,
    /// Pointers to the members that change between tries.
    varying: &'static [&'static str],
    /// Makes a request's body of the event.
    body: fn(&Value) -> String,
}

fn samples() -> Vec<Sample> {
    let status = json!({
        "id": "wamid.1", "status": "read", "timestamp": "1", "recipient_id": "group",
        "recipient_type": "group", "recipient_participant_user_id": "PT.1",
    });
    let statuses = json!({
        "metadata": {"phone_number_id": "5"},
        "contacts": [{"user_id": "PT.1"}],
        "statuses": [status],
    });
    vec![
        Sample {
            preset: "adyen",
            event: json!({
                "pspReference": "card", "originalReference": "P1", "merchantReference": "o1",
                "eventCode": "RECURRING_CONTRACT", "success": "true", "merchantAccountCode": "Shop",
                "amount": {"value": 0, "currency": "EUR"}, "eventDate": "2031-03-01", "reason": "",
                "additionalData": {"hmacSignature": "c2ln", "shopperReference": "s1"},
            }),
            varying: &["/eventDate", "/additionalData/hmacSignature"],
            body: |item| {
                json!({"notificationItems": [{"NotificationRequestItem": item}]}).to_string()
            },
        },
        Sample {
            preset: "graph",
            event: json!({
                "changeType": "updated", "clientState": "s", "resource": "users/1/messages/2",
                "subscriptionId": "s1", "resourceData": {"@odata.etag": "W/1", "id": "2"},
            }),
            varying: &["/clientState"],
            body: |item| json!({"value": [item]}).to_string(),
        },
        Sample {
            preset: "hubspot",
            event: json!({
                "eventId": 1, "portalId": 62, "subscriptionType": "deal.propertyChange",
                "objectId": 8, "propertyValue": "won", "occurredAt": 5, "attemptNumber": 0,
            }),
            varying: &["/attemptNumber"],
            body: |item| json!([item]).to_string(),
        },
        Sample {
            preset: "linear",
            event: json!({
                "type": "Issue", "action": "update", "createdAt": "2031-03-01", "webhookTimestamp": 1,
                "data": {"id": "i1", "labelIds": ["a", "b"]},
            }),
            varying: &["/webhookTimestamp"],
            body: Value::to_string,
        },
        Sample {
            preset: "mailgun",
            event: json!({
                "Message-Id": "m", "recipient": "r", "subject": "s", "body-plain": "b",
                "timestamp": "1", "token": "t", "signature": "00",
            }),
            varying: &["/timestamp", "/token", "/signature"],
            body: as_form,
        },
        Sample {
            preset: "meta",
            event: json!({
                "object": "whatsapp_business_account",
                "entry": [{"id": "B1", "time": 1, "changes": [{"field": "messages", "value": statuses}]}],
            }),
            varying: &["/entry/0/time", "/entry/0/changes/0/value/contacts"],
            body: Value::to_string,
        },
        Sample {
            preset: "twilio",
            event: json!({"MessageSid": "SM1", "MessageStatus": "failed", "ErrorCode": "1", "To": "2"}),
            varying: &[],
            body: as_form,
        },
    ]
}

/// The samples' fields need no escaping.
fn as_form(fields: &Value) -> String {
    let fields = fields.as_object().unwrap().iter();
    let pairs = fields.map(|(name, value)| format!("{name}={}", value.as_str().unwrap()));
    pairs.collect::<Vec<_>>().join("&")
}

/// A pointer to each object and each plain value.
fn places(value: &Value, pointer: &str) -> Vec<String> {
    let below = |step: &str, child: &Value| places(child, &format!("{pointer}/{step}"));
    match value {
        Value::Object(members) => (members.iter())
            .flat_map(|(name, child)| below(name, child))
            .chain([pointer.to_owned()])
            .collect(),
        Value::Array(elements) => (elements.iter().enumerate())
            .flat_map(|(position, child)| below(&position.to_string(), child))
            .collect(),
        _ => vec![pointer.to_owned()],
    }
}

/// Changes a plain value, or gives an object a member that no preset knows.
fn changed(event: &Value, pointer: &str, text: &str) -> Value {
    let mut event = event.clone();
    match event.pointer_mut(pointer).unwrap() {
        Value::Object(members) => drop(members.insert(format!("new-{text}"), text.into())),
        Value::String(old) => old.push_str(text),
        other => *other = format!("new-{text}").into(),
    }
    event
}

async fn count_after(sample: &Sample, events: [&Value; 4]) -> usize {
    let app = App::new(preset(sample.preset, Checks::Off));
    for event in events {
        let reply = app.post(sample.preset, &[], (sample.body)(event)).await;
        assert!(reply.status.is_success(), "{reply:?}");
    }
    app.count().await
}

fn digest(varying: &[&str], body: impl Into<Bytes>) -> Option<String> {
    let webhook = Webhook::new(Default::default(), Default::default(), body.into());
    Field::content_without(varying.iter().copied()).read(&webhook)
}

fn any_object() -> impl Strategy<Value = Value> {
    let object_of = |values: BoxedStrategy<Value>| {
        prop::collection::vec(("[ab]", values), 0..3).prop_map(Value::from_iter)
    };
    let leaf = prop_oneof![
        any::<u8>().prop_map(Value::from),
        "[a,\"]{0,2}".prop_map(Value::from)
    ];
    let tree = leaf.prop_recursive(3, 24, 3, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            object_of(inner),
        ]
    });
    object_of(tree.boxed())
}

fn is_within(pointer: &str, listed: &[&str]) -> bool {
    listed
        .iter()
        .any(|one| pointer == *one || pointer.starts_with(&format!("{one}/")))
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(8))]

    #[test]
    fn a_change_to_any_unlisted_member_makes_a_presets_event_new(text in "[a-z0-9]{1,8}") {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        for sample in samples() {
            for pointer in places(&sample.event, "") {
                let other = changed(&sample.event, &pointer, &text);
                let deliveries = [&sample.event, &other, &other, &sample.event];
                let stored = runtime.block_on(count_after(&sample, deliveries));
                let expected = if is_within(&pointer, sample.varying) { 1 } else { 2 };
                prop_assert_eq!(stored, expected, "{} at {}", sample.preset, pointer);
            }
        }
    }
}

proptest! {
    #[test]
    fn the_digest_of_any_body_changes_with_exactly_the_members_that_are_not_listed(
        event in any_object(),
        listed in prop::collection::vec("/[ab](/[ab01]){0,2}", 0..3),
        place in any::<Index>(),
    ) {
        let listed: Vec<_> = listed.iter().map(String::as_str).collect();
        let places = places(&event, "");
        let pointer = place.get(&places);
        let other = changed(&event, pointer, "x");
        let is_same = digest(&listed, event.to_string()) == digest(&listed, other.to_string());
        prop_assert_eq!(is_same, is_within(pointer, &listed));
    }
}

#[test]
fn a_forms_digest_ignores_only_the_listed_fields_their_order_and_the_boundary() {
    let multipart = |boundary: &str, file: &str, end: &str| {
        let disposition = format!(r#"Content-Disposition: form-data; name="a"; filename="{file}""#);
        format!("--{boundary}\r\n{disposition}\r\n\r\n1\r\n--{boundary}{end}")
    };
    let of = |body: &str| digest(&["try"], body.to_owned());
    assert_eq!(of("a=1&b=2&try=1"), of("try=2&b=2&a=1"));
    assert_eq!(
        of(&multipart("x", "1.pdf", "--")),
        of(&multipart("y", "1.pdf", "--\r\n"))
    );
    assert_ne!(
        of(&multipart("x", "1.pdf", "--")),
        of(&multipart("x", "2.pdf", "--"))
    );
    assert_ne!(of("a=1&a=2"), of("a=2&a=1"));
    assert_ne!(of("<note>a+b</note>"), of("<note>a b</note>"));
    // The body's own digest then identifies the event.
    assert_eq!(of(&multipart("x", "1.pdf", "\r\ncut short")), None);
    assert_eq!(of(&"a&".repeat(10_000)), None);
}
