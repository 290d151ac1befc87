//! Creating, naming and refusing tables.

use futures_util::future::join_all;
use idempotency_guard::store::{KeyStore, QueueStore, Store, StoreErrorKind};
use idempotency_guard_postgres::PostgresStore;
use test_support::{PATIENCE, PgBouncer};

use crate::support::{Database, FRESH, claim, message, take};

#[tokio::test]
async fn ten_instances_migrate_at_once() {
    let database = Database::new();
    let bouncer = PgBouncer::start(&database.server);
    for (schema, port) in [
        ("direct", database.server.port()),
        ("pooled", bouncer.port()),
    ] {
        let stores: Vec<_> = (0..10)
            .map(|_| database.builder_at(port).schema(schema).build().unwrap())
            .collect();
        let outcomes = join_all(
            stores
                .iter()
                .map(|store| async { store.claim(&claim("key")).await.unwrap() }),
        )
        .await;
        assert_eq!(
            outcomes.iter().filter(|outcome| **outcome == FRESH).count(),
            1
        );
        assert_eq!(
            database.sql(&format!(
                "SELECT version FROM {schema}.idempotency_migrations"
            )),
            "1"
        );
    }
}

#[tokio::test]
async fn a_newer_schema_is_refused_by_new_and_running_instances() {
    let database = Database::new();
    let running = database.store();
    running.health().await.unwrap();
    database.sql("INSERT INTO idempotency_migrations VALUES (4)");
    for error in [
        database.store().claim(&claim("key")).await.unwrap_err(),
        running.health().await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), StoreErrorKind::Schema);
        assert!(error.to_string().contains("newer"), "{error}");
    }
    assert_eq!(
        running.claim(&claim("key")).await.unwrap_err().kind(),
        StoreErrorKind::Schema
    );
}

#[tokio::test]
async fn without_auto_migration_the_ddl_serves_a_role_that_cannot_create_tables() {
    let database = Database::new();
    database.sql("CREATE ROLE application LOGIN");
    let url = database.url().replace("postgres@", "application@");
    let store = PostgresStore::builder(url)
        .timeout(PATIENCE)
        .auto_migrate(false)
        .build()
        .unwrap();
    let error = store.claim(&claim("key")).await.unwrap_err();
    assert_eq!(error.kind(), StoreErrorKind::Schema);
    assert!(error.to_string().contains("auto_migrate"), "{error}");

    database.sql(&store.migration_sql());
    database.sql(&store.migration_sql());
    database.sql(
        "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO application;
         GRANT USAGE ON SEQUENCE idempotency_sequence TO application",
    );
    assert_eq!(store.claim(&claim("key")).await.unwrap(), FRESH);
    store.enqueue(message("one", Some("lane"))).await.unwrap();
    assert_eq!(take(&store, "inbox", 9).await.event_ids(), ["one"]);
}

#[tokio::test]
async fn stores_with_other_names_share_nothing() {
    let database = Database::new();
    let longest_schema = "S".repeat(63);
    let longest_prefix = "P".repeat(32);
    for (schema, prefix) in [
        ("public", "a_"),
        ("public", "A_"),
        ("select", "a_"),
        (&longest_schema, &longest_prefix),
    ] {
        let store = database
            .builder()
            .schema(schema)
            .table_prefix(prefix)
            .build()
            .unwrap();
        assert_eq!(store.claim(&claim("key")).await.unwrap(), FRESH);
        store.enqueue(message("one", Some("lane"))).await.unwrap();
        assert_eq!(take(&store, "inbox", 9).await.event_ids(), ["one"]);
    }
}

#[tokio::test]
async fn a_missing_database_is_a_configuration_error() {
    let database = Database::new();
    let store = PostgresStore::builder(database.url() + "_missing")
        .timeout(PATIENCE)
        .build()
        .unwrap();
    assert_eq!(
        store.health().await.unwrap_err().kind(),
        StoreErrorKind::Config
    );
}
