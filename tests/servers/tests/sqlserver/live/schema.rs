//! Migration, and an instance of the first release that goes on serving beside this one.

use bytes::Bytes;
use futures_util::future::try_join_all;
use idempotency_guard::store::{
    Claim, ClaimOutcome, KeyState, KeyStore, Store, StoreErrorKind, WriteOutcome,
};
use idempotency_guard_sqlserver::tiberius::ToSql;

use super::{Tables, connect, url};
use crate::samples::claim;

const TABLES_1: &str = include_str!("../../../../../stores/sqlserver/tests/fixtures/tables_1.sql");

/// The claim of the first release on the tables with this prefix, as a request of its own.
pub(crate) fn released_claim(prefix: &str) -> String {
    let statement = include_str!("../fixtures/claim_1.sql")
        .replace("{schema}", "guard_tests")
        .replace("{prefix}", prefix)
        .replace("{locks}", &format!("guard_tests.{prefix}"));
    format!(
        "DECLARE @outcome nvarchar(20), @response varbinary(max), @expires_in bigint;\n\
         BEGIN TRANSACTION;\n{statement}COMMIT TRANSACTION;\nSELECT @outcome;"
    )
}

/// Claims as the first release does, and returns the statement's word for the outcome.
async fn claim_as_released(tables: &Tables, claim: &Claim) -> String {
    let mut client = connect().await;
    let digest = &claim.key.digest()[..];
    let fingerprint = &claim.fingerprint.as_bytes()[..];
    let owner = &claim.owner.as_bytes()[..];
    let minute = 60_000_i64;
    let no_response = None::<&[u8]>;
    let values: [&dyn ToSql; 8] = [
        &digest,
        &"",
        &fingerprint,
        &owner,
        &minute,
        &minute,
        &claim.take_over,
        &no_response,
    ];
    let answer = client.query(released_claim(&tables.0), &values).await;
    let row = answer.unwrap().into_row().await.unwrap().unwrap();
    row.get::<&str, _>(0).unwrap().to_owned()
}

fn cautious(key: &str) -> Claim {
    let mut claim = claim(key);
    claim.take_over = false;
    claim
}

/// Creates the tables as the first release did.
async fn released_tables() -> Tables {
    // This creates the schema.
    Tables::new().store().health().await.unwrap();
    let tables = Tables::new();
    tables
        .run("CREATE TABLE {}versions (version int NOT NULL PRIMARY KEY)")
        .await;
    let ddl = TABLES_1.replace(
        "[dbo].[idempotency_",
        &format!("[guard_tests].[{}", tables.0),
    );
    tables.run(&ddl).await;
    tables
}

#[cfg_attr(sqlserver, tokio::test)]
async fn ten_instances_migrate_at_once_and_refuse_a_newer_schema() {
    let tables = Tables::new();
    let stores: Vec<_> = (0..10).map(|_| tables.store()).collect();
    try_join_all(stores.iter().map(Store::health))
        .await
        .unwrap();
    tables.run(&stores[0].migration_sql()).await;
    tables
        .run("INSERT INTO {}versions (version) VALUES (3)")
        .await;
    for store in [&stores[0], &tables.store()] {
        assert_eq!(
            store.health().await.unwrap_err().kind(),
            StoreErrorKind::Schema
        );
    }
}

#[cfg_attr(sqlserver, tokio::test)]
async fn a_key_in_an_unknown_format_is_an_error_until_it_is_forgotten() {
    let tables = Tables::new();
    let store = tables.store();
    store.claim(&claim("a")).await.unwrap();
    tables.run("UPDATE {}keys SET format = 3").await;
    assert_eq!(
        store.claim(&claim("a")).await.unwrap_err().kind(),
        StoreErrorKind::Corrupt
    );
    assert!(store.forget(&claim("a").key).await.unwrap());
}

#[cfg_attr(sqlserver, tokio::test)]
async fn released_tables_are_upgraded_with_their_keys_and_still_say_version_1() {
    for auto_migrate in [true, false] {
        let tables = released_tables().await;
        assert_eq!(claim_as_released(&tables, &claim("a")).await, "acquired");
        let builder = tables.builder(&url()).auto_migrate(auto_migrate);
        let store = builder.build().unwrap();
        if !auto_migrate {
            let error = store.health().await.unwrap_err();
            assert_eq!(error.kind(), StoreErrorKind::Schema);
            tables.run(&store.migration_sql()).await;
        }
        let outcome = store.claim(&claim("a")).await.unwrap();
        assert_eq!(outcome, ClaimOutcome::InProgress);
        assert_eq!(claim_as_released(&tables, &claim("b")).await, "acquired");
        tables
            .run("IF (SELECT MAX(version) FROM {}versions) <> 1 THROW 50000, N'raised', 1;")
            .await;
    }
}

#[cfg_attr(sqlserver, tokio::test)]
async fn the_release_never_runs_a_request_again_unawares() {
    let tables = Tables::new();
    let store = tables.store();
    let first = claim("a");
    store.claim(&first).await.unwrap();
    store.keep_for_retry(&first).await.unwrap();
    assert_eq!(
        claim_as_released(&tables, &cautious("a")).await,
        "abandoned"
    );

    let retry = claim("a");
    store.claim(&retry).await.unwrap();
    assert_eq!(claim_as_released(&tables, &claim("a")).await, "in_progress");
    store.save_step(&retry, "step".into()).await.unwrap();
    assert_eq!(claim_as_released(&tables, &claim("a")).await, "corrupt");
    store.complete(&retry, "paid".into()).await.unwrap();
    assert_eq!(claim_as_released(&tables, &claim("a")).await, "completed");
}

#[cfg_attr(sqlserver, tokio::test)]
async fn a_row_that_the_release_overwrites_keeps_no_failure_and_no_steps() {
    let tables = Tables::new();
    let store = tables.store();
    let first = claim("a");
    store.claim(&first).await.unwrap();
    store.save_step(&first, "old".into()).await.unwrap();
    store.keep_for_retry(&first).await.unwrap();
    tables.run("UPDATE {}keys SET expires_at = 1").await;
    assert_eq!(claim_as_released(&tables, &claim("a")).await, "acquired");

    tables.run("UPDATE {}keys SET lease_ends_at = 1").await;
    let record = store.lookup(&first.key).await.unwrap().unwrap();
    assert_eq!(record.state, KeyState::Abandoned);
    assert_eq!(record.steps, Bytes::new());
    let next = claim("a");
    let outcome = store.claim(&next).await.unwrap();
    assert_eq!(outcome, ClaimOutcome::Acquired { recovered: true });
    let saved = store.save_step(&next, "new".into()).await.unwrap();
    assert_eq!(saved, WriteOutcome::Applied);
    assert_eq!(store.lookup(&next.key).await.unwrap().unwrap().steps, "new");
}
