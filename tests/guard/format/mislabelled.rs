//! Version 3 of the fingerprint, for a body that is labelled as a form and is none.

use idempotency_guard::store::{Claim, KeyStore, StoreKey};
use idempotency_guard::{IdempotencyLayer, MemoryStore};

use super::{fingerprint_from, stored};
use crate::support::*;

const PLUS: &str = r#"{"note":"a+b"}"#;
const SPACE: &str = r#"{"note":"a b"}"#;

/// Of `curl(PLUS)`. Version 2 is with `X-Api-Key: a`.
const VERSION_1: &str = "a9a2d5f6181a5a290422015d446f12833da68576ff8866788b4302f225bc3ef3";
const VERSION_2: &str = "c3e2735d3ec4daeb608696ca344d28a02a22f6277b850b63466958884b16f456";
const VERSION_3: &str = "bc5e7be8b383cb205e21b957e61a4617ae11c731de928c750b55cb9d9c0a8b77";

const FIRST_RELEASE: [u8; 16] = [7; 16];
const SECOND_RELEASE: [u8; 16] = *b"\xc7\x1d\x9e\x020123456789ab";

fn curl(body: &'static str) -> Call {
    post("k")
        .content_type("application/x-www-form-urlencoded")
        .body(body)
}

async fn claimed(fingerprint: &str, owner: [u8; 16]) -> (MemoryStore, Claim) {
    let store = MemoryStore::new();
    let key = StoreKey::new("", None, "k");
    let mut claim = Claim::new(key, fingerprint_from(fingerprint), secs(30), secs(3600));
    claim.owner = owner.into();
    store.claim(&claim).await.unwrap();
    (store, claim)
}

#[tokio::test]
async fn version_3_is_pinned() {
    let guard = builder().build().unwrap();
    let app = App::unguarded(standard).under(guard.clone());
    app.send(curl(PLUS)).await.assert_ran();
    assert_eq!(
        stored(&guard).await.fingerprint,
        fingerprint_from(VERSION_3)
    );
}

#[tokio::test]
async fn documents_that_a_form_reads_alike_are_two_requests() {
    for (one, other) in [
        (PLUS, SPACE),
        (SPACE, PLUS),
        (r#" ["%41"]"#, r#" ["A"]"#),
        ("\u{feff}\"x&a&b&y\"", "\u{feff}\"x&b&a&y\""),
        ("<sum>1+1</sum>", "<sum>1 1</sum>"),
    ] {
        let app = App::new(builder());
        let first = app.send(curl(one)).await;
        app.send(curl(other)).await.assert_problem(422, "mismatch");
        app.send(curl(one)).await.assert_replays(&first);
    }
}

#[tokio::test]
async fn a_real_form_may_still_be_spelt_in_another_way() {
    let app = App::new(builder());
    let first = app.send(curl("a={+}&b=1")).await;
    app.send(curl("b=1&a=%7B%20%7D"))
        .await
        .assert_replays(&first);
}

#[tokio::test]
async fn an_earlier_record_is_judged_as_it_was_then() {
    let with_key = || curl(PLUS).header("x-api-key", "a");
    for (fingerprint, owner, call, status) in [
        (VERSION_1, FIRST_RELEASE, curl(PLUS), 201),
        (VERSION_1, FIRST_RELEASE, with_key(), 201),
        (VERSION_1, SECOND_RELEASE, curl(PLUS), 201),
        (VERSION_1, SECOND_RELEASE, curl(SPACE), 201),
        (VERSION_1, SECOND_RELEASE, curl("{}"), 422),
        (VERSION_1, SECOND_RELEASE, with_key(), 422),
        (VERSION_2, SECOND_RELEASE, with_key(), 201),
        (VERSION_2, SECOND_RELEASE, curl(PLUS), 422),
    ] {
        let (store, claim) = claimed(fingerprint, owner).await;
        let response = &b"\x01\x00\x00\xc9\x00\x00\x02hi"[..];
        store.complete(&claim, response.into()).await.unwrap();
        let app = App::new(IdempotencyLayer::builder(store));
        assert_eq!((app.send(call).await.status, app.runs()), (status, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn taking_over_a_record_of_the_second_release_does_not_open_it_to_other_callers() {
    let (store, _) = claimed(VERSION_1, SECOND_RELEASE).await;
    pass(31).await;
    let app = App::new(IdempotencyLayer::builder(store));
    let first = app.send(curl(PLUS)).await;
    assert_eq!(first.json()["recovery"], true);
    app.send(curl(PLUS)).await.assert_replays(&first);
    let stranger = curl(PLUS).header("x-api-key", "a");
    app.send(stranger).await.assert_problem(422, "mismatch");
}
