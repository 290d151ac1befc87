//! The later versions of the tables, beside an instance that knows only version 1's functions.

use futures_util::future::join;
use idempotency_guard::store::{
    Claim, ClaimOutcome, KeyState, KeyStore, QueueStore, Store, StoreErrorKind, WriteOutcome,
};
use idempotency_guard_postgres::PostgresStore;
use tokio_postgres::Client;

use crate::support::{Database, FRESH, RESPONSE, claim, replayed};

/// Sends the statements of the first release.
struct Released(Client);

impl Released {
    async fn call(&self, function: &str, claim: &Claim, rest: &str) -> String {
        let sql = format!(
            "SELECT outcome FROM idempotency_{function}(ARRAY[$1::bytea], '{{test:}}',
                ARRAY[$2::bytea], ARRAY[$3::bytea], '{{9000000000}}', '{{9000000000}}', {rest})"
        );
        let digest = &claim.key.digest()[..];
        let fingerprint = &claim.fingerprint.as_bytes()[..];
        let owner = &claim.owner.as_bytes()[..];
        let row = self
            .0
            .query_one(&sql, &[&digest, &fingerprint, &owner])
            .await;
        row.unwrap().get(0)
    }

    async fn claim(&self, claim: &Claim) -> String {
        let take_over = format!("ARRAY[{}]", claim.take_over);
        self.call("claim_keys", claim, &take_over).await
    }

    async fn write(&self, action: &str, claim: &Claim) -> String {
        let rest = format!("'{{{action}}}', '{{response}}'");
        self.call("write_keys", claim, &rest).await
    }
}

/// The released instance has made its plans before the new one upgrades the tables.
async fn side_by_side() -> (Database, Released, PostgresStore) {
    let database = Database::new();
    database.sql(&database.version_1());
    let released = Released(database.client().await);
    let early = claim("early");
    assert_eq!(released.claim(&early).await, "acquired");
    assert_eq!(released.claim(&early).await, "acquired");
    assert_eq!(released.write("renew", &early).await, "applied");

    let store = database.store();
    store.health().await.unwrap();
    assert_eq!(released.write("renew", &early).await, "applied");
    assert_eq!(released.write("complete", &early).await, "applied");
    (database, released, store)
}

async fn fail(store: &PostgresStore, step: Option<&'static str>) -> Claim {
    let first = claim("key");
    assert_eq!(store.claim(&first).await.unwrap(), FRESH);
    if let Some(step) = step {
        store.save_step(&first, step.into()).await.unwrap();
    }
    let outcome = store.keep_for_retry(&first).await.unwrap();
    assert_eq!(outcome, WriteOutcome::Applied);
    first
}

fn cautious() -> Claim {
    let mut claim = claim("key");
    claim.take_over = false;
    claim
}

#[tokio::test]
async fn to_the_release_a_failed_key_is_abandoned_and_its_retry_is_in_progress() {
    let (_database, released, store) = side_by_side().await;
    fail(&store, None).await;
    assert_eq!(released.claim(&cautious()).await, "abandoned");

    let retry = claim("key");
    store.claim(&retry).await.unwrap();
    assert_eq!(released.claim(&claim("key")).await, "in_progress");
    store.keep_for_retry(&retry).await.unwrap();

    let old = claim("key");
    assert_eq!(released.claim(&old).await, "recovered");
    assert_eq!(released.write("release", &old).await, "applied");
    let record = store.lookup(&old.key).await.unwrap().unwrap();
    assert_eq!((record.state, record.owner), (KeyState::Abandoned, None));
}

#[tokio::test]
async fn the_release_refuses_a_key_with_steps_until_it_is_completed() {
    let (database, released, store) = side_by_side().await;
    fail(&store, Some("a")).await;
    assert_eq!(released.claim(&claim("key")).await, "corrupt");

    let retry = claim("key");
    store.claim(&retry).await.unwrap();
    database.sql("UPDATE idempotency_keys SET lease_until = now()");
    assert_eq!(released.claim(&claim("key")).await, "corrupt");
    assert_eq!(released.write("complete", &claim("key")).await, "corrupt");

    store.complete(&retry, RESPONSE).await.unwrap();
    assert_eq!(released.claim(&claim("key")).await, "completed");
    assert_eq!(
        database.sql("SELECT count(steps) FROM idempotency_keys"),
        "0"
    );
}

#[tokio::test]
async fn nothing_of_an_expired_key_survives_the_release_reusing_its_row() {
    let (database, released, store) = side_by_side().await;
    fail(&store, Some("stale")).await;
    database.sql("UPDATE idempotency_keys SET expires_at = now()");
    let old = claim("key");
    assert_eq!(released.claim(&old).await, "acquired");
    let record = store.lookup(&old.key).await.unwrap().unwrap();
    assert_eq!((record.owner, record.steps.len()), (Some(old.owner), 0));
    assert_eq!(store.claim(&old).await.unwrap(), FRESH);
    store.forget(&old.key).await.unwrap();

    fail(&store, Some("stale")).await;
    database.sql("UPDATE idempotency_keys SET expires_at = now()");
    assert_eq!(released.claim(&old).await, "acquired");
    database.sql("UPDATE idempotency_keys SET lease_until = now()");
    let successor = claim("key");
    let recovered = ClaimOutcome::Acquired { recovered: true };
    assert_eq!(store.claim(&successor).await.unwrap(), recovered);
    store.save_step(&successor, "new".into()).await.unwrap();
    assert_eq!(store.lookup(&old.key).await.unwrap().unwrap().steps, "new");
}

#[tokio::test]
async fn the_recorded_version_stays_at_1_and_a_later_one_that_only_adds_is_used() {
    let (database, _, _) = side_by_side().await;
    let versions = "SELECT version, upgraded_to FROM idempotency_migrations";
    assert_eq!(database.sql(versions), "1|3");
    database.sql("UPDATE idempotency_migrations SET upgraded_to = 4");
    let outcome = database.store().claim(&claim("early")).await.unwrap();
    assert_eq!(replayed(outcome), RESPONSE);
    assert_eq!(database.sql(versions), "1|4");
}

#[tokio::test]
async fn without_auto_migration_the_ddl_upgrades_version_1_and_needs_no_new_grant() {
    let database = Database::new();
    database.sql(&database.version_1());
    database.sql(
        "CREATE ROLE upgrading LOGIN;
         GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO upgrading",
    );
    let store = database.builder_as("upgrading").auto_migrate(false);
    let store = store.build().unwrap();
    let error = store.claim(&claim("key")).await.unwrap_err();
    assert_eq!(error.kind(), StoreErrorKind::Schema);

    database.sql(&store.migration_sql());
    database.sql(&store.migration_sql());
    fail(&store, Some("a")).await;
    store.set_paused("inbox", true).await.unwrap();
    assert!(store.is_paused("inbox").await.unwrap());
}

#[tokio::test]
async fn an_upgrade_that_waits_for_an_open_transaction_lets_others_through() {
    let database = Database::new();
    database.sql(&database.version_1());
    let holder = database
        .hold("UPDATE idempotency_keys SET prefix = ''")
        .await;
    let meanwhile = async {
        database.until_someone_waits_for_a_lock().await;
        let client = database.client().await;
        client
            .batch_execute("TABLE idempotency_keys")
            .await
            .unwrap();
        holder.batch_execute("COMMIT").await.unwrap();
    };
    let (health, ()) = join(database.store().health(), meanwhile).await;
    health.unwrap();
}

#[tokio::test]
async fn an_upgrade_lets_a_transaction_that_has_enqueued_go_on_to_its_key() {
    let database = Database::new();
    database.sql(&database.version_1());
    let holder = database
        .hold("UPDATE idempotency_jobs SET queue = ''")
        .await;
    let meanwhile = async {
        database.until_someone_waits_for_a_lock().await;
        let finish = "UPDATE idempotency_keys SET prefix = ''; COMMIT";
        holder.batch_execute(finish).await.unwrap();
    };
    let (health, ()) = join(database.store().health(), meanwhile).await;
    health.unwrap();
}

#[tokio::test]
async fn an_upgrade_lets_a_transaction_that_has_begun_to_enqueue_finish() {
    let database = Database::new();
    database.sql(&database.version_1());
    let holder = database
        .hold("UPDATE idempotency_messages SET queue = ''")
        .await;
    let meanwhile = async {
        database.until_someone_waits_for_a_lock().await;
        let finish = "SET lock_timeout = '1ms'; UPDATE idempotency_jobs SET queue = ''; COMMIT";
        holder.batch_execute(finish).await.unwrap();
    };
    let (health, ()) = join(database.store().health(), meanwhile).await;
    health.unwrap();
}
