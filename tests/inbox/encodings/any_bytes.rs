//! Sends any bytes through inflating and decoding. The fuzz target `encodings` compiles this too.

use std::io::Write;

use bytes::Bytes;
use flate2::write::GzEncoder;
use http_body_util::Full;
use idempotency_guard::MemoryStore;
use idempotency_guard::inbox::{
    Field, GenericHmac, Inbox, Provider, Verifier, Webhook, WebhookError,
};
use idempotency_guard::store::{MessageFilter, QueueStore, async_trait};
use serde_json::Value;
use tower_service::Service;

const LIMIT: usize = 100_000;
const CHARSETS: [&str; 7] = [
    "utf-8",
    "iso-8859-1",
    "shift_jis",
    "gbk",
    "iso-2022-jp",
    "utf-16",
    "ibm037",
];

pub(crate) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

struct Anybody;

#[async_trait]
impl Verifier for Anybody {
    async fn verify(&self, _: &Webhook) -> Result<(), WebhookError> {
        Ok(())
    }
}

/// The first two bytes choose a charset and a way to send the rest: as a string of an event, plain
/// or gzipped, or as what follows gzip's magic number.
///
/// Nothing may panic, and the answer must be a 2xx or a 4xx. What is acknowledged must be readable.
pub(crate) fn check(input: &[u8]) {
    let [charset, way, rest @ ..] = input else {
        return;
    };
    let charset = CHARSETS[usize::from(*charset) % CHARSETS.len()];
    let event = [br#"{"type":"t","text":""#, rest, br#""}"#].concat();
    let (encoding, body, expected) = match way % 3 {
        0 => ("identity", event.clone(), Some(event)),
        1 => ("gzip", gzip(&event), Some(event)),
        _ => ("gzip", [b"\x1f\x8b", rest].concat(), None),
    };
    let request = http::Request::post("/any")
        .header(
            "content-type",
            format!("application/json; charset={charset}"),
        )
        .header("content-encoding", encoding)
        .body(Full::new(Bytes::from(body)))
        .unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .unwrap();
    runtime.block_on(send(request, expected));
}

async fn send(request: http::Request<Full<Bytes>>, expected: Option<Vec<u8>>) {
    let store = MemoryStore::new();
    let parser = GenericHmac::new("unused")
        .unwrap()
        .event_id(Field::json("id"));
    let inbox = Inbox::builder(store.clone())
        .provider(Provider::new("any", Anybody, parser))
        .max_request_body(LIMIT)
        .build()
        .unwrap();
    let Ok(response) = inbox.service().call(request).await;
    if response.status().is_client_error() {
        return;
    }
    assert_eq!(response.status(), 202);

    let page = store.list("inbox", &MessageFilter::new()).await.unwrap();
    let record = inbox.queue().get(page.messages[0].id).await.unwrap();
    let message = record.unwrap().message;
    assert!(message.payload().len() <= LIMIT);
    assert!(expected.is_none_or(|event| event == *message.payload()));
    if let Err(error) = message.json::<Value>() {
        // These are limits of `Value`, which a type that skips the member does not have.
        let error = error.to_string();
        let is_limit = error.contains("recursion limit") || error.contains("out of range");
        assert!(is_limit, "{error}");
    }
}
