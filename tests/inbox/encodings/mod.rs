//! Whatever is acknowledged can be read, however it was compressed or spelt.

mod any_bytes;
mod gzip;
mod text;

use proptest::prelude::*;

use crate::support::{App, Reply, SECRET, hex_hmac};

/// Sends `body` to the generic provider, with the signature of `signed`.
async fn post(app: &App, header: (&str, &str), body: &[u8], signed: &[u8]) -> Reply {
    let signature = hex_hmac(SECRET, signed);
    let headers = [("X-Signature-256", &*signature), header];
    app.post("generic", &headers, body).await
}

/// What a handler reads of each stored message.
async fn read_all(app: &App) -> Vec<serde_json::Value> {
    let mut events = Vec::new();
    for stored in app.messages().await {
        let record = app.inbox.queue().get(stored.id).await.unwrap().unwrap();
        events.push(record.message.json().unwrap());
    }
    events
}

#[track_caller]
fn assert_refused_by_name(reply: &Reply, name: &str) {
    assert_eq!(reply.status, 415, "{reply:?}");
    assert!(reply.text().contains(&format!("`{name}`")), "{reply:?}");
}

fn piece_of_text() -> impl Strategy<Value = Vec<u8>> {
    let escapes = [
        r"\ud83d", r"\ude00", r"\\", r"\u0041", r#"\""#, "é", "ud83d",
    ];
    prop_oneof![
        prop::sample::select(escapes.to_vec()).prop_map(Vec::from),
        (0x20..=0xff_u8).prop_map(|byte| vec![byte]),
    ]
}

proptest! {
    #[test]
    fn any_text_is_refused_or_readable(
        choices: [u8; 2],
        pieces in prop::collection::vec(piece_of_text(), 0..8),
    ) {
        any_bytes::check(&[&choices[..], &pieces.concat()].concat());
    }
}
