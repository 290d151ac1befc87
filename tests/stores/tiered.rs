//! The tiered store: the suites over good and bad caches, then what it caches and for how long.

use std::time::Duration;

use idempotency_guard::store::*;
use idempotency_guard::{MemoryStore, TieredStore, key_store_conformance, queue_store_conformance};
use idempotency_guard_sqlite::SqliteStore;
use tempfile::TempDir;
use tokio::time::{Instant, advance, sleep};

use crate::faulty::{Fault, Faulty};
use crate::{HOUR, MINUTE, NEW, replay, request, save};

const MILLISECOND: Duration = Duration::from_millis(1);

async fn over_memory(cache: impl KeyStore) -> (TieredStore<MemoryStore>, ()) {
    (
        TieredStore::builder(MemoryStore::new())
            .cache(cache)
            .build()
            .unwrap(),
        (),
    )
}

async fn over_sqlite() -> (TieredStore<SqliteStore>, TempDir) {
    let directory = TempDir::new().unwrap();
    let url = format!("sqlite:{}", directory.path().join("store.db").display());
    let primary = SqliteStore::builder(&url).timeout(MINUTE).build().unwrap();
    (
        TieredStore::builder(primary)
            .cache(MemoryStore::new())
            .build()
            .unwrap(),
        directory,
    )
}

key_store_conformance!(keys_over_memory, over_memory(MemoryStore::new()));
key_store_conformance!(keys_over_sqlite, over_sqlite());
queue_store_conformance!(queue_over_memory, over_memory(Faulty::new(Fault::Down)));
queue_store_conformance!(queue_over_sqlite, over_sqlite());
key_store_conformance!(cache_down, over_memory(Faulty::new(Fault::Down)));
key_store_conformance!(cache_hung, over_memory(Faulty::new(Fault::Slow(HOUR))));
key_store_conformance!(
    cache_full,
    over_memory(MemoryStore::builder().max_bytes(500).build().unwrap())
);
key_store_conformance!(cache_flushed, over_memory(Faulty::new(Fault::Flushed)));
key_store_conformance!(cache_corrupt, over_memory(Faulty::new(Fault::FlipsBits)));

/// A tiered store, its primary and its cache.
fn tiers() -> (TieredStore<Faulty>, Faulty, Faulty) {
    let primary = Faulty::default();
    let cache = Faulty::default();
    (
        TieredStore::builder(primary.clone())
            .cache(cache.clone())
            .build()
            .unwrap(),
        primary,
        cache,
    )
}

async fn is_cached(store: &TieredStore<Faulty>, claim: &Claim) -> bool {
    store.primary().set(Fault::Down);
    let outcome = store.claim(claim).await;
    store.primary().set(Fault::None);
    outcome.is_ok()
}

#[test]
fn a_bad_option_is_named() {
    let primary = MemoryStore::new();
    let bare = || TieredStore::builder(primary.clone());
    let whole = || TieredStore::builder(primary.clone()).cache(MemoryStore::new());
    for (builder, field) in [
        (bare(), "cache"),
        (bare().cache(primary.clone()), "cache"),
        (whole().cache_timeout(Duration::ZERO), "cache_timeout"),
        (whole().max_age(Duration::MAX), "max_age"),
        (whole().cache_timeout(MINUTE).max_age(MINUTE), "max_age"),
    ] {
        assert_eq!(builder.build().unwrap_err().field(), field);
    }
}

#[tokio::test(start_paused = true)]
async fn a_cached_replay_spares_the_primary_and_all_else_needs_it() {
    let (store, primary, cache) = tiers();
    save(&store, &request("key"), "first").await;
    primary.set(Fault::Down);
    assert_eq!(replay(&store, "key").await, "first");

    let mut other = request("key");
    other.fingerprint = [2; 32].into();
    assert!(store.claim(&other).await.is_err() && store.claim(&request("new")).await.is_err());
    assert!(store.health().await.is_err() && store.lookup(&other.key).await.is_err());
    primary.set(Fault::None);
    cache.set(Fault::Down);
    store.health().await.unwrap();
    assert_eq!(store.identity(), primary.identity());
}

#[tokio::test(start_paused = true)]
async fn only_a_response_that_the_primary_holds_is_cached() {
    let (store, primary, cache) = tiers();
    let owner = request("key");
    save(&primary, &owner, "committed").await;
    assert_eq!(
        store.complete(&owner, "later".into()).await.unwrap(),
        WriteOutcome::Finished
    );
    assert_eq!(
        store
            .complete(&request("key"), "stale".into())
            .await
            .unwrap(),
        WriteOutcome::Lost
    );
    primary.set(Fault::Down);
    assert!(
        store
            .complete(&request("unsaved"), "unsaved".into())
            .await
            .is_err()
    );
    assert_eq!(cache.calls(), 0);

    primary.set(Fault::None);
    assert_eq!(replay(&store, "key").await, "committed");
    primary.set(Fault::Down);
    assert_eq!(replay(&store, "key").await, "committed");
}

#[tokio::test(start_paused = true)]
async fn a_copy_never_outlives_its_record_however_slow_either_store_is() {
    for copied_on_replay in [false, true] {
        let (store, primary, cache) = tiers();
        let mut claim = request("key");
        let ends = Instant::now() + MINUTE;
        claim.retention = MINUTE;
        if copied_on_replay {
            save(&primary, &claim, "first").await;
            advance(MINUTE / 2).await;
        }
        primary.set(Fault::SlowReply(MINUTE / 10));
        cache.set(Fault::Slow(90 * MILLISECOND));
        if copied_on_replay {
            replay(&store, "key").await;
        } else {
            store.complete(&claim, "first".into()).await.unwrap();
        }
        tokio::time::sleep_until(ends - 1000 * MILLISECOND).await;
        cache.set(Fault::None);
        assert!(is_cached(&store, &request("key")).await);
        tokio::time::sleep_until(ends).await;
        assert_eq!(store.claim(&request("key")).await.unwrap(), NEW);
    }
}

#[tokio::test(start_paused = true)]
async fn a_hung_cache_delays_one_request_and_is_used_again_once_it_recovers() {
    let (store, _, cache) = tiers();
    cache.set(Fault::Slow(HOUR));
    for key in 0..10 {
        save(&store, &request(key), "first").await;
    }
    assert_eq!(cache.calls(), 1);
    cache.set(Fault::None);
    advance(1000 * MILLISECOND).await;
    replay(&store, 0).await;
    assert!(is_cached(&store, &request(0)).await);
}

#[tokio::test(start_paused = true)]
async fn a_full_cache_stays_within_its_budget_and_serves_what_it_has() {
    let cache = MemoryStore::builder().max_bytes(1000).build().unwrap();
    let store = TieredStore::builder(Faulty::default())
        .cache(cache.clone())
        .build()
        .unwrap();
    for key in 0..100 {
        save(&store, &request(key), "first").await;
    }
    assert!(cache.used_bytes() <= 1000);
    assert!(is_cached(&store, &request(0)).await && !is_cached(&store, &request(99)).await);
}

#[tokio::test(start_paused = true)]
async fn forgetting_outlasts_a_copy_that_is_on_its_way() {
    let (store, _, cache) = tiers();
    cache.set(Fault::Slow(50 * MILLISECOND));
    save(&store, &request("key"), "first").await;
    assert!(store.forget(&request("key").key).await.unwrap());
    sleep(MINUTE).await;
    assert_eq!(store.claim(&request("key")).await.unwrap(), NEW);
}

#[tokio::test(start_paused = true)]
async fn a_replay_that_was_read_before_forgetting_is_not_copied_after_it() {
    let (store, primary, _) = tiers();
    save(&primary, &request("key"), "first").await;
    primary.set(Fault::SlowReply(MINUTE));
    tokio::join!(replay(&store, "key"), async {
        sleep(MILLISECOND).await;
        primary.set(Fault::None);
        assert!(store.forget(&request("key").key).await.unwrap());
    });
    assert_eq!(store.claim(&request("key")).await.unwrap(), NEW);
}

#[tokio::test(start_paused = true)]
async fn a_copy_that_forgetting_cannot_reach_lasts_no_longer_than_max_age() {
    let (store, _, cache) = tiers();
    save(&store, &request("key"), "first").await;
    cache.set(Fault::Down);
    assert!(store.forget(&request("key").key).await.unwrap());
    cache.set(Fault::None);
    advance(4 * MINUTE).await;
    assert_eq!(replay(&store, "key").await, "first");
    advance(MINUTE).await;
    assert_eq!(store.claim(&request("key")).await.unwrap(), NEW);
}

#[tokio::test(start_paused = true)]
async fn the_copy_of_a_deleted_record_gives_way_to_the_next_request() {
    let (store, primary, _) = tiers();
    let mut other = request("key");
    other.fingerprint = [2; 32].into();
    save(&store, &request("key"), "first").await;
    primary.forget(&other.key).await.unwrap();
    save(&store, &other, "second").await;
    assert!(is_cached(&store, &other).await);
    assert_eq!(
        store.claim(&request("key")).await.unwrap(),
        ClaimOutcome::Mismatch
    );
}

#[tokio::test(start_paused = true)]
async fn copies_leave_alone_the_records_of_a_guard_that_uses_the_cache_as_its_store() {
    let (store, _, cache) = tiers();
    save(&cache, &request("key"), "theirs").await;
    save(&store, &request("key"), "ours").await;
    assert_eq!(replay(&store, "key").await, "ours");
    store.forget(&request("key").key).await.unwrap();
    assert_eq!(replay(&cache, "key").await, "theirs");
}

#[tokio::test(start_paused = true)]
async fn purging_empties_the_cache_and_counts_the_primary() {
    let (store, _, cache) = tiers();
    for key in 0..25 {
        save(&store, &request(key), "first").await;
    }
    advance(5 * MINUTE).await;
    assert_eq!(store.purge(RecordKind::Keys, 10).await.unwrap(), 0);
    assert_eq!(cache.inner.used_bytes(), 0);
    advance(HOUR).await;
    assert_eq!(store.purge(RecordKind::Keys, 10).await.unwrap(), 10);
}

#[tokio::test]
async fn forgetting_what_was_shown_drops_the_copy_too() {
    let store = TieredStore::builder(MemoryStore::new()).cache(MemoryStore::new());
    let store = store.build().unwrap();
    let first = request("key");
    save(&store, &first, "response").await;
    let shown = store.lookup(&first.key).await.unwrap().unwrap();
    assert!(store.forget_if_unchanged(&first.key, &shown).await.unwrap());
    assert_eq!(store.claim(&request("key")).await.unwrap(), NEW);
}
