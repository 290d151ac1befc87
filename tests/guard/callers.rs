//! The headers and cookies that join the fingerprint, and keys that were folded.

use axum::http::{HeaderName, Method};
use idempotency_guard::store::{Claim, KeyStore, StoreKey};
use idempotency_guard::testing::{StoreCall, StoreFault};
use idempotency_guard::{IdempotencyLayer, MemoryStore, RecoveryPolicy, RouteOptions};

use crate::support::*;
use crate::unreliable::Link;

const SESSION_COOKIES: [&str; 12] = [
    "sid",
    "__Host-user",
    "__Secure-token",
    "id",
    "tower.sid",
    "sessionid",
    "_shop_session",
    "_session_id",
    "connect.sid",
    "JSESSIONID",
    "PHPSESSID",
    "laravel_session",
];

async fn assert_counts(app: &App, name: &'static str, one: &str, two: &str) {
    let key = format!("{name} {one}");
    let first = app.send(post(&key).header(name, one)).await;
    first.assert_ran();
    assert_eq!(
        app.send(post(&key).header(name, two)).await.status,
        422,
        "{key}"
    );
    assert_eq!(app.send(post(&key)).await.status, 422, "{key}");
    app.send(post(&key).header(name, one))
        .await
        .assert_replays(&first);

    let key = format!("first without {key}");
    app.send(post(&key)).await.assert_ran();
    assert_eq!(
        app.send(post(&key).header(name, one)).await.status,
        422,
        "{key}"
    );
}

async fn assert_ignored(app: &App, name: &'static str, one: &str, two: &str) {
    let key = format!("{name} {one}");
    let first = app.send(post(&key).header(name, one)).await;
    app.send(post(&key).header(name, two))
        .await
        .assert_replays(&first);
}

#[tokio::test]
async fn the_usual_api_key_headers_count() {
    let app = App::new(builder());
    for name in [
        "x-api-key",
        "api-key",
        "apikey",
        "x_api_key",
        "x-goog-api-key",
        "x-auth-token",
        "ocp-apim-subscription-key",
    ] {
        assert_counts(&app, name, "one", "two").await;
    }
    for name in ["x-csrf-token", "x-request-id", "user-agent"] {
        assert_ignored(&app, name, "one", "two").await;
    }
}

#[tokio::test]
async fn the_usual_session_cookies_count() {
    let app = App::new(builder());
    for name in SESSION_COOKIES {
        assert_counts(
            &app,
            "cookie",
            &format!("a=1; {name}=one"),
            &format!("a=1; {name}=two"),
        )
        .await;
    }
}

#[tokio::test]
async fn analytics_cookies_and_the_order_of_cookies_do_not_count() {
    let app = App::new(builder());
    for name in [
        "_ga",
        "_uetsid",
        "__stripe_sid",
        "ai_session",
        "_hjSession_1",
    ] {
        assert_ignored(&app, "cookie", &format!("{name}=1"), &format!("{name}=2")).await;
    }
    let first = app.send(post("k").header("cookie", "sid=1; id=2")).await;
    let split = post("k")
        .header("cookie", "id=2")
        .header("cookie", "x;sid=1");
    app.send(split).await.assert_replays(&first);
}

#[tokio::test(start_paused = true)]
async fn another_caller_is_refused_in_every_state_of_the_key() {
    let link = Link::new();
    link.fail(StoreCall::Renew, StoreFault::DOWN);
    let app = App::new(link.builder());
    let other = App::new(link.elsewhere());
    let with_key = |key: &str, api_key| post(key).header("x-api-key", api_key);
    app.send(with_key("failed", "one").answering(500)).await;
    app.send(post("failed anonymously").answering(500)).await;
    let _running = app.begin(with_key("slow", "one").taking(99)).await;
    let _anonymous = app.begin(post("slow anonymously").taking(99)).await;

    // The second time, the leases have run out.
    for _ in 0..2 {
        for key in ["failed", "failed anonymously", "slow", "slow anonymously"] {
            assert_eq!(other.send(with_key(key, "two")).await.status, 422, "{key}");
        }
        assert_eq!(other.send(post("failed")).await.status, 422);
        assert_eq!(other.send(post("slow")).await.status, 422);
        pass(31).await;
    }
    assert_eq!(other.runs(), 0);
}

#[tokio::test]
async fn a_user_can_name_more_credentials() {
    let named = builder()
        .credential_headers([HeaderName::from_static("x-tenant")])
        .credential_cookies(["login"]);
    let app = App::new(named.clone());
    assert_counts(&app, "x-tenant", "one", "two").await;
    assert_counts(&app, "cookie", "login=one", "login=two").await;

    for without_effect in [
        named.clone().scope(account),
        named.fingerprint_authorization(false),
    ] {
        assert_eq!(
            without_effect.build().unwrap_err().field(),
            "credential_headers"
        );
    }
    let malformed = builder().credential_cookies(["a=b"]).build();
    assert_eq!(malformed.unwrap_err().field(), "credential_cookies");
}

#[tokio::test]
async fn credentials_do_not_count_under_a_scope_or_when_turned_off() {
    let scoped = builder().scope(|_| Some("account".to_owned()));
    for builder in [scoped, builder().fingerprint_authorization(false)] {
        let app = App::new(builder);
        assert_ignored(&app, "x-api-key", "one", "two").await;
        assert_ignored(&app, "cookie", "sid=one", "sid=two").await;
        assert_counts(&app, "content-range", "bytes 0-9/20", "bytes 10-19/20").await;
    }
}

#[tokio::test]
async fn a_route_can_name_headers_that_change_its_meaning() {
    assert_ignored(&App::new(builder()), "prefer", "a", "b").await;
    let prefer = RouteOptions::new().fingerprint_headers([HeaderName::from_static("prefer")]);
    let app = App::new(builder().route(Method::POST, "/pay", prefer));
    assert_counts(&app, "prefer", "a", "b").await;
    assert_counts(&app, "content-range", "bytes 0-9/20", "bytes 10-19/20").await;
}

/// Its input is laid out in `contributing/formats.md`.
#[tokio::test]
async fn version_2_of_the_fingerprint_is_pinned() {
    let guard = builder().build().unwrap();
    let app = App::unguarded(standard).under(guard.clone());
    app.send(post("plain")).await;
    let call = post("k")
        .header("x-api-key", "key")
        .header("cookie", "sid=1");
    app.send(call.header("content-range", "bytes */9")).await;

    let stored = async |key| guard.lookup(None, key).await.unwrap().unwrap().fingerprint;
    let input = [
        &b"\x0dfingerprint/2\x20"[..],
        stored("plain").await.as_bytes(),
        b"\x02\x0dcontent-range\x09bytes */9\x09x-api-key\x03key",
        b"\x01\x03sid\x011",
    ]
    .concat();
    let expected: [u8; 32] = <sha2::Sha256 as sha2::Digest>::digest(input).into();
    assert_eq!(stored("k").await, expected.into());
}

/// Writes what the first release stored for `post(key)`: a version 1 fingerprint, and a random
/// token.
async fn store_as_first_release(store: &MemoryStore, key: &str, is_completed: bool) {
    let scratch = builder().build().unwrap();
    App::unguarded(standard)
        .under(scratch.clone())
        .send(post("k"))
        .await;
    let plain = scratch.lookup(None, "k").await.unwrap().unwrap();

    let key = StoreKey::new("", None, key);
    let mut claim = Claim::new(key, plain.fingerprint, secs(30), secs(3600));
    claim.owner = [7; 16].into();
    store.claim(&claim).await.unwrap();
    if is_completed {
        store.complete(&claim, plain.response).await.unwrap();
    }
}

fn with_new_parts(key: &str) -> Call {
    let call = post(key).header("x-api-key", "a").header("cookie", "sid=a");
    call.header("content-range", "bytes 0-11/12")
}

#[tokio::test]
async fn a_response_of_the_first_release_is_replayed_to_its_own_retry() {
    let store = MemoryStore::new();
    store_as_first_release(&store, "k", true).await;
    let app = App::new(IdempotencyLayer::builder(store));
    assert!(app.send(with_new_parts("k")).await.replayed());
    assert_eq!(app.send(with_new_parts("k").body("{}")).await.status, 422);
    assert_eq!(app.runs(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_crash_of_the_first_release_is_recovered_by_its_own_retry() {
    let store = MemoryStore::new();
    store_as_first_release(&store, "k", false).await;
    pass(31).await;
    let builder = IdempotencyLayer::builder(store);
    let cautious = App::new(builder.clone().recovery_policy(RecoveryPolicy::Refuse));
    cautious
        .send(with_new_parts("k"))
        .await
        .assert_problem(409, "abandoned");

    let app = App::new(builder);
    app.send(with_new_parts("k").answering(500)).await;
    let recovery = app.send(with_new_parts("k")).await;
    assert_eq!(recovery.json()["recovery"], true);
    app.send(with_new_parts("k"))
        .await
        .assert_replays(&recovery);
}

#[tokio::test(start_paused = true)]
async fn a_key_that_the_first_release_frees_is_claimed_with_its_credentials() {
    let store = MemoryStore::new();
    store_as_first_release(&store, "k", false).await;
    let guard = IdempotencyLayer::new(store);
    let app = App::unguarded(standard).under(guard.clone());
    let waiting = app.spawn(with_new_parts("k"));
    pass(5).await;
    guard.forget(None, "k").await.unwrap();
    waiting.await.unwrap().assert_ran();
    assert_eq!(app.send(post("k")).await.status, 422);
}

#[tokio::test]
async fn a_mismatch_that_cannot_be_judged_does_not_fail_open() {
    let link = Link::new();
    store_as_first_release(link.inner(), "k", true).await;
    link.fail(StoreCall::Lookup, StoreFault::DOWN);
    let app = App::new(link.builder().fail_open(true));
    assert_eq!(app.send(with_new_parts("k")).await.status, 503);
}

#[tokio::test]
async fn a_key_that_is_repeated_in_any_way_is_one_key() {
    let long = "x".repeat(255);
    for key in ["k", "a,b", "a, b", &long] {
        let app = App::new(builder());
        let first = app.send(post(&format!("{key}, {key}"))).await;
        assert_eq!(first.json()["key"], key);
        for retry in [
            post(key),
            post(&format!("{key},{key}")),
            post(&format!("{key} ,\t{key}, {key}")),
            post(&format!(r#""{key}", "{key}""#)),
            post(&format!(r#""{key}", {key}"#)),
            post(key).header("idempotency-key", format!("{key}, {key}")),
        ] {
            app.send(retry).await.assert_replays(&first);
        }
    }
}

#[tokio::test]
async fn a_key_that_merely_contains_commas_is_left_as_it_is() {
    let app = App::new(builder());
    for key in ["a,b", "a, b, a", "a,", ",", "a,,a"] {
        assert_eq!(app.send(post(key)).await.json()["key"], key);
    }
    assert_eq!(app.send(post(r#""q, q""#)).await.json()["key"], "q, q");
}

#[tokio::test]
async fn a_folded_key_of_the_first_release_is_replayed_to_its_own_retry() {
    let link = Link::new();
    store_as_first_release(link.inner(), "k, k", true).await;
    let app = App::new(link.builder());
    assert!(app.send(post("k, k")).await.replayed());
    link.fail(StoreCall::Lookup, StoreFault::DOWN);
    assert_eq!(app.send(post("k, k")).await.status, 503);
    assert_eq!(app.runs(), 0);
}
