//! What only a cluster does.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::future::join_all;
use idempotency_guard::store::{
    ClaimOutcome, Fetch, KeyStore, MessageState, Next, QueueStore, Settlement, Store,
    StoreErrorKind, WriteOutcome,
};
use idempotency_guard_redis::RedisStore;
use redis::cluster::ClusterClient;
use test_support::{Redis, RedisCluster, Signal, eventually, eventually_some, free_port};

use crate::support::*;

/// The move of one slot, in the steps that `redis-cli --cluster reshard` takes.
struct Move<'a> {
    slot: String,
    from: &'a Redis,
    to: &'a Redis,
}

impl<'a> Move<'a> {
    fn begin(slot: String, from: &'a Redis, to: &'a Redis) -> Self {
        to.cli(&[
            "cluster",
            "setslot",
            &slot,
            "importing",
            &from.cli(&["cluster", "myid"]),
        ]);
        from.cli(&[
            "cluster",
            "setslot",
            &slot,
            "migrating",
            &to.cli(&["cluster", "myid"]),
        ]);
        Self { slot, from, to }
    }

    /// Moves up to `count` keys, and says whether there were any.
    fn step(&self, count: usize) -> bool {
        let keys = self
            .from
            .cli(&["cluster", "getkeysinslot", &self.slot, &count.to_string()]);
        let port = self.to.port().to_string();
        let command = ["migrate", "127.0.0.1", &port, "", "0", "60000", "keys"];
        !keys.is_empty()
            && !self
                .from
                .cli(&command.into_iter().chain(keys.lines()).collect::<Vec<_>>())
                .is_empty()
    }

    fn finish(self) {
        while self.step(100) {}
        let owner = self.to.cli(&["cluster", "myid"]);
        for node in [self.to, self.from] {
            node.cli(&["cluster", "setslot", &self.slot, "node", &owner]);
        }
    }
}

/// The slot of `key`, and the position of the node that has keys in it.
fn locate(cluster: &RedisCluster, key: &str) -> (String, usize) {
    let slot = cluster.nodes[0].cli(&["cluster", "keyslot", key]);
    let holder = cluster
        .nodes
        .iter()
        .position(|node| node.cli(&["cluster", "countkeysinslot", &slot]) != "0");
    (slot, holder.expect("the key exists"))
}

fn begin_move<'a>(cluster: &'a RedisCluster, key: &str) -> Move<'a> {
    let (slot, holder) = locate(cluster, key);
    Move::begin(
        slot,
        &cluster.nodes[holder],
        &cluster.nodes[(holder + 1) % 3],
    )
}

#[tokio::test]
async fn keys_spread_over_the_primaries_and_each_primary_is_looked_after() {
    let (log, _guards) = Log::capture();
    let cluster = RedisCluster::start();
    cluster.nodes[2].cli(&["config", "set", "maxmemory-policy", "allkeys-lru"]);
    let store = patient(RedisStore::from_cluster_client(
        ClusterClient::new([cluster.nodes[0].url()]).unwrap(),
    ));
    let names: Vec<_> = (0..60).map(|number| number.to_string()).collect();
    join_all(names.iter().map(|name| save(&store, name))).await;
    assert!(log.text().contains("allkeys-lru"), "{}", log.text());
    for node in &cluster.nodes {
        assert_ne!(node.cli(&["dbsize"]), "0");
        node.cli(&["script", "flush"]);
    }
    assert!(
        join_all(names.iter().map(|name| replays(&store, name)))
            .await
            .into_iter()
            .all(|replayed| replayed)
    );

    let wrong_node = &cluster.nodes[(locate(&cluster, &key_name("0")).1 + 1) % 3];
    let error = open(wrong_node.url()).claim(&claim("0")).await.unwrap_err();
    assert!(error.to_string().contains("redis+cluster://"), "{error}");
    assert_eq!(error.kind(), StoreErrorKind::Config);
}

#[tokio::test]
async fn a_claim_holds_at_each_step_of_its_slots_move() {
    let cluster = RedisCluster::start();
    let store = open(cluster.url());
    let first = claim("a");
    assert_eq!(store.claim(&first).await.unwrap(), NEW);

    let moving = begin_move(&cluster, &key_name("a"));
    assert_eq!(
        store.claim(&claim("a")).await.unwrap(),
        ClaimOutcome::InProgress
    );
    assert!(moving.step(1));
    assert_eq!(
        store.claim(&claim("a")).await.unwrap(),
        ClaimOutcome::InProgress
    );
    assert_eq!(
        store.complete(&first, RESPONSE).await.unwrap(),
        WriteOutcome::Applied
    );
    moving.finish();
    assert!(replays(&store, "a").await);
}

#[tokio::test]
async fn a_half_moved_queue_is_refused_rather_than_seen_in_part() {
    let cluster = RedisCluster::start();
    let store = open(cluster.url());
    let impatient = open_impatient(cluster.url());
    store.enqueue(message("1", Some("order"))).await.unwrap();

    let moving = begin_move(&cluster, QUEUE_PREFIX);
    assert!(moving.step(3));
    let fetch = Fetch::new(QUEUE, DAY, 10);
    let (stored, fetched) = tokio::join!(
        impatient.enqueue(message("1", Some("order"))),
        impatient.fetch(&fetch)
    );
    assert!(
        stored.is_err() && fetched.is_err(),
        "{stored:?} {fetched:?}"
    );
    moving.finish();
    assert_eq!(process(&store).await, ["1"]);
}

#[tokio::test]
async fn resharding_under_load_loses_and_repeats_nothing() {
    let cluster = Arc::new(RedisCluster::start());
    let store = open(cluster.url());
    let sent = Arc::new(AtomicUsize::new(0));
    let nodes = cluster.clone();
    let progress = sent.clone();
    let resharding = std::thread::spawn(move || {
        for _ in 0..6 {
            let goal = progress.load(Ordering::Relaxed) + 5;
            nodes.nodes[0]
                .process()
                .wait_until("the load advances", || {
                    progress.load(Ordering::Relaxed) >= goal
                });
            begin_move(&nodes, QUEUE_PREFIX).finish();
            begin_move(&nodes, &key_name("0")).finish();
        }
    });
    let mut handled = Vec::new();
    while !resharding.is_finished() {
        let name = sent.load(Ordering::Relaxed).to_string();
        save(&store, &name).await;
        assert!(replays(&store, "0").await);
        let enqueue = || async { store.enqueue(message(&name, Some("order"))).await.ok() };
        eventually_some("the message is stored", enqueue).await;
        let fetch = Fetch::new(QUEUE, DAY, 10);
        for fetched in eventually_some("a fetch succeeds", || async {
            store.fetch(&fetch).await.ok()
        })
        .await
        {
            let done = [Settlement::new(
                fetched.id,
                fetch.owner,
                Next::Processed { retention: DAY },
                None,
            )];
            eventually("the message is settled", || async {
                store.settle(QUEUE, &done).await.is_ok()
            })
            .await;
            handled.push(fetched.labels.event_id);
        }
        sent.fetch_add(1, Ordering::Relaxed);
    }
    resharding.join().unwrap();

    let names: Vec<_> = (0..sent.load(Ordering::Relaxed))
        .map(|number| number.to_string())
        .collect();
    assert_eq!(handled, names);
    assert_eq!(
        store
            .count(QUEUE, MessageState::Processed)
            .await
            .unwrap()
            .count,
        names.len() as u64
    );
    assert!(
        join_all(names.iter().map(|name| replays(&store, name)))
            .await
            .into_iter()
            .all(|replayed| replayed)
    );
}

#[tokio::test]
async fn a_frozen_primary_costs_only_its_own_keys_and_a_restarted_one_is_used_again() {
    let mut cluster = RedisCluster::start();
    let store = open_impatient(cluster.url());
    let names: Vec<_> = (0..12).map(|number| number.to_string()).collect();
    let loader = open(cluster.url());
    join_all(names.iter().map(|name| save(&loader, name))).await;
    for node in &cluster.nodes {
        node.cli(&["config", "set", "cluster-require-full-coverage", "no"]);
    }
    let elsewhere: BTreeSet<_> = names
        .iter()
        .filter(|name| locate(&cluster, &key_name(name)).1 != 1)
        .collect();
    assert!(!elsewhere.is_empty() && elsewhere.len() < names.len());
    let replayed = async || {
        let outcomes = join_all(names.iter().map(|name| replays(&store, name))).await;
        names
            .iter()
            .zip(outcomes)
            .filter_map(|(name, replayed)| replayed.then_some(name))
            .collect::<BTreeSet<_>>()
    };
    eventually("every key replays", || async {
        replayed().await.len() == names.len()
    })
    .await;

    cluster.nodes[1].cli(&["save"]);
    cluster.nodes[1].process().signal(Signal::Stop);
    eventually("the other primaries' keys replay", || async {
        replayed().await == elsewhere
    })
    .await;
    cluster.nodes[1].restart();
    eventually("every key replays again", || async {
        replayed().await.len() == names.len()
    })
    .await;
    store.health().await.unwrap();
}

#[tokio::test]
async fn a_replica_that_takes_over_from_a_silent_primary_is_found() {
    let cluster = RedisCluster::start();
    let bus = free_port().to_string();
    let replica = Redis::start_with(&["--cluster-enabled", "yes", "--cluster-port", &bus]);
    save(&open(cluster.url()), "a").await;
    let primary = &cluster.nodes[locate(&cluster, &key_name("a")).1];
    primary.cli(&["config", "set", "repl-diskless-sync-delay", "0"]);
    for node in &cluster.nodes {
        node.cli(&[
            "cluster",
            "meet",
            "127.0.0.1",
            &replica.port().to_string(),
            &bus,
        ]);
    }
    // It learns of a node before it learns that node's slots, and takes over only the slots that it
    // knows of.
    let knows_all = || {
        replica
            .cli(&["cluster", "info"])
            .contains("cluster_slots_ok:16384")
    };
    eventually("the replica knows the cluster", || async { knows_all() }).await;
    replica.cli(&["cluster", "replicate", &primary.cli(&["cluster", "myid"])]);
    eventually("the replica catches up", || async {
        replica.cli(&["role"]).contains("connected")
    })
    .await;
    let store = open_impatient(cluster.url());
    eventually("the store connects", || replays(&store, "a")).await;

    primary.process().signal(Signal::Stop);
    replica.cli(&["cluster", "failover", "takeover"]);
    eventually("the new primary replays", || replays(&store, "a")).await;
}

#[tokio::test]
async fn large_replays_are_fetched_a_few_at_a_time_from_a_cluster_too() {
    let cluster = RedisCluster::start();
    let store = open(cluster.url());
    let saved = bytes::Bytes::from(vec![7; 100_000]);
    store.complete(&claim("k"), saved.clone()).await.unwrap();
    let replay = async |_| {
        let outcome = store.claim(&claim("k")).await.unwrap();
        assert!(matches!(outcome, ClaimOutcome::Completed { response, .. } if response == saved));
    };
    assert!(test_support::most_answered_together((0..200).map(replay)).await <= 32);
}
