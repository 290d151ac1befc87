//! Large messages, which must not hold up the keys that share the server and the connection.

use std::pin::pin;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{Either, join_all, select};
use idempotency_guard::store::{Amendment, Change, Fetch, NewMessage, Next, QueueStore};
use idempotency_guard_redis::RedisStore;
use test_support::{Proxy, Redis};

use crate::support::*;

const MIB: usize = 1 << 20;

async fn add(store: &RedisStore, event_id: &str, size: usize) -> NewMessage {
    let mut payload = vec![0; size];
    fastrand::fill(&mut payload);
    let mut message = message(event_id, None);
    message.payload = payload.into();
    store.enqueue(message.clone()).await.unwrap();
    message
}

async fn payload(store: &RedisStore, message: &NewMessage) -> Option<Bytes> {
    let found = store.get(QUEUE, message.id).await.unwrap();
    found.map(|found| found.payload)
}

#[tokio::test]
async fn a_claim_is_answered_long_before_the_large_reads_that_began_ahead_of_it() {
    let server = Redis::start();
    let proxy = Proxy::start(server.port());
    let store = open(format!("redis://127.0.0.1:{}", proxy.port()));
    let message = add(&store, "large", 4 * MIB).await;
    save(&store, "paid").await;
    payload(&store, &message).await;

    proxy.take_traffic();
    let reads = join_all([(); 16].map(|()| payload(&store, &message)));
    let claim = pin!(replays(&store, "paid"));
    let Either::Right((true, reads)) = select(reads, claim).await else {
        panic!("the claim was not replayed before the reads ended");
    };
    let ahead = proxy.traffic().bytes_to_client;
    assert!(ahead < 16 * MIB, "{ahead} bytes of 64 MiB came first");
    for read in reads.await {
        assert!(read.unwrap() == message.payload);
    }
}

#[tokio::test]
async fn a_message_is_read_whole_wherever_its_slices_end() {
    let server = Redis::start();
    let store = open(server.url());
    add(&store, "0", 0).await;
    let content = message_key("content", "0");
    let overhead: usize = server.cli(&["strlen", &content]).parse().unwrap();
    for (event_id, size) in [("1", MIB - 1), ("2", MIB), ("3", MIB + 1)] {
        let message = add(&store, event_id, size - overhead).await;
        assert!(payload(&store, &message).await.unwrap() == message.payload);
    }
}

/// Asks for the first slice of `message`, and for the others only after `meanwhile`.
async fn read_around(
    store: &RedisStore,
    message: &NewMessage,
    meanwhile: impl Future<Output = ()>,
) -> Option<Bytes> {
    payload(store, message).await;
    let mut read = pin!(payload(store, message));
    assert!(read.as_mut().now_or_never().is_none());
    meanwhile.await;
    read.await
}

#[tokio::test]
async fn a_message_that_changes_while_it_is_read_is_never_a_mixture() {
    let server = Redis::start();
    let store = open(server.url());
    let first = add(&store, "1", 2 * MIB).await;
    let mut second = None;
    let replace = async {
        dispatch(&store, Next::Dead { hold_lane: false }).await;
        assert!(store.discard(QUEUE, first.id).await.unwrap());
        second = Some(add(&store, "1", 2 * MIB).await);
    };
    let read = read_around(&store, &first, replace).await;
    assert!(read.unwrap() == second.unwrap().payload);

    let erase = async {
        process(&store).await;
        let processed = store.get(QUEUE, first.id).await.unwrap().unwrap();
        let erasure = [Amendment::new(&processed, Change::Erase)];
        assert_eq!(store.amend(QUEUE, &erasure).await.unwrap(), [true]);
    };
    assert!(read_around(&store, &first, erase).await.unwrap().is_empty());
}

#[tokio::test]
async fn one_fetch_takes_only_a_few_large_messages() {
    let server = Redis::start();
    let store = open(server.url());
    for event_id in ["1", "2", "3"] {
        add(&store, event_id, 3 * MIB).await;
    }
    let fetched = store.fetch(&Fetch::new(QUEUE, DAY, 9)).await.unwrap();
    assert_eq!(event_ids(fetched), ["1", "2"]);
    assert_eq!(process(&store).await, ["3"]);
}
