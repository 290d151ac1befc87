//! An instance of the first release on the same file.
//!
//! `release-0.1.0/` has that release's statements, and must never change.

use std::time::UNIX_EPOCH;

use bytes::Bytes;
use idempotency_guard::store::{Claim, KeyStore, WriteOutcome};
use rusqlite::types::Null;

use crate::support::{FRESH, File, RECOVERED, STEP, claim, resumed};

/// What the release makes of a row.
#[derive(Debug, PartialEq)]
enum Seen {
    Unreadable,
    InProgress,
    Abandoned,
    Completed(Vec<u8>),
}

fn seen_by_the_release(file: &File, key: &str) -> Seen {
    let read = include_str!("release-0.1.0/read.sql").replace("{prefix}", "idempotency_");
    let now = UNIX_EPOCH.elapsed().unwrap().as_micros() as i64;
    let seen = file
        .connection()
        .query_row(&read, (claim(key).key.digest(), Null), |row| {
            row.get::<_, bool>(2)?;
            assert!(row.get::<_, i64>(4)? > now, "the row has expired");
            Ok(match (row.get::<_, Option<i64>>(3)?, row.get(5)?) {
                (None, true) => Seen::Completed(row.get(6)?),
                (Some(until), false) if until > now => Seen::InProgress,
                (Some(_), false) => Seen::Abandoned,
                _ => Seen::Unreadable,
            })
        });
    seen.unwrap()
}

/// Writes the row with which the release grants a claim.
fn grant_by_the_release(file: &File, claim: &Claim, recovered: bool) {
    let put = include_str!("release-0.1.0/put.sql").replace("{prefix}", "idempotency_");
    let params = (
        claim.key.digest(),
        claim.key.prefix(),
        claim.fingerprint.as_bytes(),
        claim.owner.as_bytes(),
        recovered,
        i64::MAX,
        i64::MAX,
        Null,
    );
    file.connection().execute(&put, params).unwrap();
}

#[tokio::test]
async fn the_release_takes_a_failed_key_for_abandoned_and_its_retry_for_in_progress() {
    let (file, store) = File::with_store().await;
    let first = claim("a");
    store.claim(&first).await.unwrap();
    store.keep_for_retry(&first).await.unwrap();
    assert_eq!(seen_by_the_release(&file, "a"), Seen::Abandoned);
    assert_eq!(
        store.claim(&claim("a")).await.unwrap(),
        resumed(Bytes::new())
    );
    assert_eq!(seen_by_the_release(&file, "a"), Seen::InProgress);
}

#[tokio::test]
async fn the_release_refuses_a_key_with_steps_in_every_state_and_replays_it_once_completed() {
    let (file, store) = File::with_store().await;
    let assert_refused = || assert_eq!(seen_by_the_release(&file, "a"), Seen::Unreadable);
    let first = claim("a");
    store.claim(&first).await.unwrap();
    store.save_step(&first, STEP).await.unwrap();
    assert_refused();
    store.release(&first).await.unwrap();
    assert_refused();
    assert_eq!(store.claim(&claim("a")).await.unwrap(), resumed(STEP));
    assert_refused();
    file.end_leases();
    assert_refused();
    let recovery = claim("a");
    store.claim(&recovery).await.unwrap();
    assert_refused();
    store.keep_for_retry(&recovery).await.unwrap();
    assert_refused();

    let last = claim("a");
    store.claim(&last).await.unwrap();
    store.complete(&last, "paid".into()).await.unwrap();
    assert_eq!(
        seen_by_the_release(&file, "a"),
        Seen::Completed("paid".into())
    );
}

#[tokio::test]
async fn a_failed_key_that_the_release_took_over_is_no_longer_failed() {
    let (file, store) = File::with_store().await;
    let first = claim("a");
    store.claim(&first).await.unwrap();
    store.keep_for_retry(&first).await.unwrap();
    grant_by_the_release(&file, &claim("a"), true);
    file.end_leases();
    assert_eq!(store.claim(&claim("a")).await.unwrap(), RECOVERED);
}

#[tokio::test]
async fn nothing_of_an_expired_key_passes_through_a_claim_by_the_release() {
    let (file, store) = File::with_store().await;
    let first = claim("a");
    store.claim(&first).await.unwrap();
    store.save_step(&first, STEP).await.unwrap();
    store.keep_for_retry(&first).await.unwrap();
    file.execute("UPDATE idempotency_keys SET expires_at = 0");

    let next = claim("a");
    grant_by_the_release(&file, &next, false);
    assert_eq!(store.claim(&next).await.unwrap(), FRESH);
}

#[tokio::test]
async fn failures_and_steps_keep_their_stored_form_in_the_tables_of_the_release() {
    let file = File::new();
    file.execute(include_str!("format-1.sql"));
    let store = file.builder().auto_migrate(false).build().unwrap();
    let owner = claim("a");
    let stored = || -> (u8, Option<Vec<u8>>) {
        let read = "SELECT recovered, response FROM idempotency_keys WHERE digest = ?1";
        let row = file
            .connection()
            .query_row(read, [owner.key.digest()], |row| row.try_into());
        row.unwrap()
    };
    store.claim(&owner).await.unwrap();
    store.keep_for_retry(&owner).await.unwrap();
    assert_eq!(stored(), (6, None));
    store.claim(&owner).await.unwrap();
    assert_eq!(stored(), (2, None));
    assert_eq!(
        store.save_step(&owner, STEP).await.unwrap(),
        WriteOutcome::Applied
    );
    assert_eq!(stored(), (10, Some(STEP.into())));
}
