//! What calls cost, in round trips and in pages touched rather than in time.

use bytes::Bytes;
use futures_util::future::try_join_all;
use idempotency_guard::store::{
    ClaimOutcome, KeyStore, MessageFilter, QueueStore, Store, WriteOutcome,
};
use test_support::{Proxy, most_answered_together};
use tokio_postgres::Client;

use crate::support::{Database, claim, replayed};

#[tokio::test]
async fn only_large_replays_are_fetched_a_few_at_a_time() {
    let database = Database::new();
    let store = database.store();
    for (key, size, most) in [("small", 64 << 10, 100..=100), ("large", 100_000, 1..=32)] {
        let saved = Bytes::from(vec![7; size]);
        store.complete(&claim(key), saved.clone()).await.unwrap();
        let replay = async |_| {
            let outcome = store.claim(&claim(key)).await.unwrap();
            assert!(
                matches!(outcome, ClaimOutcome::Completed { response, .. } if response == saved)
            );
        };
        assert!(most.contains(&most_answered_together((0..100).map(replay)).await));
    }
}

#[tokio::test]
async fn a_new_key_takes_two_round_trips_and_a_replay_one_that_writes_nothing() {
    let database = Database::new();
    let proxy = Proxy::start(database.server.port());
    let store = database.builder_at(proxy.port()).build().unwrap();
    let first = claim("key");
    let response = Bytes::from(vec![1; 4000]);
    store.health().await.unwrap();

    proxy.take_traffic();
    store.claim(&first).await.unwrap();
    store.complete(&first, response.clone()).await.unwrap();
    assert_eq!(proxy.take_traffic().round_trips, 2);

    // A lock or a write would show in one of these.
    let version = || database.sql("SELECT xmin, xmax, ctid FROM idempotency_keys");
    let before = version();
    assert_eq!(
        replayed(store.claim(&claim("key")).await.unwrap()),
        response
    );
    let traffic = proxy.take_traffic();
    assert_eq!((traffic.round_trips, version()), (1, before));
    assert!(
        traffic.bytes_to_server + traffic.bytes_to_client < 2 * response.len(),
        "{traffic:?}"
    );
}

#[tokio::test]
async fn steps_that_end_together_take_one_round_trip_and_come_back_with_the_claim() {
    let database = Database::new();
    let proxy = Proxy::start(database.server.port());
    let store = database.builder_at(proxy.port()).build().unwrap();
    let first = claim("key");
    store.claim(&first).await.unwrap();

    proxy.take_traffic();
    let saves = ["a", "a", "a"].map(|step| store.save_step(&first, step.into()));
    assert_eq!(
        try_join_all(saves).await.unwrap(),
        [WriteOutcome::Applied; 3]
    );
    assert_eq!(proxy.take_traffic().round_trips, 1);

    store.keep_for_retry(&first).await.unwrap();
    proxy.take_traffic();
    let resumed = ClaimOutcome::granted(false, true, "aaa".into());
    assert_eq!(store.claim(&claim("key")).await.unwrap(), resumed);
    assert_eq!(proxy.take_traffic().round_trips, 1);
}

/// Runs `statement`, and counts the pages that it touches.
pub(crate) async fn pages_of(client: &Client, statement: &str) -> usize {
    let plan = client
        .query(&format!("EXPLAIN (ANALYZE, BUFFERS) {statement}"), &[])
        .await
        .unwrap();
    let buffers = plan
        .iter()
        .map(|row| row.get::<_, &str>(0))
        .find(|line| line.contains("Buffers:"))
        .unwrap();
    let counts = buffers
        .split([' ', ','])
        .filter_map(|word| word.strip_prefix("hit=").or(word.strip_prefix("read=")));
    counts.map(|count| count.parse::<usize>().unwrap()).sum()
}

/// The pages that each step of `cost/steps.sql` touches, with `round` making its keys and messages
/// new.
async fn pages(client: &Client, round: usize) -> Vec<(String, usize)> {
    let mut pages = Vec::new();
    for step in include_str!("cost/steps.sql")
        .replace("{round}", &round.to_string())
        .split_terminator(";\n")
    {
        pages.push((step.to_owned(), pages_of(client, step).await));
    }
    pages
}

#[tokio::test]
async fn plans_made_for_empty_tables_stay_cheap_when_the_tables_are_large() {
    let database = Database::new();
    let store = database.store();
    let client = database.client().await;
    store.health().await.unwrap();
    for table in ["keys", "messages", "jobs", "processed", "lane_checks"] {
        database.sql(&format!(
            "ALTER TABLE idempotency_{table} SET (autovacuum_enabled = false)"
        ));
    }
    database.sql("VACUUM ANALYZE");
    pages(&client, 0).await;
    let small = pages(&client, 1).await;

    database.sql(include_str!("cost/grow.sql"));
    pages(&client, 2).await;
    // Indexes get deeper, but the smallest scan of a grown table or index would touch some hundred
    // pages.
    for ((step, small), (_, large)) in small.into_iter().zip(pages(&client, 3).await) {
        assert!(
            large <= 3 * small + 20,
            "{small} pages became {large} for {step}"
        );
    }

    let mut filter = MessageFilter::default();
    filter.event_id = Some("1".into());
    let mut found = 0;
    let mut searches = 0;
    while searches == 0 || filter.before.is_some() {
        let page = store.list("blocked", &filter).await.unwrap();
        found += page.messages.len();
        searches += 1;
        filter.before = page.next;
    }
    assert!(
        found == 1 && searches > 1,
        "{found} found in {searches} searches"
    );
}
