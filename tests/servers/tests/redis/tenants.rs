//! Fetching past a tenant's backlog.

use futures_util::future::join_all;
use idempotency_guard::store::{Fetch, QueueStore};
use idempotency_guard_redis::RedisStore;
use redis::cmd;
use test_support::Redis;

use crate::support::*;

async fn add(store: &RedisStore, event_id: String, tenant: Option<&str>) {
    let mut message = message(&event_id, None);
    message.labels.tenant = tenant.map(str::to_owned);
    store.enqueue(message).await.unwrap();
}

async fn add_backlog(store: &RedisStore, name: &str, size: usize) {
    for start in (0..size).step_by(50) {
        let batch = (start..start + 50).map(|n| add(store, format!("{name} {n}"), Some("busy")));
        join_all(batch).await;
    }
}

async fn fetch_except(store: &RedisStore, tenants: &[&str]) -> Vec<String> {
    let tenants: Vec<_> = tenants.iter().map(|&name| name.to_owned()).collect();
    let fetch = Fetch::new(QUEUE, DAY, 100);
    event_ids(store.fetch_except(&fetch, &tenants).await.unwrap())
}

#[tokio::test]
async fn messages_that_are_scattered_through_a_backlog_come_oldest_first() {
    let server = Redis::start();
    let store = open(server.url());
    for (n, tenant) in [Some("z"), None, Some("a")].into_iter().enumerate() {
        add_backlog(&store, &n.to_string(), 300).await;
        add(&store, n.to_string(), tenant).await;
    }
    let named_twice = ["busy", "busy"];
    assert_eq!(fetch_except(&store, &named_twice).await, ["0", "1", "2"]);
    assert!(fetch_except(&store, &["busy"]).await.is_empty());
}

#[tokio::test]
async fn a_fetch_makes_few_reads_past_a_long_backlog() {
    let server = Redis::start();
    let store = open(server.url());
    let fill = "for n = 1, 100000 do
                  redis.call('ZADD', KEYS[1], n, n)
                  redis.call('ZADD', KEYS[1] .. ':busy', n, n)
                end";
    let ready = format!("{QUEUE_PREFIX}ready");
    query::<()>(&server, cmd("EVAL").arg(fill).arg(1).arg(ready));
    add(&store, "quiet".into(), None).await;

    assert_eq!(fetch_except(&store, &["busy"]).await, ["quiet"]);
    assert!(statistic(&server, "cmdstat_zrangebyscore:calls=") < 10);
    assert!(statistic(&server, "cmdstat_zcount:calls=") < 200);
}

#[tokio::test]
async fn a_fetch_reads_each_of_ten_thousand_backlogs_only_a_few_times() {
    let server = Redis::start();
    let store = open(server.url());
    let fill = "for n = 1, 50000 do
                  redis.call('ZADD', KEYS[1], n, n)
                  redis.call('ZADD', KEYS[1] .. ':' .. n % 10000, n, n)
                end";
    let ready = format!("{QUEUE_PREFIX}ready");
    query::<()>(&server, cmd("EVAL").arg(fill).arg(1).arg(ready));
    add(&store, "quiet".into(), None).await;

    let tenants: Vec<_> = (0..10_000).map(|n| n.to_string()).collect();
    let tenants: Vec<_> = tenants.iter().map(String::as_str).collect();
    assert_eq!(fetch_except(&store, &tenants).await, ["quiet"]);
    assert!(statistic(&server, "cmdstat_zcount:calls=") < 3 * 10_000);
}

#[tokio::test]
async fn a_damaged_message_that_was_set_aside_hides_nothing_behind_a_backlog() {
    for part in ["message", "content"] {
        let server = Redis::start();
        let store = open(server.url());
        add(&store, "damaged".into(), Some("busy")).await;
        server.cli(&["set", &message_key(part, "damaged"), "junk"]);
        add_backlog(&store, "busy", 300).await;
        store.fetch(&Fetch::new(QUEUE, DAY, 1)).await.unwrap();
        add(&store, "quiet".into(), None).await;
        assert_eq!(fetch_except(&store, &["busy"]).await, ["quiet"], "{part}");
    }
}
