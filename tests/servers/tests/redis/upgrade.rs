//! An instance of the first release on the same server.
//!
//! `release-0.1.0/` has that release's scripts, and must never change.

use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::store::{Claim, ClaimOutcome, KeyState, KeyStore};
use idempotency_guard_redis::RedisStore;
use redis::{Value, cmd};
use test_support::{Redis, eventually};

use crate::support::*;

const RECORD: &str = include_str!("release-0.1.0/record.lua");
const CLAIM: &str = include_str!("release-0.1.0/claim.lua");
const UPDATE: &str = include_str!("release-0.1.0/update.lua");

const CORRUPT: Value = Value::Int(-1);
const ACQUIRED: Value = Value::Int(-3);
const TAKEN_OVER: Value = Value::Int(-4);
const IN_PROGRESS: Value = Value::Int(-5);
const ABANDONED: Value = Value::Int(-6);
const MISMATCH: Value = Value::Int(-7);
const APPLIED: Value = Value::Int(-8);

/// Calls one of the release's scripts as the release does.
fn released(server: &Redis, script: &str, action: &str, claim: &Claim) -> Vec<Value> {
    let retention = claim.retention.as_millis() as u64;
    let record = [
        &b"\x01P"[..],
        claim.fingerprint.as_bytes(),
        claim.owner.as_bytes(),
        &retention.to_be_bytes(),
    ];
    let mut call = cmd("EVAL");
    call.arg(format!("{RECORD}\n{script}"))
        .arg(1)
        .arg(format!("idempotency:{}", claim.key))
        .arg(action)
        .arg(record.concat())
        .arg(claim.lease.as_millis() as u64 + retention);
    query(server, &call)
}

async fn start_with_claim(claim: &Claim) -> (Redis, RedisStore) {
    let server = Redis::start();
    let store = open(server.url());
    assert_eq!(store.claim(claim).await.unwrap(), NEW);
    (server, store)
}

#[tokio::test]
async fn the_release_takes_a_failed_key_for_an_abandoned_one() {
    let first = claim("a");
    let (server, store) = start_with_claim(&first).await;
    store.keep_for_retry(&first).await.unwrap();

    let mut other_request = claim("a");
    other_request.fingerprint = [8; 32].into();
    assert_eq!(released(&server, CLAIM, "T", &other_request), [MISMATCH]);
    assert_eq!(released(&server, CLAIM, "-", &claim("a")), [ABANDONED]);
    let takeover = claim("a");
    assert_eq!(released(&server, CLAIM, "T", &takeover), [TAKEN_OVER]);
    assert_eq!(
        store.claim(&claim("a")).await.unwrap(),
        ClaimOutcome::InProgress
    );

    assert_eq!(released(&server, UPDATE, "F", &takeover), [APPLIED]);
    assert_eq!(
        store.claim(&claim("a")).await.unwrap(),
        ClaimOutcome::Acquired { recovered: true }
    );
}

#[tokio::test]
async fn the_release_takes_a_running_retry_for_a_request_in_progress() {
    let first = claim("a");
    let (server, store) = start_with_claim(&first).await;
    store.keep_for_retry(&first).await.unwrap();
    let retry = claim("a");
    assert_eq!(store.claim(&retry).await.unwrap(), resumed(Bytes::new()));
    assert_eq!(released(&server, CLAIM, "T", &claim("a")), [IN_PROGRESS]);
    store.renew(&retry).await.unwrap();
    assert_eq!(released(&server, CLAIM, "T", &claim("a")), [IN_PROGRESS]);
}

#[tokio::test]
async fn the_release_refuses_a_key_with_steps_in_every_state_and_replays_it_once_completed() {
    let first = claim("a");
    let (server, store) = start_with_claim(&first).await;
    let assert_refused = || assert_eq!(released(&server, CLAIM, "T", &claim("a")), [CORRUPT]);
    store.save_step(&first, STEP).await.unwrap();
    assert_refused();
    store.release(&first).await.unwrap();
    assert_refused();

    let mut crashing = claim("a");
    crashing.lease = Duration::from_millis(1);
    assert_eq!(store.claim(&crashing).await.unwrap(), resumed(STEP));
    eventually("the lease ends", || async {
        store.lookup(&first.key).await.unwrap().unwrap().state == KeyState::Abandoned
    })
    .await;
    assert_refused();
    let recovery = claim("a");
    store.claim(&recovery).await.unwrap();
    assert_refused();
    store.keep_for_retry(&recovery).await.unwrap();
    assert_refused();

    let last = claim("a");
    store.claim(&last).await.unwrap();
    store.complete(&last, RESPONSE).await.unwrap();
    let reply = released(&server, CLAIM, "T", &claim("a"));
    let [Value::Int(1..), Value::BulkString(record)] = &reply[..] else {
        panic!("expected a replay, not {reply:?}");
    };
    assert_eq!(record[..2], *b"\x01C");
    assert_eq!(record[50..], RESPONSE);
}

#[tokio::test]
async fn an_odd_retention_marks_no_retry_whichever_release_was_given_it() {
    let odd = |key| {
        let mut claim = claim(key);
        claim.retention = DAY + Duration::from_millis(1);
        claim
    };
    let own = odd("own");
    let (server, store) = start_with_claim(&own).await;
    assert_eq!(store.claim(&own).await.unwrap(), NEW);
    store.release(&own).await.unwrap();
    assert!(store.lookup(&own.key).await.unwrap().is_none());

    assert_eq!(released(&server, CLAIM, "T", &odd("old")), [ACQUIRED]);
    assert_eq!(
        store.claim(&odd("old")).await.unwrap(),
        ClaimOutcome::InProgress
    );
}
