//! What the operator's conformance cases cannot reach: large tables, locks and committed handlers.

use futures_util::future::join;
use idempotency_guard::store::{
    Amendment, Change, Fetch, KeyStore, MessageId, QueueStore, RecordKind, Store,
};
use idempotency_guard_postgres::PostgresStore;

use crate::support::{DAY, DONE, Database, message, take};

const CANCEL: Change = Change::Cancel { retention: DAY };

async fn open() -> (Database, PostgresStore) {
    let database = Database::new();
    let store = database.store();
    store.health().await.unwrap();
    (database, store)
}

async fn add(store: &PostgresStore, event_id: &str, entity: Option<&str>) -> MessageId {
    let message = message(event_id, entity);
    let id = message.id;
    store.enqueue(message).await.unwrap();
    id
}

async fn change(store: &PostgresStore, id: MessageId, change: Change) -> bool {
    let message = store.get("inbox", id).await.unwrap().unwrap();
    let amendments = [Amendment::new(&message, change)];
    store.amend("inbox", &amendments).await.unwrap()[0]
}

/// Adds due messages with the event ids `{name}1` and up. `tenant` is SQL, and may use their `n`.
pub(crate) fn add_many(database: &Database, name: &str, tenant: &str, count: usize) {
    database.sql(&format!(
        "WITH added AS (
             INSERT INTO idempotency_messages (id, sequence, stored_at, queue, source, event_type,
                 event_id, tenant, headers, payload)
             SELECT md5('{name}' || n)::uuid, nextval('idempotency_sequence'), now(), 'inbox', 's',
                 't', '{name}' || n, {tenant}, '', ''
             FROM generate_series(1, {count}) n RETURNING *)
         INSERT INTO idempotency_jobs (id, sequence, stored_at, payload_size, queue, tenant,
             ready_at)
         SELECT id, sequence, stored_at, 0, queue, tenant, now() FROM added"
    ));
}

async fn take_past_busy(store: &PostgresStore, limit: usize) -> Vec<String> {
    let fetch = Fetch::new("inbox", DAY, limit);
    let messages = store.fetch_except(&fetch, &["busy".into()]).await.unwrap();
    let labels = messages.into_iter().map(|message| message.labels);
    labels.map(|labels| labels.event_id).collect()
}

#[tokio::test]
async fn behind_a_backlog_the_oldest_come_first_however_many_tenants_there_are() {
    for tenants in [3, 100, 1000] {
        let (database, store) = open().await;
        add_many(&database, "busy", "'busy'", 5000);
        add_many(&database, "none", "NULL", 1);
        add_many(&database, "empty", "''", 1);
        add_many(&database, "other", "-n % 1000", tenants);
        add_many(&database, "late", "NULL", 1);
        let oldest = take_past_busy(&store, 4).await;
        assert_eq!(oldest, ["none1", "empty1", "other1", "other2"]);
        assert_eq!(take_past_busy(&store, usize::MAX).await.len(), tenants - 1);
        assert!(take_past_busy(&store, 4).await.is_empty());
    }
}

#[tokio::test]
async fn behind_a_backlog_a_fetch_skips_locked_rows_and_takes_over_lapsed_leases() {
    let (database, store) = open().await;
    add_many(&database, "busy", "'busy'", 1000);
    add_many(&database, "locked", "'quiet'", 9);
    let _holder = database
        .hold("SELECT FROM idempotency_jobs WHERE tenant = 'quiet' FOR UPDATE")
        .await;
    add_many(&database, "free", "'quiet'", 1);
    assert_eq!(take_past_busy(&store, 1).await, ["free1"]);
    assert!(take_past_busy(&store, 1).await.is_empty());

    database.sql("UPDATE idempotency_jobs SET lease_until = now() WHERE state = 'running'");
    assert_eq!(take_past_busy(&store, 1).await, ["free1"]);
}

#[tokio::test]
async fn a_lapsed_lease_is_not_reclaimed_while_its_row_is_locked() {
    let (database, store) = open().await;
    let locked = add(&store, "locked", None).await;
    let free = add(&store, "free", None).await;
    assert_eq!(take_past_busy(&store, 2).await.len(), 2);
    database.sql("UPDATE idempotency_jobs SET lease_until = now()");
    let lock = format!("SELECT FROM idempotency_jobs WHERE id = '{locked}' FOR UPDATE");
    let _holder = database.hold(&lock).await;
    assert!(!change(&store, locked, Change::Reclaim).await);
    assert!(change(&store, free, Change::Reclaim).await);
}

#[tokio::test]
async fn a_replay_forgets_only_the_handlers_that_it_reruns_for_each_message() {
    let (database, store) = open().await;
    let ids = [add(&store, "1", None).await, add(&store, "2", None).await];
    let mark = |handler: &str| {
        database.sql(&format!(
            "SELECT idempotency_mark_handled_in(id, owner, '{handler}') FROM idempotency_jobs
             WHERE '{handler}' <> ALL (coalesce(committed, '{{}}'))"
        ))
    };
    let taken = take(&store, "inbox", 2).await;
    mark("a");
    mark("b");
    taken.settle(&store, DONE).await;

    let mut amendments = Vec::new();
    for (id, rerun) in ids.into_iter().zip([["a", "\0"], ["b", "A"]]) {
        let message = store.get("inbox", id).await.unwrap().unwrap();
        let rerun = rerun.map(String::from).to_vec();
        let replay = Change::Replay { lane: None, rerun };
        amendments.push(Amendment::new(&message, replay));
    }
    assert_eq!(store.amend("inbox", &amendments).await.unwrap(), [true; 2]);
    let again = take(&store, "inbox", 2).await;
    assert_eq!(again.messages[0].committed, ["b"]);
    assert_eq!(again.messages[1].committed, ["a"]);
    assert_eq!(mark("a"), "t");
}

#[tokio::test]
async fn an_amendment_waits_for_a_locked_row_while_the_queue_goes_on() {
    let (database, store) = open().await;
    let locked = add(&store, "locked", Some("order")).await;
    let holder = database
        .hold("SELECT FROM idempotency_jobs FOR UPDATE")
        .await;
    let meanwhile = async {
        database.until_someone_waits_for_a_lock().await;
        add(&store, "follower", Some("order")).await;
        add(&store, "other", None).await;
        assert_eq!(take(&store, "inbox", 9).await.event_ids(), ["other"]);
        holder.batch_execute("COMMIT").await.unwrap();
    };
    let (applied, ()) = join(change(&store, locked, CANCEL), meanwhile).await;
    assert!(applied);
    assert_eq!(take(&store, "inbox", 9).await.event_ids(), ["follower"]);
}

#[tokio::test]
async fn an_erased_message_is_purged_whole() {
    let (database, store) = open().await;
    let id = add(&store, "1", None).await;
    assert!(change(&store, id, CANCEL).await);
    assert!(change(&store, id, Change::Erase).await);
    database.sql("UPDATE idempotency_processed SET expires_at = now()");
    assert_eq!(store.purge(RecordKind::Messages, 9).await.unwrap(), 1);
    let left = database.sql("SELECT count(*) FROM idempotency_messages");
    assert_eq!(left, "0");
}

#[tokio::test]
async fn a_pause_reaches_other_instances_and_outlives_the_one_that_set_it() {
    let (database, store) = open().await;
    store.set_paused("inbox", true).await.unwrap();
    drop(store);
    assert!(database.store().is_paused("inbox").await.unwrap());
}

#[tokio::test]
async fn a_search_for_unfinished_keys_stops_and_goes_on_past_many_completed_ones() {
    let (database, store) = open().await;
    database.sql(
        "INSERT INTO idempotency_keys
             (digest, prefix, fingerprint, lease_until, expires_at, purge_from, response)
         SELECT sha256(n::text::bytea), 'test:', sha256(''), now(), now() + interval '1 day',
             now(), CASE WHEN n > 50 THEN ''::bytea END
         FROM generate_series(1, 15000) n",
    );
    let first = store.list_unfinished("test:", None).await.unwrap();
    let cursor = first.next.expect("the search is bounded");
    let last = store.list_unfinished("test:", Some(&cursor)).await.unwrap();
    assert_eq!(first.keys.len() + last.keys.len(), 50);
    assert_eq!(last.next, None);
}

#[tokio::test]
async fn a_message_of_an_earlier_version_is_replayed_in_the_lane_that_its_labels_give() {
    let (database, store) = open().await;
    let old = message("old", Some("order"));
    store.enqueue(old.clone()).await.unwrap();
    take(&store, "inbox", 1).await.settle(&store, DONE).await;
    database
        .sql("UPDATE idempotency_messages SET first_lane = DEFAULT, knows_first_lane = DEFAULT");
    add(&store, "head", Some("order")).await;
    let head = take(&store, "inbox", 9).await;

    let replay = Change::Replay {
        lane: old.lane,
        rerun: Vec::new(),
    };
    assert!(change(&store, old.id, replay).await);
    assert!(take(&store, "inbox", 9).await.messages.is_empty());
    head.settle(&store, DONE).await;
    assert_eq!(take(&store, "inbox", 9).await.event_ids(), ["old"]);
}
