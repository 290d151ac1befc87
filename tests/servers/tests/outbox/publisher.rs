//! What the RabbitMQ publisher sends, and what it makes of the broker's answers.

use std::sync::Arc;
use std::time::Duration;

use idempotency_guard::MemoryStore;
use idempotency_guard::outbox::{Event, Outbox, RabbitMq, RabbitMqBuilder};
use idempotency_guard::queue::{MessageId, MessageState, Queue};
use idempotency_guard::store::QueueStore;
use lapin::options::{BasicGetOptions, QueueDeclareOptions};
use lapin::types::{AMQPValue, FieldTable};
use lapin::{Channel, Connection};
use test_support::{Certificates, Proxy, RabbitMqServer, Shared};

use crate::support::{impatient, until, until_postponed};

pub(crate) fn shared_broker() -> Arc<RabbitMqServer> {
    static BROKER: Shared<RabbitMqServer> = Shared::new();
    BROKER.get(RabbitMqServer::start)
}

/// On the default exchange, an event reaches the queue that is named as its type.
async fn declare(server: &RabbitMqServer, queue: &str, arguments: FieldTable) -> Channel {
    let channel = Connection::connect(&server.url(), Default::default())
        .await
        .unwrap()
        .create_channel()
        .await
        .unwrap();
    channel
        .queue_declare(queue.into(), QueueDeclareOptions::durable(), arguments)
        .await
        .unwrap();
    channel
}

async fn enqueue(store: &MemoryStore, event: Event) -> MessageId {
    let message = event.into_message().unwrap();
    let id = message.id;
    store.enqueue(message).await.unwrap();
    id
}

fn relay(store: &MemoryStore, publisher: RabbitMqBuilder) -> Queue {
    let outbox = Outbox::builder(store.clone(), publisher.build().unwrap()).dispatch(impatient());
    let outbox = outbox
        .outage_delay(Duration::from_millis(50))
        .build()
        .unwrap();
    outbox.relay().start();
    outbox.queue()
}

#[tokio::test]
async fn a_message_is_persistent_and_carries_its_id_type_and_headers() {
    let server = shared_broker();
    let store = MemoryStore::new();
    let channel = declare(&server, "properties", FieldTable::default()).await;
    let id = enqueue(
        &store,
        Event::json("order.placed", &[1, 2])
            .unwrap()
            .header("trace", "t-1"),
    )
    .await;
    let queue = relay(
        &store,
        RabbitMq::builder(server.url(), "").routing_key(|_| "properties".to_owned()),
    );
    until(&queue, |counts| counts.processed == 1).await;

    let got = channel
        .basic_get("properties".into(), BasicGetOptions { no_ack: true })
        .await
        .unwrap()
        .unwrap()
        .delivery;
    assert_eq!(got.data, b"[1,2]");
    assert_eq!(got.properties.delivery_mode(), &Some(2));
    assert_eq!(got.properties.message_id(), &Some(id.to_string().into()));
    assert_eq!(got.properties.kind(), &Some("order.placed".into()));
    assert_eq!(
        got.properties.content_type(),
        &Some("application/json".into())
    );
    assert_eq!(
        got.properties.headers().as_ref().unwrap().inner()["trace"],
        AMQPValue::LongString("t-1".into())
    );
}

/// To a publisher, a delayed exchange looks like one that has no queue.
#[tokio::test]
async fn a_message_that_reaches_no_queue_at_once_is_published_only_if_it_is_not_mandatory() {
    let server = shared_broker();
    for (mandatory, state) in [(true, MessageState::Dead), (false, MessageState::Processed)] {
        let store = MemoryStore::new();
        let id = enqueue(&store, Event::new("later", "").header("x-delay", "1000")).await;
        let queue = relay(
            &store,
            RabbitMq::builder(server.url(), "").mandatory(mandatory),
        );
        until(&queue, |counts| counts.processed + counts.dead == 1).await;
        assert_eq!(store.get("outbox", id).await.unwrap().unwrap().state, state);
    }
}

#[tokio::test]
async fn messages_that_the_broker_never_takes_die_without_harming_their_neighbours() {
    let server = shared_broker();
    let store = MemoryStore::new();
    let mut rejecting = FieldTable::default();
    rejecting.insert("x-max-length".into(), AMQPValue::LongInt(0));
    rejecting.insert(
        "x-overflow".into(),
        AMQPValue::LongString("reject-publish".into()),
    );
    declare(&server, "full", rejecting).await;
    let channel = declare(&server, "good", FieldTable::default()).await;
    let mut bad = Vec::new();
    let mut good = Vec::new();
    for (event, reason) in [
        (Event::new("nowhere", ""), "unroutable"),
        (Event::new("full", ""), "rejected"),
        (
            Event::new("good", vec![0; RabbitMqServer::MAX_MESSAGE_BYTES + 1]),
            "larger than configured max size",
        ),
        (
            Event::new("good", "").header("CC", "not a list"),
            "PRECONDITION",
        ),
        (
            Event::new("good", "").header("large", "h".repeat(20_000)),
            "frame_max",
        ),
        (Event::new("t".repeat(256), ""), "255 bytes"),
    ] {
        bad.push((enqueue(&store, event).await, reason));
        for _ in 0..10 {
            good.push(enqueue(&store, Event::new("good", "")).await);
        }
    }
    let queue = relay(
        &store,
        RabbitMq::builder(format!("{}?frame_max=8192", server.url()), ""),
    );
    until(&queue, |counts| counts.processed + counts.dead == 66).await;

    for (id, reason) in bad {
        let record = queue.get(id).await.unwrap().unwrap();
        assert_eq!(record.state, MessageState::Dead);
        assert!(
            record
                .attempts
                .last()
                .unwrap()
                .error
                .as_ref()
                .unwrap()
                .contains(reason),
            "{record:?}"
        );
    }
    for id in good {
        let record = queue.get(id).await.unwrap().unwrap();
        assert_eq!(
            (record.state, record.attempts.len()),
            (MessageState::Processed, 1),
            "{record:?}"
        );
    }
    let declared = channel
        .queue_declare(
            "good".into(),
            QueueDeclareOptions::durable(),
            FieldTable::default(),
        )
        .await;
    assert_eq!(declared.unwrap().message_count(), 60);
}

#[tokio::test]
async fn a_missing_exchange_makes_a_dead_letter_and_a_wrong_password_does_not() {
    let server = shared_broker();
    let store = MemoryStore::new();
    let other = MemoryStore::new();
    enqueue(&store, Event::new("any", "")).await;
    until(
        &relay(&store, RabbitMq::builder(server.url(), "missing")),
        |counts| counts.dead == 1,
    )
    .await;

    let id = enqueue(&other, Event::new("any", "")).await;
    let queue = relay(
        &other,
        RabbitMq::builder(server.url().replace(":guest", ":wrong"), ""),
    );
    until_postponed(&queue, "unavailable").await;
    assert_eq!(queue.get(id).await.unwrap().unwrap().tries, 0);
}

#[tokio::test]
async fn a_lost_confirmation_is_sent_again_on_a_new_connection() {
    let server = shared_broker();
    let store = MemoryStore::new();
    declare(&server, "cut", FieldTable::default()).await;
    let proxy = Proxy::start(server.port());
    proxy.drop_reply_to("the payload");
    let id = enqueue(&store, Event::new("cut", "the payload")).await;
    let queue = relay(
        &store,
        RabbitMq::builder(format!("amqp://127.0.0.1:{}/%2f", proxy.port()), ""),
    );
    until(&queue, |counts| counts.processed == 1).await;
    let record = queue.get(id).await.unwrap().unwrap();
    assert_eq!(
        (
            record.tries,
            record.attempts.len(),
            proxy.traffic().dropped_replies
        ),
        (1, 2, 1)
    );
}

#[tokio::test]
async fn tls_works_with_the_right_authority_only() {
    let server = shared_broker();
    let store = MemoryStore::new();
    let other = MemoryStore::new();
    declare(&server, "secure", FieldTable::default()).await;
    let (url, authority) = server.tls();
    enqueue(&store, Event::new("secure", "")).await;
    let trusting = relay(
        &store,
        RabbitMq::builder(&url, "").root_certificate(authority),
    );
    until(&trusting, |counts| counts.processed == 1).await;

    enqueue(&other, Event::new("secure", "")).await;
    let doubting = relay(
        &other,
        RabbitMq::builder(&url, "").root_certificate(Certificates::generate().ca_pem),
    );
    until_postponed(&doubting, "certificate").await;
}
