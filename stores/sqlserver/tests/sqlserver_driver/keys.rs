//! Parameters and results of the guard's calls.

use bytes::Bytes;
use futures_util::future::join_all;
use idempotency_guard::store::{
    ClaimOutcome, KeyRecord, KeyState, KeyStore, RecordKind, Store, StoreError, StoreErrorKind,
    WriteOutcome,
};

use crate::peer::{Cell, Peer, Reply, Request};
use crate::samples::{MINUTE, claim};

fn completed(reply: Reply, response: Cell) -> Reply {
    reply.row(vec![
        ("outcome", "completed".into()),
        ("response", response),
        ("expires_in", 60_000.into()),
    ])
}

/// Answers each claim with its own digest as the saved response.
fn echo_digests(request: &Request) -> Reply {
    request.calls().iter().fold(Reply::new(), |reply, call| {
        completed(reply, call[0].clone())
    })
}

fn replay(response: &[u8]) -> ClaimOutcome {
    ClaimOutcome::Completed {
        response: Bytes::copy_from_slice(response),
        expires_in: MINUTE,
    }
}

#[tokio::test]
async fn a_new_key_costs_two_round_trips_with_every_value_as_a_parameter() {
    let peer = Peer::replying(["acquired", "applied"].map(|outcome| Reply::new().outcome(outcome)));
    let store = peer.store();
    let claim = claim("a");
    let response = Bytes::from(vec![9; 100_000]);
    store.health().await.unwrap();
    let before = peer.log().requests.len();

    assert_eq!(
        store.claim(&claim).await.unwrap(),
        ClaimOutcome::Acquired { recovered: false }
    );
    assert_eq!(
        store.complete(&claim, response.clone()).await.unwrap(),
        WriteOutcome::Applied
    );

    let expected = |response| {
        let identity = [
            Cell::binary(claim.key.digest()),
            "prod:".into(),
            Cell::binary([7; 32]),
        ];
        let lease = [
            Cell::binary(claim.owner.as_bytes()),
            60_000.into(),
            2_592_000_000.into(),
            1.into(),
        ];
        [[&identity[..], &lease, &[response]].concat()]
    };
    assert_eq!(peer.requests("keys/claim")[0].calls(), expected(Cell::Null));
    assert_eq!(
        peer.requests("keys/complete")[0].calls(),
        expected(Cell::binary(response))
    );
    assert_eq!(peer.log().requests.len() - before, 2);
}

#[tokio::test]
async fn every_outcome_of_a_claim_is_decoded() {
    let body = vec![3; 50_000];
    let with_steps = |outcome: &str| {
        Reply::new().row(vec![
            ("outcome", outcome.into()),
            ("response", Cell::binary("steps")),
        ])
    };
    let resumed = |recovered, steps: &'static str| ClaimOutcome::Resumed {
        recovered,
        steps: steps.into(),
    };
    for (reply, expected) in [
        (
            Reply::new().outcome("recovered"),
            ClaimOutcome::Acquired { recovered: true },
        ),
        (
            Reply::new().outcome("in_progress"),
            ClaimOutcome::InProgress,
        ),
        (Reply::new().outcome("retried"), resumed(false, "")),
        (with_steps("retried"), resumed(false, "steps")),
        (with_steps("recovered"), resumed(true, "steps")),
        (Reply::new().outcome("abandoned"), ClaimOutcome::Abandoned),
        (Reply::new().outcome("mismatch"), ClaimOutcome::Mismatch),
        (completed(Reply::new(), Cell::binary(&body)), replay(&body)),
        (completed(Reply::new(), Cell::binary([])), replay(&[])),
    ] {
        assert_eq!(
            Peer::replying([reply])
                .store()
                .claim(&claim("a"))
                .await
                .unwrap(),
            expected
        );
    }
}

#[tokio::test]
async fn every_outcome_of_an_owners_write_is_decoded() {
    use WriteOutcome::{Applied, Busy, Finished, Lost};
    for (outcome, expected) in [
        ("applied", Applied),
        ("finished", Finished),
        ("lost", Lost),
        ("busy", Busy),
    ] {
        let peer = Peer::start(move |_| Reply::new().outcome(outcome));
        let store = peer.store();
        assert_eq!(store.renew(&claim("a")).await.unwrap(), expected);
        assert_eq!(store.release(&claim("a")).await.unwrap(), expected);
        assert_eq!(store.keep_for_retry(&claim("a")).await.unwrap(), expected);
        let saved = store.save_step(&claim("a"), "step".into()).await;
        assert_eq!(saved.unwrap(), expected);
        for name in ["renew", "release", "keep_for_retry", "save_step"] {
            assert_eq!(peer.requests(&format!("keys/{name}")).len(), 1, "{name}");
        }
    }
}

#[tokio::test]
async fn a_lookup_decodes_each_state() {
    use KeyState::{Abandoned, Completed, Failed, InProgress};
    for (outcome, expected) in [
        ("absent", None),
        ("in_progress", Some(InProgress)),
        ("abandoned", Some(Abandoned)),
        ("failed", Some(Failed)),
        ("completed", Some(Completed)),
    ] {
        let peer = Peer::replying([Reply::new().row(vec![
            ("outcome", outcome.into()),
            ("fingerprint", Cell::binary([7; 32])),
            ("owner", Cell::binary([5; 16])),
            ("steps", Cell::binary("steps")),
            ("response", Cell::binary("saved")),
            ("expires_in", 60_000.into()),
        ])]);
        let record = peer.store().lookup(&claim("a").key).await.unwrap();
        if let Some(record) = &record {
            assert_eq!(record.owner, Some([5; 16].into()));
            assert_eq!(record.steps, "steps");
        }
        assert_eq!(
            record.map(|record| (
                record.state,
                record.fingerprint,
                record.response,
                record.expires_in
            )),
            expected.map(|state| (state, [7; 32].into(), "saved".into(), MINUTE))
        );
    }
}

#[tokio::test]
async fn forgetting_and_purging_report_what_went() {
    let peer = Peer::replying(
        [1, 0, 5, 6, 7].map(|count| Reply::new().row(vec![("affected", count.into())])),
    );
    let store = peer.store();
    assert!(store.forget(&claim("a").key).await.unwrap());
    assert!(!store.forget(&claim("a").key).await.unwrap());
    for (kind, name, count) in [
        (RecordKind::Keys, "keys/purge", 5),
        (RecordKind::Messages, "queue/purge", 6),
        (RecordKind::Receipts, "queue/purge_receipts", 7),
    ] {
        assert_eq!(store.purge(kind, usize::MAX).await.unwrap(), count);
        assert_eq!(peer.requests(name)[0].values, [i64::MAX.into()]);
    }
}

#[tokio::test]
async fn forgetting_what_was_shown_sends_its_state_and_owner() {
    let peer =
        Peer::replying([1, 0].map(|count| Reply::new().row(vec![("affected", count.into())])));
    let store = peer.store();
    let claim = claim("a");
    let mut shown = KeyRecord::new(claim.fingerprint, KeyState::Failed, "".into(), claim.lease);
    shown.owner = Some(claim.owner);
    assert!(store.forget_if_unchanged(&claim.key, &shown).await.unwrap());
    assert!(!store.forget_if_unchanged(&claim.key, &shown).await.unwrap());
    assert_eq!(
        peer.requests("keys/forget_if_unchanged")[0].values,
        [
            Cell::binary(claim.key.digest()),
            "failed".into(),
            Cell::binary(claim.owner.as_bytes())
        ]
    );
}

#[tokio::test]
async fn a_damaged_answer_is_corrupt_and_never_an_acquired_key() {
    for reply in [
        Reply::new().outcome("corrupt"),
        Reply::new().outcome("unheard of"),
        Reply::new().outcome("completed"),
        completed(Reply::new(), "secret body".into()),
        Reply::new().row(vec![("outcome", 1.into())]),
        Reply::new().row(vec![("other", "acquired".into())]),
        Reply::new().outcome("acquired").outcome("acquired"),
        Reply::new().rows(&[]),
        Reply::new(),
    ] {
        let error = Peer::replying([reply])
            .store()
            .claim(&claim("a"))
            .await
            .unwrap_err();
        assert_eq!(error.kind(), StoreErrorKind::Corrupt, "{error}");
        assert!(!format!("{error:?}").contains("secret"));
    }
}

#[tokio::test]
async fn concurrent_claims_share_requests_in_lock_order_and_each_gets_its_own_answer() {
    let peer = Peer::start(echo_digests);
    let store = peer.store();
    let claims = (0..1000)
        .map(|n| claim(&(n / 2).to_string()))
        .collect::<Vec<_>>();
    for (claim, outcome) in claims
        .iter()
        .zip(join_all(claims.iter().map(|claim| store.claim(claim))).await)
    {
        assert_eq!(outcome.unwrap(), replay(claim.key.digest()));
    }
    let requests = peer.requests("keys/claim");
    assert!(requests.len() < 100, "{} requests", requests.len());
    for request in requests {
        assert!(request.values.len() <= 2098);
        assert!(request.calls().is_sorted_by_key(|call| match &call[0] {
            Cell::Binary(digest) => digest.clone(),
            other => panic!("{other:?} is no digest"),
        }));
    }
}

#[tokio::test]
async fn concurrent_steps_of_one_key_share_a_request() {
    let peer = Peer::start(|request| {
        let outcomes = request.calls().into_iter().map(|_| "applied");
        outcomes.fold(Reply::new(), Reply::outcome)
    });
    let store = peer.store();
    let claim = claim("a");
    assert!(store.keeps_steps());
    let steps = ["one", "two", "three"];
    for outcome in join_all(steps.map(|step| store.save_step(&claim, step.into()))).await {
        assert_eq!(outcome.unwrap(), WriteOutcome::Applied);
    }
    let calls = peer.requests("keys/save_step")[0].calls();
    let sent: Vec<_> = calls.iter().map(|call| call[7].clone()).collect();
    assert_eq!(sent, steps.map(Cell::binary));
}

#[tokio::test]
async fn a_call_that_the_server_refuses_does_not_fail_its_neighbours() {
    let claims: Vec<_> = (0..20).map(|n| claim(&n.to_string())).collect();
    let bad = Cell::binary(claims[5].key.digest());
    let peer = Peer::start(move |request| {
        if request.values.contains(&bad) {
            Reply::new().error(8152, "too long")
        } else {
            echo_digests(request)
        }
    });
    let store = peer.store();
    let outcomes = join_all(claims.iter().map(|claim| store.claim(claim))).await;
    let kinds = outcomes
        .iter()
        .map(|outcome| outcome.as_ref().err().map(StoreError::kind));
    let failed: Vec<_> = kinds
        .enumerate()
        .filter_map(|(position, kind)| Some((position, kind?)))
        .collect();
    assert_eq!(failed, [(5, StoreErrorKind::Rejected)]);
}
