//! Requests that carry several events.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use idempotency_guard::inbox::{Batch, Inbox, ParsedEvent, Provider, Webhook, WebhookError};
use idempotency_guard::store::*;
use idempotency_guard::{MemoryStore, forward_store};
use serde_json::{Value, json};

use crate::support::{App, Reply, generic, send, signed};

fn batch_app() -> App {
    App::new(generic().batch(Batch::array()))
}

fn events(ids: std::ops::Range<usize>, entity: impl Fn(usize) -> Value) -> String {
    Value::from_iter(ids.map(|id| json!({"id": id, "type": "t", "entity": entity(id)}))).to_string()
}

fn counts(reply: &Reply) -> [u64; 3] {
    ["accepted", "duplicates", "ignored"].map(|name| reply.json()[name].as_u64().unwrap())
}

#[tokio::test]
async fn each_event_is_deduplicated_by_itself_and_stored_as_it_was_written() {
    let app = batch_app();
    let reply = app
        .generic(r#"[ {"id": 1, "type":"a"} , {"id":1,"type":"a"}, {"type":"b"} ]"#)
        .await;
    assert_eq!((reply.status.as_u16(), counts(&reply)), (202, [2, 1, 0]));
    let reply = app.generic(r#"[{"type":"b"},{"id":1,"type":"a"}]"#).await;
    assert_eq!((reply.status.as_u16(), counts(&reply)), (200, [0, 2, 0]));
    assert_eq!(app.messages().await[0].payload, r#"{"id": 1, "type":"a"}"#);

    assert_eq!(app.generic("[]").await.status, 200);
    assert_eq!(
        app.generic(r#"{"id":1,"type":"a"}"#).await.json()["wasDuplicate"],
        true
    );
    app.generic("[{}").await.assert_invalid("not valid JSON");
    app.post("generic", &[], r#"[{"id":9,"type":"a"}]"#)
        .await
        .assert_invalid("missing");
    assert_eq!(app.count().await, 2);
}

#[tokio::test]
async fn an_odd_item_is_kept_and_costs_the_others_nothing() {
    let app = batch_app();
    let body = r#"[
        7,
        {"id": "a", "entity": "e"},
        {"id": {}, "type": "t"},
        {"id": "b", "type": "\u0000"},
        {"id": "c", "type": "t"}
    ]"#;
    assert_eq!(app.generic(body).await.status, 202);
    assert_eq!(
        app.events().await,
        [
            "sha256:… unknown - - -",
            "a unknown - - e",
            "sha256:… t - - -",
            "b unknown - - -",
            "c t - - -"
        ]
    );
}

#[tokio::test]
async fn a_split_and_a_parser_of_ones_own_see_one_item_at_a_time() {
    let lines = Batch::from_fn(|webhook| {
        let lines = webhook.body().split(|&byte| byte == b'\n');
        Ok(lines.map(|line| line.to_vec().into()).collect())
    });
    let parse = |item: &Webhook| match str::from_utf8(item.body()).unwrap() {
        "odd" => Err(WebhookError::invalid("Odd.")),
        "later" => Err(WebhookError::unavailable("Later.")),
        "noise" => Ok(ParsedEvent::new("noise").ignore()),
        id => Ok(ParsedEvent::new("line").event_id(id)),
    };
    let app = App::new(Provider::new("generic", generic(), parse).batch(lines));
    assert_eq!(app.generic("a\nlater").await.status, 503);
    assert_eq!(counts(&app.generic("a\nodd\nnoise").await), [2, 0, 1]);
    assert_eq!(
        app.events().await,
        ["a line - - -", "sha256:… unknown - - -"]
    );
}

#[tokio::test]
async fn the_default_limit_is_ten_thousand_events() {
    let app = batch_app();
    assert_eq!(
        app.generic(events(0..10_001, Value::from)).await.status,
        413
    );
    assert_eq!(app.count().await, 0);
    assert_eq!(
        counts(&app.generic(events(0..10_000, Value::from)).await),
        [10_000, 0, 0]
    );

    let app = App::with(|inbox| {
        inbox
            .provider(generic().batch(Batch::array_at("a.b")))
            .max_batch_events(1)
    });
    assert_eq!(app.generic(r#"{"a":{"b":[1,2]}}"#).await.status, 413);
    assert_eq!(app.generic(r#"{"a":{"b":[1]}}"#).await.status, 202);
}

/// Finishes concurrent calls in the reverse of their order, as a store is free to.
#[derive(Default)]
struct Reordering {
    inner: MemoryStore,
    in_flight: AtomicUsize,
    most_in_flight: AtomicUsize,
    refuses_event_3: AtomicBool,
}

impl Store for Reordering {
    forward_store!(Store, to: Self::inner);
}

#[async_trait]
impl QueueStore for Reordering {
    // `enqueue_in_order` takes its default, which calls `enqueue`.
    forward_store!(QueueStore, to: Self::inner, except: [enqueue, enqueue_in_order]);

    async fn enqueue(&self, message: NewMessage) -> Result<EnqueueOutcome, StoreError> {
        let in_flight = self.in_flight.fetch_add(1, SeqCst) + 1;
        self.most_in_flight.fetch_max(in_flight, SeqCst);
        let id: u64 = message.labels.event_id.parse().unwrap();
        tokio::time::sleep(Duration::from_millis(1000 - id)).await;
        self.in_flight.fetch_sub(1, SeqCst);
        if id == 3 && self.refuses_event_3.load(SeqCst) {
            return Err(StoreError::new(StoreErrorKind::Rejected, "no"));
        }
        self.inner.enqueue(message).await
    }
}

impl Reordering {
    fn inner(&self) -> &MemoryStore {
        &self.inner
    }

    async fn post(self: &Arc<Self>, body: &str) -> Reply {
        let inbox = Inbox::builder(self.clone())
            .provider(generic().batch(Batch::array()))
            .build()
            .unwrap();
        send(&inbox.router(), signed("/webhooks/generic", body)).await
    }

    /// The ids of one entity's events, in the order stored.
    async fn ids_of(&self, entity: &str) -> Vec<String> {
        let page = self.list("inbox", &MessageFilter::new()).await.unwrap();
        let labels = page
            .messages
            .into_iter()
            .rev()
            .map(|message| message.labels);
        labels
            .filter(|labels| labels.entity.as_deref() == Some(entity))
            .map(|labels| labels.event_id)
            .collect()
    }
}

#[tokio::test(start_paused = true)]
async fn unrelated_events_reach_the_store_together() {
    let store = Arc::new(Reordering::default());
    assert_eq!(
        store.post(&events(0..600, |_| Value::Null)).await.status,
        202
    );
    assert_eq!(store.most_in_flight.load(SeqCst), 256);
}

#[tokio::test(start_paused = true)]
async fn an_entity_keeps_its_order_through_a_failure_and_the_retry() {
    let store = Arc::new(Reordering::default());
    let body = events(0..6, |id| json!(id % 2));
    store.refuses_event_3.store(true, SeqCst);
    assert_eq!(store.post(&body).await.status, 503);
    assert_eq!(store.ids_of("0").await, ["0", "2", "4"]);
    assert_eq!(store.ids_of("1").await, ["1"]);

    store.refuses_event_3.store(false, SeqCst);
    assert_eq!(counts(&store.post(&body).await), [2, 4, 0]);
    assert_eq!(store.ids_of("1").await, ["1", "3", "5"]);
}
