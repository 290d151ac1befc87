//! The cases for a key store, and the steps that they share.

mod claims;
mod contents;
pub(super) mod forget;
pub(super) mod model;
pub(super) mod operator;
mod races;
pub(super) mod resume;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::{
    LONG, RACERS, SHORT, TEN_YEARS, assert_about, binary, lapse, pause, race, tally, unique,
};
use crate::store::ClaimOutcome::{self, Abandoned, Acquired, Completed, InProgress, Mismatch};
use crate::store::WriteOutcome::{self, Applied, Busy, Finished, Lost};
use crate::store::{
    Claim, Fingerprint, KeyRecord, KeyState, KeyStore, RecordKind, StoreError, StoreKey,
};

/// Passes the list of cases to another macro.
#[doc(hidden)]
#[macro_export]
macro_rules! __key_store_cases {
    ($then:path, $($argument:tt)+) => {
        $then! { $($argument)+;
            claims: [
                a_working_store_is_healthy_and_keeps_its_identity
                a_new_key_is_acquired_and_then_in_progress
                a_completed_key_is_replayed_even_to_its_owner
                another_fingerprint_is_a_mismatch_in_every_state
                an_owner_repeats_a_claim_whose_reply_was_lost
                a_repeated_claim_gets_a_fresh_lease_and_is_no_recovery
                a_lease_that_is_over_is_taken_only_by_a_claim_that_may
                a_refused_claim_writes_nothing
                renewal_restarts_a_lease_even_after_it_ran_out
                a_late_result_is_saved_if_nobody_took_over
                a_result_is_saved_if_the_claim_has_vanished
                a_completed_record_is_never_changed
                a_stale_owner_cannot_complete_renew_or_release
                a_stale_owner_stays_stale_when_its_successor_is_abandoned_too
                a_released_key_is_free_for_any_request
                a_released_recovery_stays_abandoned_with_no_owner
                forgetting_deletes_a_record_in_every_state
            ]
            contents: [
                responses_come_back_byte_for_byte
                every_byte_of_a_fingerprint_and_an_owner_counts
                prefixes_and_scopes_keep_keys_apart
                retention_runs_from_the_end_of_the_lease_and_then_from_completion
                a_running_lease_outlives_a_short_retention
                an_expired_record_counts_as_absent
                purging_keeps_to_its_limit_and_spares_live_records
            ]
            model: [
                random_calls_agree_with_the_model
            ]
            races: [
                one_of_128_claimers_gets_a_new_key
                one_of_128_claimers_takes_over_a_lease
                one_of_128_claimers_gets_an_expired_key_and_none_its_old_response
                one_of_128_different_requests_gets_a_key
                one_of_many_results_for_one_key_is_saved
                a_late_owner_and_a_takeover_never_both_win
                concurrent_calls_on_different_keys_get_their_own_answers
                keys_claimed_in_opposite_orders_each_get_one_owner
                a_purge_never_deletes_a_key_that_was_claimed_again
            ]
        }
    };
}

__key_store_cases!(super::case_table, dyn KeyStore);

type Keys = Arc<dyn KeyStore>;

const NEW: ClaimOutcome = Acquired { recovered: false };
const RECOVERED: ClaimOutcome = Acquired { recovered: true };
const RESPONSE: Bytes = Bytes::from_static(b"first");

/// A claim on a key that nobody has used, with a long lease and retention.
fn fresh() -> Claim {
    Claim::new(
        StoreKey::new("conformance:", None, &unique()),
        fingerprint(),
        LONG,
        LONG,
    )
}

fn fingerprint() -> Fingerprint {
    std::array::from_fn(|_| fastrand::u8(..)).into()
}

/// The same request from a new owner.
fn retry(first: &Claim) -> Claim {
    Claim::new(first.key.clone(), first.fingerprint, LONG, LONG)
}

/// A retry that may not take over.
fn cautious(first: &Claim) -> Claim {
    Claim {
        take_over: false,
        ..retry(first)
    }
}

fn other_request(first: &Claim) -> Claim {
    Claim {
        fingerprint: fingerprint(),
        ..retry(first)
    }
}

/// Another case's purge may have an expired row locked for a moment, which shows as an absent key
/// in progress.
async fn claim(store: &Keys, claim: &Claim) -> ClaimOutcome {
    for _ in 0..500 {
        match store.claim(claim).await.unwrap() {
            InProgress if state(store, claim).await.is_none() => pause().await,
            outcome => return outcome,
        }
    }
    store.claim(claim).await.unwrap()
}

async fn replay(store: &Keys, retry: &Claim) -> Bytes {
    match claim(store, retry).await {
        Completed { response, .. } => response,
        outcome => panic!("expected a replay, but got {outcome:?}"),
    }
}

async fn renew(store: &Keys, claim: &Claim) -> WriteOutcome {
    when_unlocked(|| store.renew(claim)).await
}

async fn complete(store: &Keys, claim: &Claim, response: Bytes) -> WriteOutcome {
    when_unlocked(|| store.complete(claim, response.clone())).await
}

async fn release(store: &Keys, claim: &Claim) -> WriteOutcome {
    when_unlocked(|| store.release(claim)).await
}

/// A store's own concurrent statements may lock a row too.
async fn when_unlocked<F: Future<Output = Result<WriteOutcome, StoreError>>>(
    write: impl Fn() -> F,
) -> WriteOutcome {
    loop {
        match write().await.unwrap() {
            Busy => pause().await,
            outcome => return outcome,
        }
    }
}

async fn record(store: &Keys, claim: &Claim) -> KeyRecord {
    store
        .lookup(&claim.key)
        .await
        .unwrap()
        .expect("the record exists")
}

async fn state(store: &Keys, claim: &Claim) -> Option<KeyState> {
    store
        .lookup(&claim.key)
        .await
        .unwrap()
        .map(|record| record.state)
}

/// Follows a listing to its end.
async fn list_unfinished(store: &Keys, prefix: &str) -> Vec<StoreKey> {
    let mut listed = Vec::new();
    let mut cursor = None;
    loop {
        let page = store.list_unfinished(prefix, cursor.as_deref()).await;
        let page = page.unwrap();
        listed.extend(page.keys);
        cursor = page.next;
        if cursor.is_none() {
            return listed;
        }
    }
}

async fn held(store: &Keys, first: Claim) -> Claim {
    assert_eq!(claim(store, &first).await, NEW);
    first
}

async fn completed(store: &Keys, first: Claim) -> Claim {
    let first = held(store, first).await;
    assert_eq!(complete(store, &first, RESPONSE).await, Applied);
    first
}

/// A claim whose lease has run out. Any that it asks for from now on is long.
async fn abandoned(store: &Keys) -> Claim {
    let first = held(
        store,
        Claim {
            lease: SHORT,
            ..fresh()
        },
    )
    .await;
    lapse().await;
    Claim {
        lease: LONG,
        ..first
    }
}

/// A stale owner and its successor.
async fn taken_over(store: &Keys) -> (Claim, Claim) {
    let stale = abandoned(store).await;
    let successor = retry(&stale);
    assert_eq!(claim(store, &successor).await, RECOVERED);
    (stale, successor)
}

async fn in_every_state(store: &Keys) -> [Claim; 3] {
    [
        held(store, fresh()).await,
        abandoned(store).await,
        completed(store, fresh()).await,
    ]
}
