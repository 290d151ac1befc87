//! What a role needs, what `health` says when it lacks that, and who is kept out.

use std::sync::Arc;

use idempotency_guard::store::{KeyStore, MessageState, QueueStore, Store, StoreErrorKind};
use idempotency_guard_postgres::PostgresStore;
use test_support::Shared;

use crate::support::{Database, FRESH, claim};

/// The manual's own statements, which are for the role `app`.
fn least_grants() -> &'static str {
    let page = include_str!("../../../../../docs/stores/postgres.md");
    let (_, rest) = page.split_once("```sql\n").unwrap();
    rest.split_once("```").unwrap().0
}

/// A migrated database, and a role of the same name that has the least grants and nothing else.
fn restricted() -> Database {
    let database = Database::new();
    let role = &database.name;
    database.sql(&database.store().migration_sql());
    database.sql(&format!(
        "CREATE ROLE {role} LOGIN; REVOKE ALL ON DATABASE {role} FROM PUBLIC;
         REVOKE ALL ON SCHEMA public FROM PUBLIC;
         REVOKE ALL ON ALL FUNCTIONS IN SCHEMA public FROM PUBLIC"
    ));
    let grants = least_grants().replace("TO app", &format!("TO {role}"));
    database.sql(&grants.replace("DATABASE shop", &format!("DATABASE {role}")));
    database
}

async fn open() -> (PostgresStore, Arc<Database>) {
    static DATABASE: Shared<Database> = Shared::new();
    let database = DATABASE.get(restricted);
    let store = database.builder_as(&database.name).build().unwrap();
    (store, database)
}

idempotency_guard::key_store_conformance!(keys_with_the_least_grants, open());
idempotency_guard::resume_conformance!(resume_with_the_least_grants, open());
idempotency_guard::queue_store_conformance!(queue_with_the_least_grants, open());
idempotency_guard::operator_conformance!(operator_with_the_least_grants, open());
idempotency_guard::rules_conformance!(rules_with_the_least_grants, open());

#[tokio::test]
async fn health_names_each_privilege_that_is_missing() {
    let database = restricted();
    let role = &database.name;
    let store = database.builder_as(role).build().unwrap();
    for (privilege, object, named) in [
        ("INSERT", "idempotency_keys", "INSERT on idempotency_keys"),
        ("UPDATE", "idempotency_jobs", "UPDATE on idempotency_jobs"),
        (
            "DELETE",
            "idempotency_paused",
            "DELETE on idempotency_paused",
        ),
        ("SELECT", "idempotency_message_states", "message_states"),
        ("USAGE", "idempotency_sequence", "idempotency_sequence"),
        ("EXECUTE", "FUNCTION idempotency_fetch", "idempotency_fetch"),
    ] {
        store.health().await.unwrap();
        database.sql(&format!("REVOKE {privilege} ON {object} FROM {role}"));
        let error = store.health().await.unwrap_err();
        assert_eq!(error.kind(), StoreErrorKind::Config);
        assert!(error.to_string().contains(named), "{error}");
        database.sql(&format!("GRANT {privilege} ON {object} TO {role}"));
    }
    assert_eq!(database.sql("SELECT count(*) FROM idempotency_keys"), "0");

    database.sql("ALTER TABLE idempotency_jobs ENABLE ROW LEVEL SECURITY");
    let error = store.health().await.unwrap_err();
    assert!(error.to_string().contains("row security"), "{error}");
}

#[tokio::test]
async fn a_database_that_stays_read_only_is_unhealthy_and_is_no_outage() {
    let database = Database::new();
    database.store().health().await.unwrap();
    let name = &database.name;
    database.sql(&format!(
        "ALTER DATABASE {name} SET default_transaction_read_only = on"
    ));
    let store = database.store();
    store.count("inbox", MessageState::Dead).await.unwrap();
    let error = store.claim(&claim("key")).await.unwrap_err();
    assert_eq!(error.kind(), StoreErrorKind::Config);
    assert_eq!(
        store.health().await.unwrap_err().kind(),
        StoreErrorKind::Config
    );
}

#[tokio::test]
async fn a_role_that_does_not_own_the_tables_is_told_how_to_upgrade_them() {
    let database = Database::new();
    database.sql(&database.version_1());
    database.sql("CREATE ROLE guest LOGIN; GRANT ALL ON ALL TABLES IN SCHEMA public TO guest");
    let store = database.builder_as("guest").build().unwrap();
    let error = store.health().await.unwrap_err();
    assert_eq!(error.kind(), StoreErrorKind::Schema);
    assert!(error.to_string().contains("migration_sql"), "{error}");
}

#[tokio::test]
async fn default_privileges_serve_the_application_but_not_the_public_api() {
    let roles = "CREATE ROLE anon; CREATE ROLE authenticated; CREATE ROLE backend LOGIN";
    let databases = [Database::new(), Database::new()];
    databases[0].sql(roles);
    for (database, is_upgrade) in databases.iter().zip([false, true]) {
        database.sql(
            "ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO anon, authenticated, backend;
             ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO anon, authenticated, backend",
        );
        if is_upgrade {
            database.sql(&database.version_1());
        }
        database.store().health().await.unwrap();
        let grantees = "SELECT DISTINCT grantee::regrole::text FROM pg_class, aclexplode(relacl)
                        WHERE relname LIKE 'idempotency%' ORDER BY 1";
        assert_eq!(database.sql(grantees), "backend\npostgres");
        let store = database.builder_as("backend").build().unwrap();
        store.health().await.unwrap();
        assert_eq!(store.claim(&claim("key")).await.unwrap(), FRESH);
    }
}

#[tokio::test]
async fn an_upgrade_opens_its_new_table_to_no_role_that_was_shut_out() {
    let database = Database::new();
    database.sql(
        r#"CREATE ROLE "Public API"; CREATE ROLE "Back end";
           ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO "Public API", PUBLIC"#,
    );
    database.sql(&database.version_1());
    database.sql(
        r#"REVOKE ALL ON ALL TABLES IN SCHEMA public FROM "Public API", PUBLIC;
           GRANT SELECT ON idempotency_jobs TO "Back end""#,
    );
    database.store().health().await.unwrap();
    let grants = "SELECT grantee::regrole, privilege_type FROM pg_class, aclexplode(relacl)
                  WHERE relname = 'idempotency_paused' AND grantee <> relowner";
    assert_eq!(database.sql(grants), r#""Back end"|SELECT"#);
}
