//! What calls cost, and how they affect each other.

use bytes::Bytes;
use futures_util::future::join_all;
use idempotency_guard::store::{
    EnqueueOutcome, KeyStore, MessageFilter, Next, QueueStore, RecordKind, Settlement, Store,
    StoreErrorKind,
};
use idempotency_guard_sqlite::SqliteStore;
use rusqlite::Connection;
use test_support::{PATIENCE, most_answered_together};

use crate::support::{
    File, HOUR, QUEUE, STEP, claim, fetch, fetched_ids, message, replayed, resumed,
};

/// Reads the write-ahead log, in which a commit's last frame has a nonzero second word.
fn commits(file: &File) -> usize {
    let log = std::fs::read(format!("{}-wal", file.path().display())).unwrap();
    let page_size = u32::from_be_bytes(log[8..12].try_into().unwrap()) as usize;
    log[32..]
        .chunks(24 + page_size)
        .filter(|frame| frame[4..8] != [0; 4])
        .count()
}

#[tokio::test]
async fn concurrent_writes_share_one_commit() {
    let (file, store) = File::with_store().await;
    let before = commits(&file);
    let outcomes =
        join_all((0..25).map(|index| store.enqueue(message(&index.to_string(), None)))).await;
    assert!(
        outcomes
            .into_iter()
            .all(|outcome| outcome.unwrap() == EnqueueOutcome::Stored)
    );
    assert_eq!(commits(&file), before + 1);
}

#[tokio::test]
async fn replays_duplicates_idle_polls_and_idle_purges_write_nothing() {
    let (file, store) = File::with_store().await;
    store
        .complete(&claim("a"), Bytes::from_static(b"paid"))
        .await
        .unwrap();
    store.enqueue(message("1", None)).await.unwrap();
    store.fetch(&fetch()).await.unwrap();

    let before = commits(&file);
    assert_eq!(replayed(store.claim(&claim("a")).await.unwrap()), "paid");
    assert_eq!(
        store.enqueue(message("1", None)).await.unwrap(),
        EnqueueOutcome::Duplicate
    );
    assert!(store.fetch(&fetch()).await.unwrap().is_empty());
    for kind in [RecordKind::Keys, RecordKind::Messages, RecordKind::Receipts] {
        assert_eq!(store.purge(kind, 10).await.unwrap(), 0);
    }
    assert_eq!(commits(&file), before);
}

#[tokio::test]
async fn a_write_that_fails_halfway_leaves_nothing_and_spares_its_neighbours() {
    for failure in ["ABORT", "ROLLBACK"] {
        let (file, store) = File::with_store().await;
        file.execute(&format!(
            "CREATE TRIGGER refuse BEFORE INSERT ON idempotency_contents WHEN new.event_id = 'bad'
             BEGIN SELECT raise({failure}, 'refused'); END"
        ));
        let outcomes =
            join_all(["before", "bad", "after"].map(|id| store.enqueue(message(id, Some("lane")))))
                .await;

        let outcomes: Vec<_> = outcomes
            .into_iter()
            .map(|outcome| outcome.map_err(|error| error.kind()))
            .collect();
        assert_eq!(
            outcomes,
            [
                Ok(EnqueueOutcome::Stored),
                Err(StoreErrorKind::Rejected),
                Ok(EnqueueOutcome::Stored)
            ]
        );
        assert_eq!(file.count("idempotency_messages"), 2);
    }
}

#[tokio::test]
async fn a_payload_that_does_not_fit_fails_alone() {
    let file = File::new();
    let path = file.path();
    let store = SqliteStore::from_opener(move || {
        let connection = Connection::open(&path)?;
        connection.pragma_update(None, "max_page_count", 100)?;
        Ok(connection)
    });
    let store = store.timeout(PATIENCE).build().unwrap();
    let mut large = message("large", None);
    large.payload = vec![0; 1 << 20].into();

    let outcomes = join_all(
        [message("before", None), large, message("after", None)].map(|one| store.enqueue(one)),
    )
    .await;
    assert_eq!(
        outcomes[1].as_ref().unwrap_err().kind(),
        StoreErrorKind::Full
    );
    assert_eq!(fetched_ids(&store, &fetch()).await, ["before", "after"]);
}

/// Fills a lane behind its head, straight in the tables.
fn add_followers(file: &File, count: usize) {
    file.execute(&format!(
        "WITH RECURSIVE numbers (n) AS
             (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})
         INSERT INTO idempotency_messages (id, queue, lane, head, stored_at, ready_at)
         SELECT randomblob(16), queue, lane, 0, 0, 0
         FROM numbers, (SELECT * FROM idempotency_messages LIMIT 1);
         INSERT OR IGNORE INTO idempotency_contents
         SELECT sequence, 'acme', 'paid', sequence, 'lane', x'', x'' FROM idempotency_messages"
    ));
}

#[tokio::test]
async fn a_long_lane_gives_up_one_message_at_a_time() {
    let (file, store) = File::with_store().await;
    store.enqueue(message("1", Some("lane"))).await.unwrap();
    add_followers(&file, 10_000);
    for expected in ["1", "2", "3"] {
        let fetch = fetch();
        let [head] = &store.fetch(&fetch).await.unwrap()[..] else {
            panic!("not exactly one message")
        };
        assert_eq!(head.labels.event_id, expected);
        let done = Settlement::new(
            head.id,
            fetch.owner,
            Next::Processed { retention: HOUR },
            None,
        );
        store.settle(QUEUE, &[done]).await.unwrap();
    }

    let mut filter = MessageFilter::default();
    filter.event_id = Some("2".into());
    assert_eq!(
        store.list(QUEUE, &filter).await.unwrap().messages[0].sequence,
        2
    );
}

#[tokio::test]
async fn concurrent_steps_of_one_key_share_a_commit_and_keep_every_byte_in_a_utf_16_file() {
    let file = File::new();
    file.execute("PRAGMA encoding = 'UTF-16'; CREATE TABLE own (anything)");
    let store = file.store();
    let first = claim("a");
    store.claim(&first).await.unwrap();
    let before = commits(&file);
    join_all((0..5).map(|_| store.save_step(&first, STEP))).await;
    assert_eq!(commits(&file), before + 1);

    store.keep_for_retry(&first).await.unwrap();
    let outcome = store.claim(&claim("a")).await.unwrap();
    assert_eq!(outcome, resumed(STEP.repeat(5).into()));
}

#[tokio::test]
async fn large_replays_are_fetched_a_few_at_a_time() {
    let (_file, store) = File::with_store().await;
    let response = Bytes::from(vec![7; 100_000]);
    store.complete(&claim("k"), response.clone()).await.unwrap();
    let replay = async |_| assert!(replayed(store.claim(&claim("k")).await.unwrap()) == response);
    assert!(most_answered_together((0..100).map(replay)).await <= 32);
}
