//! PostgreSQL's rows, and its later migrations.

use std::sync::Arc;

use idempotency_guard::store::Store;
use idempotency_guard_postgres::PostgresStore;
use test_support::{PATIENCE, Postgres};

use crate::{keys, messages, sql};

/// Every column of version 2, with each time reduced to what it means.
const CONTENTS: [&str; 5] = [
    "SELECT digest, prefix, fingerprint, format, owner, last_owner, recovered, steps, response,
            lease_until > now(), retried_until = lease_until, expires_at > now()
     FROM idempotency_keys ORDER BY digest",
    "SELECT id, sequence, format, queue, source, event_type, event_id, tenant, entity, headers,
            payload
     FROM idempotency_messages ORDER BY sequence",
    "SELECT id, sequence, attempts, recoveries, queue, history, committed, expires_at > now()
     FROM idempotency_processed ORDER BY sequence",
    "SELECT id, sequence, payload_size, attempts, recoveries, retrying, lane, place, state, queue,
            tenant, owner, history, committed, lease_until, ready_at <= now()
     FROM idempotency_jobs ORDER BY sequence",
    "SELECT queue FROM idempotency_paused",
];

struct Database {
    server: Arc<Postgres>,
    name: String,
}

impl Database {
    fn empty() -> Self {
        let server = Postgres::shared();
        let name = server.new_database();
        Self { server, name }
    }

    fn with_fixture() -> Self {
        let database = Self::empty();
        for migration in &database.migrations()[..2] {
            database.sql(migration);
        }
        database.sql(include_str!("fixtures/postgres_2.sql"));
        database
    }

    fn store(&self) -> PostgresStore {
        let url = Postgres::url_at(self.server.port(), &self.name);
        let builder = PostgresStore::builder(url).timeout(PATIENCE);
        builder.build().unwrap()
    }

    fn migrations(&self) -> Vec<String> {
        let all = self.store().migration_sql();
        let statements = all.split_inclusive("$migration$;\n");
        statements.map(str::to_owned).collect()
    }

    fn sql(&self, sql: &str) -> String {
        self.server.psql(&self.name, sql)
    }
}

#[tokio::test]
async fn version_2_is_read_and_carried_on() {
    let database = Database::with_fixture();
    let store = database.store();
    keys::assert_read(&store).await;
    messages::assert_read(&store).await;
}

#[tokio::test]
async fn this_release_writes_version_2() {
    let fixture = Database::with_fixture();
    let database = Database::empty();
    let store = database.store();
    keys::write(&store).await;
    messages::write(&store).await;
    for query in CONTENTS {
        assert_eq!(database.sql(query), fixture.sql(query), "{query}");
    }
}

/// Databases that have run the second migration never run it again, so a change to it would not
/// reach them.
#[tokio::test]
async fn the_second_migration_never_changes() {
    assert_eq!(
        sql::digest(&Database::empty().migrations()[1]),
        "d0c572d958d118d892a215f79e9d8795ce05296be7e00cfc05056bb4448af0c4",
        "put the change in a new migration"
    );
}

#[tokio::test]
async fn version_3_keeps_the_lane_of_each_new_message_and_rewrites_no_older_one() {
    let lanes = "SELECT DISTINCT knows_first_lane, first_lane IS NOT DISTINCT FROM lane
                 FROM idempotency_messages JOIN idempotency_jobs USING (id) WHERE lane IS NOT NULL";
    let versions = "SELECT version, upgraded_to FROM idempotency_migrations";
    let upgraded = Database::with_fixture();
    upgraded.store().health().await.unwrap();
    assert_eq!(upgraded.sql(versions), "1|3");
    assert_eq!(upgraded.sql(lanes), "f|f");

    let database = Database::empty();
    messages::write(&database.store()).await;
    assert_eq!(database.sql(lanes), "t|t");
}
