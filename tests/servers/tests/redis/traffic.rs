//! What a call costs, and what happens when its reply is lost.

use bytes::Bytes;
use futures_util::future::join_all;
use idempotency_guard::store::{
    ClaimOutcome, EnqueueOutcome, Fetch, KeyStore, MessageState, Next, QueueStore, Settlement,
    WriteOutcome,
};
use idempotency_guard_redis::RedisStore;
use test_support::{Proxy, Redis, most_answered_together};

use crate::support::*;

/// A store that is connected through a proxy, with its scripts loaded.
async fn warm() -> (Redis, Proxy, RedisStore) {
    let server = Redis::start();
    let proxy = Proxy::start(server.port());
    let store = open(format!("redis://127.0.0.1:{}", proxy.port()));
    save(&store, "warm").await;
    store.enqueue(message("warm", None)).await.unwrap();
    process(&store).await;
    proxy.take_traffic();
    (server, proxy, store)
}

#[tokio::test]
async fn a_new_key_takes_two_round_trips_and_a_replay_one_that_writes_nothing() {
    let (server, proxy, store) = warm().await;
    let first = claim("a");
    let body = Bytes::from(vec![1; 10_000]);
    assert_eq!(store.claim(&first).await.unwrap(), NEW);
    store.complete(&first, body.clone()).await.unwrap();
    assert_eq!(proxy.take_traffic().round_trips, 2);

    let writes = statistic(&server, "rdb_changes_since_last_save:");
    let outcome = store.claim(&claim("a")).await.unwrap();
    assert!(matches!(outcome, ClaimOutcome::Completed { response, .. } if response == body));
    let traffic = proxy.take_traffic();
    assert_eq!(traffic.round_trips, 1);
    assert!(
        traffic.bytes_to_client + traffic.bytes_to_server < body.len() + 1000,
        "{traffic:?}"
    );
    assert_eq!(statistic(&server, "rdb_changes_since_last_save:"), writes);
}

#[tokio::test]
async fn concurrent_calls_share_a_script_call() {
    let (server, _proxy, store) = warm().await;
    let names: Vec<_> = (0..100).map(|number| number.to_string()).collect();
    server.cli(&["config", "resetstat"]);
    join_all(names.iter().map(|name| save(&store, name))).await;
    for outcome in join_all(
        names
            .iter()
            .map(|name| store.enqueue(message(name, Some("order")))),
    )
    .await
    {
        assert_eq!(outcome.unwrap(), EnqueueOutcome::Stored);
    }
    assert!((3..20).contains(&statistic(&server, "cmdstat_evalsha:calls=")));
}

#[tokio::test]
async fn large_replays_are_fetched_a_few_at_a_time_and_in_full() {
    let (_server, _proxy, store) = warm().await;
    // The first are so large that one script cannot read even a narrow batch of them.
    let response =
        |number: u8| Bytes::from(vec![number; if number < 20 { 1 << 20 } else { 100_000 }]);
    for number in 0..100 {
        store
            .complete(&claim(&number.to_string()), response(number))
            .await
            .unwrap();
    }
    let replay = async |number: u8| {
        let outcome = store.claim(&claim(&number.to_string())).await.unwrap();
        let saved = response(number);
        assert!(matches!(outcome, ClaimOutcome::Completed { response, .. } if response == saved));
    };
    assert!(most_answered_together((0..100).map(replay)).await <= 32);
}

#[tokio::test]
async fn a_lanes_length_does_not_change_the_commands_that_pass_it_on() {
    let (server, _proxy, store) = warm().await;
    let mut costs = Vec::new();
    for range in [0..3, 3..3000] {
        join_all(range.map(|number| store.enqueue(message(&number.to_string(), Some("order")))))
            .await;
        server.cli(&["config", "resetstat"]);
        assert_eq!(process(&store).await.len(), 1);
        costs.push(statistic(&server, "total_commands_processed:"));
    }
    assert_eq!(costs[0], costs[1]);
}

#[tokio::test]
async fn a_write_whose_reply_is_lost_takes_effect_once() {
    let (_server, proxy, store) = warm().await;
    let first = claim("a");
    proxy.drop_next_reply();
    assert_eq!(store.claim(&first).await.unwrap(), NEW);
    assert_eq!(
        store.claim(&claim("a")).await.unwrap(),
        ClaimOutcome::InProgress
    );

    proxy.drop_next_reply();
    assert_eq!(
        store.complete(&first, RESPONSE).await.unwrap(),
        WriteOutcome::Finished
    );
    assert!(replays(&store, "a").await);

    proxy.drop_next_reply();
    assert_eq!(
        store.enqueue(message("1", None)).await.unwrap(),
        EnqueueOutcome::Duplicate
    );
    assert_eq!(
        store
            .count(QUEUE, MessageState::Pending)
            .await
            .unwrap()
            .count,
        1
    );
    assert_eq!(proxy.traffic().dropped_replies, 3);
}

#[tokio::test]
async fn a_fetch_whose_reply_is_lost_still_delivers_its_messages() {
    let (_server, proxy, store) = warm().await;
    store.enqueue(message("1", None)).await.unwrap();
    proxy.drop_next_reply();
    let fetched = store.fetch(&Fetch::new(QUEUE, DAY, 10)).await.unwrap();
    assert_eq!(
        fetched
            .iter()
            .map(|message| message.recoveries)
            .collect::<Vec<_>>(),
        [0]
    );
    assert_eq!(proxy.traffic().dropped_replies, 1);
}

#[tokio::test]
async fn a_discard_whose_reply_is_lost_does_not_claim_that_nothing_changed() {
    let (_server, proxy, store) = warm().await;
    let dead = message("1", None);
    assert!(!store.discard(QUEUE, dead.id).await.unwrap());
    store.enqueue(dead.clone()).await.unwrap();
    let fetch = Fetch::new(QUEUE, DAY, 1);
    store.fetch(&fetch).await.unwrap();
    store
        .settle(
            QUEUE,
            &[Settlement::new(
                dead.id,
                fetch.owner,
                Next::Dead { hold_lane: false },
                None,
            )],
        )
        .await
        .unwrap();
    proxy.drop_next_reply();
    assert!(store.discard(QUEUE, dead.id).await.unwrap());
    assert!(store.get(QUEUE, dead.id).await.unwrap().is_none());
}

#[tokio::test]
async fn a_forget_that_is_repeated_after_a_lost_reply_spares_a_later_claim() {
    let (_server, proxy, store) = warm().await;
    let later = Redis::start();
    assert!(!store.forget(&claim("absent").key).await.unwrap());
    let forgotten = claim("key");
    store.claim(&forgotten).await.unwrap();
    // The repeat reaches a server where someone else has the key.
    save(&open(later.url()), "key").await;
    proxy.redirect(later.port());
    proxy.drop_reply_to(*forgotten.owner.as_bytes());
    assert!(store.forget(&forgotten.key).await.unwrap());
    assert_eq!(proxy.traffic().dropped_replies, 1);
    assert!(replays(&store, "key").await);
}

#[tokio::test]
async fn concurrent_steps_of_one_key_share_a_round_trip_and_arrive_with_the_next_claim() {
    let (_server, proxy, store) = warm().await;
    let first = claim("a");
    store.claim(&first).await.unwrap();
    proxy.take_traffic();
    for outcome in join_all((0..10).map(|_| store.save_step(&first, STEP))).await {
        assert_eq!(outcome.unwrap(), WriteOutcome::Applied);
    }
    assert_eq!(proxy.take_traffic().round_trips, 1);

    store.keep_for_retry(&first).await.unwrap();
    proxy.take_traffic();
    let outcome = store.claim(&claim("a")).await.unwrap();
    assert_eq!(outcome, resumed(STEP.repeat(10).into()));
    assert_eq!(proxy.take_traffic().round_trips, 1);
}
