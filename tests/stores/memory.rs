//! The memory store: the suites, then its budget and its clock.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::store::*;
use idempotency_guard::{MemoryStore, key_store_conformance, queue_store_conformance};
use tokio::time::advance;

use crate::{HOUR, MINUTE, NEW, replay, request, save};

key_store_conformance!(keys, async { (MemoryStore::new(), ()) });
queue_store_conformance!(queue, async { (MemoryStore::new(), ()) });

fn budgeted(max_bytes: usize) -> MemoryStore {
    MemoryStore::builder().max_bytes(max_bytes).build().unwrap()
}

fn message(event_id: impl ToString, size: usize) -> NewMessage {
    let labels = Labels::new(
        "source".into(),
        "type".into(),
        event_id.to_string(),
        Some("tenant".into()),
        None,
    );
    NewMessage::new("inbox", labels, Bytes::new(), vec![0; size].into())
}

/// Fetches one message and settles it with a history of 5,000 bytes.
async fn run_one(store: &MemoryStore, next: Next) -> MessageId {
    let fetch = Fetch::new("inbox", MINUTE, 1);
    let id = store.fetch(&fetch).await.unwrap()[0].id;
    let settlement = Settlement::new(
        id,
        fetch.owner,
        next,
        Some(Progress::new(1, vec![0; 5000].into())),
    );
    assert_eq!(
        store.settle("inbox", &[settlement]).await.unwrap(),
        [WriteOutcome::Applied]
    );
    id
}

#[track_caller]
fn assert_full<T: std::fmt::Debug>(outcome: Result<T, StoreError>) {
    assert_eq!(outcome.unwrap_err().kind(), StoreErrorKind::Full);
}

#[test]
fn a_budget_of_zero_is_refused() {
    assert_eq!(
        MemoryStore::builder()
            .max_bytes(0)
            .build()
            .unwrap_err()
            .field(),
        "max_bytes"
    );
}

#[tokio::test]
async fn clones_and_arcs_are_the_same_store() {
    let store = MemoryStore::new();
    let erased: Arc<dyn KeyStore> = Arc::new(store.clone());
    save(&erased, &request("key"), "first").await;
    assert_eq!(replay(&store, "key").await, "first");
    assert_eq!(Store::identity(&erased), store.identity());
    assert_ne!(MemoryStore::new().identity(), store.identity());
}

#[tokio::test(start_paused = true)]
async fn a_full_store_refuses_new_records_and_serves_those_it_has() {
    let store = budgeted(600);
    let claims = [request(0), request(1), request(2)];
    for claim in &claims {
        assert_eq!(store.claim(claim).await.unwrap(), NEW);
    }
    assert_full(store.claim(&request(3)).await);
    assert_full(store.health().await);
    assert_full(store.enqueue(message("a", 0)).await);

    let large = "x".repeat(10_000);
    assert_eq!(
        store
            .complete(&claims[0], large.clone().into())
            .await
            .unwrap(),
        WriteOutcome::Applied
    );
    assert_eq!(
        store.renew(&claims[1]).await.unwrap(),
        WriteOutcome::Applied
    );
    advance(2 * MINUTE).await;
    assert_eq!(
        store.claim(&request(2)).await.unwrap(),
        ClaimOutcome::Acquired { recovered: true }
    );
    assert_full(store.claim(&request(3)).await);
    assert_full(store.health().await);
    assert_eq!(replay(&store, 0).await, large);
    assert_eq!(store.used_bytes(), 10_600);
}

#[tokio::test(start_paused = true)]
async fn a_full_store_still_deduplicates_settles_and_revives() {
    let store = budgeted(2000);
    assert_full(store.enqueue(message("too large", 2000)).await);
    store.enqueue(message("a", 1000)).await.unwrap();
    assert_full(store.enqueue(message("b", 0)).await);
    assert_eq!(
        store.enqueue(message("a", 1000)).await.unwrap(),
        EnqueueOutcome::Duplicate
    );
    run_one(&store, Next::Dead { hold_lane: false }).await;
    advance(1000 * HOUR).await;
    assert_full(store.claim(&request("key")).await);
    assert_eq!(
        store.enqueue(message("a", 1000)).await.unwrap(),
        EnqueueOutcome::Revived
    );
}

#[tokio::test(start_paused = true)]
async fn expired_keys_and_messages_make_room_for_each_other() {
    let store = budgeted(100_000);
    save(
        &store,
        &Claim::new(request("kept").key, [1; 32].into(), MINUTE, 100 * HOUR),
        "kept",
    )
    .await;
    for key in 0..495 {
        save(&store, &request(key), "").await;
    }
    assert_full(store.enqueue(message("a", 98_000)).await);
    advance(HOUR).await;
    store.enqueue(message("a", 98_000)).await.unwrap();
    let id = run_one(&store, Next::Processed { retention: HOUR }).await;
    assert_full(store.claim(&request("new")).await);
    advance(HOUR).await;
    assert_eq!(store.claim(&request("new")).await.unwrap(), NEW);
    assert!(store.get("inbox", id).await.unwrap().is_none());
    assert_eq!(replay(&store, "kept").await, "kept");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn concurrent_claims_take_exactly_the_budget() {
    let store = budgeted(1000 * 200);
    let mut tasks = tokio::task::JoinSet::new();
    for key in 0..3000 {
        let store = store.clone();
        tasks.spawn(async move { store.claim(&request(key)).await.is_ok() });
    }
    assert_eq!(
        tasks
            .join_all()
            .await
            .into_iter()
            .filter(|acquired| *acquired)
            .count(),
        1000
    );
}

#[tokio::test(start_paused = true)]
async fn every_way_out_of_the_store_returns_its_bytes() {
    let store = MemoryStore::new();
    let released = request("released");
    let forgotten = request("forgotten");
    store.claim(&released).await.unwrap();
    store.release(&released).await.unwrap();
    save(&store, &forgotten, "response").await;
    store.forget(&forgotten.key).await.unwrap();
    store.enqueue(message("discarded", 100)).await.unwrap();
    run_one(
        &store,
        Next::Retry {
            delay: Duration::ZERO,
        },
    )
    .await;
    store
        .discard(
            "inbox",
            run_one(&store, Next::Dead { hold_lane: true }).await,
        )
        .await
        .unwrap();
    assert_eq!(store.used_bytes(), 0);

    save(&store, &request("reused"), "a long response").await;
    advance(HOUR).await;
    save(&store, &request("reused"), "short").await;
    store.claim(&request("abandoned")).await.unwrap();
    store
        .complete(&request("never claimed"), "response".into())
        .await
        .unwrap();
    store.enqueue(message("processed", 100)).await.unwrap();
    run_one(&store, Next::Processed { retention: HOUR }).await;
    advance(2 * HOUR).await;
    assert_eq!(store.purge(RecordKind::Keys, 10).await.unwrap(), 3);
    assert_eq!(store.purge(RecordKind::Messages, 10).await.unwrap(), 1);
    assert_eq!(store.used_bytes(), 0);
}

#[tokio::test(start_paused = true)]
async fn purges_take_full_batches_until_only_live_keys_are_left() {
    let store = MemoryStore::new();
    for key in 0..5000 {
        save(&store, &request(key), "response").await;
        if key == 2499 {
            advance(MINUTE).await;
        }
    }
    advance(HOUR - MINUTE).await;
    for _ in 0..2 {
        for expected in [1000, 1000, 500, 0] {
            assert_eq!(store.purge(RecordKind::Keys, 1000).await.unwrap(), expected);
        }
        advance(MINUTE).await;
    }
}

#[tokio::test(start_paused = true)]
async fn deadlines_follow_a_paused_clock_exactly() {
    let store = MemoryStore::new();
    let instant = Duration::from_millis(1);
    let key = request("key").key;
    store.claim(&request("key")).await.unwrap();
    for (wait, state) in [
        (MINUTE - instant, Some(KeyState::InProgress)),
        (instant, Some(KeyState::Abandoned)),
        (HOUR - instant, Some(KeyState::Abandoned)),
        (instant, None),
    ] {
        advance(wait).await;
        assert_eq!(
            store.lookup(&key).await.unwrap().map(|record| record.state),
            state
        );
    }
}

#[tokio::test]
async fn a_record_does_not_keep_the_buffer_that_it_arrived_in() {
    let store = MemoryStore::new();
    let buffer = Bytes::from(vec![7; 1 << 20]);
    for size in [260, 100_000] {
        let response = buffer.slice(..size);
        store.complete(&request(size), response).await.unwrap();
    }
    let mut new = message("a", 0);
    new.headers = buffer.slice(..10);
    new.payload = buffer.slice(..10);
    store.enqueue(new).await.unwrap();
    assert!(buffer.is_unique());
}

#[tokio::test(start_paused = true)]
async fn responses_of_every_size_outlive_their_neighbours_unchanged() {
    let store = MemoryStore::new();
    let response = |number: usize| format!("{number:x<width$}", width = number % 1200);
    for number in 0..30_000 {
        let mut claim = request(number);
        if number % 3 == 1 {
            claim.retention = MINUTE;
        }
        save(&store, &claim, &response(number)).await;
    }
    for number in (2..30_000).step_by(3) {
        assert!(store.forget(&request(number).key).await.unwrap());
    }
    advance(MINUTE).await;
    let purged = store.purge(RecordKind::Keys, usize::MAX).await.unwrap();
    assert_eq!(purged, 10_000);

    let mut expected_bytes = 0;
    for number in (0..30_000).step_by(3) {
        assert_eq!(replay(&store, number).await, response(number));
        expected_bytes += 200 + response(number).len();
    }
    assert_eq!(store.used_bytes(), expected_bytes);
}

#[tokio::test]
async fn a_long_search_comes_in_pages_that_miss_nothing() {
    let store = MemoryStore::new();
    for index in 0..50_002 {
        store.enqueue(message(index, 0)).await.unwrap();
    }
    for (event_id, per_page) in [("2", [1, 0]), ("1", [0, 1])] {
        let mut filter = MessageFilter::default();
        filter.event_id = Some(event_id.into());
        for expected in per_page {
            let page = store.list("inbox", &filter).await.unwrap();
            assert_eq!(page.messages.len(), expected);
            filter.before = page.next;
        }
        assert_eq!(filter.before, None);
    }
}
