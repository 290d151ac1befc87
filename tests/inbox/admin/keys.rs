//! The routes for the guard's keys.

use std::time::Duration;

use axum::Router;
use axum::routing::post;
use http::StatusCode;
use idempotency_guard::admin::{Access, Admin};
use idempotency_guard::store::{Claim, KeyStore, StoreKey};
use idempotency_guard::{IdempotencyLayer, MemoryStore};
use serde_json::{Value, json};

use crate::support::{Reply, request, send, until};

const HOUR: Duration = Duration::from_secs(3600);

struct Shop {
    store: MemoryStore,
    guard: IdempotencyLayer,
    router: Router,
}

impl Shop {
    fn new() -> Self {
        Self::with_prefix("p:")
    }

    fn with_prefix(prefix: &str) -> Self {
        let store = MemoryStore::new();
        let guard = IdempotencyLayer::builder(store.clone()).key_prefix(prefix);
        let guard = guard.build().unwrap();
        let admin = Admin::new(async |_| Access::Full).keys(guard.clone());
        let viewer = Admin::new(async |_| Access::ReadOnly).keys(guard.clone());
        let router = Router::new()
            .route("/pay", post(async || (StatusCode::CREATED, "card 4242")))
            .route("/fail", post(async || StatusCode::BAD_GATEWAY))
            .layer(guard.clone())
            .merge(admin.router("/admin").unwrap())
            .merge(viewer.router("/viewer").unwrap());
        Self {
            store,
            guard,
            router,
        }
    }

    async fn call(&self, path: &str, key: &str) -> Reply {
        let headers = [("idempotency-key", key)];
        send(&self.router, request("POST", path, &headers, "")).await
    }

    async fn ask(&self, path: &str, body: Value) -> Reply {
        let headers = [("content-type", "application/json")];
        send(
            &self.router,
            request("POST", path, &headers, body.to_string()),
        )
        .await
    }

    async fn submit(&self, action: &str, form: &str) -> Reply {
        let uri = format!("/admin?keys=true&action={action}");
        let headers = [
            ("content-type", "application/x-www-form-urlencoded"),
            ("sec-fetch-site", "same-origin"),
        ];
        send(
            &self.router,
            request("POST", &uri, &headers, form.to_owned()),
        )
        .await
    }

    async fn has(&self, key: &StoreKey) -> bool {
        self.store.lookup(key).await.unwrap().is_some()
    }

    async fn get(&self, uri: &str) -> Reply {
        send(&self.router, request("GET", uri, &[], "")).await
    }

    async fn claim(&self, key: StoreKey, lease: Duration) {
        let claim = Claim::new(key, [1; 32].into(), lease, HOUR);
        self.store.claim(&claim).await.unwrap();
    }
}

#[tokio::test]
async fn a_lookup_gives_the_outcome_and_not_the_body_and_a_viewer_cannot_forget() {
    let shop = Shop::new();
    shop.call("/pay", "k1").await;
    let key = json!({"key": "k1", "scope": null});
    let found = shop.ask("/viewer/api/keys/lookup", key.clone()).await;
    assert!(!found.text().contains("card 4242"));
    let found = found.json();
    assert_eq!(found["state"], "completed");
    assert_eq!(found["status"], 201);
    assert!(found["endedAt"].as_str().unwrap() < found["expiresAt"].as_str().unwrap());

    for (path, status) in [
        ("/viewer/api/keys/forget", 403),
        ("/viewer?keys=true&action=forget", 403),
        ("/admin/api/keys/forget", 200),
        ("/admin/api/keys/forget", 404),
        ("/admin/api/keys/lookup", 404),
    ] {
        assert_eq!(shop.ask(path, key.clone()).await.status, status, "{path}");
    }
}

#[tokio::test]
async fn a_running_key_is_found_by_its_scope_and_prefix_and_is_not_forgotten() {
    let shop = Shop::new();
    shop.claim(StoreKey::new("t1:", Some("acct"), "k"), HOUR)
        .await;
    let key = json!({"key": "k", "scope": "acct", "prefix": "t1:"});
    let found = shop.ask("/admin/api/keys/lookup", key.clone()).await;
    assert_eq!(found.json()["state"], "in_progress");
    assert_eq!(shop.ask("/admin/api/keys/forget", key).await.status, 409);
    let unscoped = json!({"key": "k", "prefix": "t1:"});
    assert_eq!(
        shop.ask("/admin/api/keys/lookup", unscoped).await.status,
        404
    );
}

#[tokio::test]
async fn the_unfinished_keys_are_the_failed_and_the_abandoned() {
    let shop = Shop::new();
    shop.call("/pay", "completed").await;
    shop.call("/fail", "failed").await;
    shop.claim(StoreKey::new("p:", None, "running"), HOUR).await;
    let brief = Duration::from_millis(1);
    shop.claim(StoreKey::new("p:", None, "abandoned"), brief)
        .await;
    let list = async || shop.get("/admin/api/keys/unfinished").await.json()["keys"].take();
    until(async || list().await.as_array().unwrap().len() == 2).await;
    let keys = list().await;
    assert_eq!(
        [&keys[0]["state"], &keys[1]["state"]],
        ["failed", "abandoned"]
    );

    let digest = json!({"digest": keys[0]["digest"]});
    assert_eq!(shop.ask("/admin/api/keys/forget", digest).await.status, 200);
    assert_eq!(list().await.as_array().unwrap().len(), 1);
    assert!(shop.get("/admin").await.text().contains("Abandoned"));
}

#[tokio::test]
async fn a_malformed_request_for_a_key_names_its_fault() {
    let shop = Shop::new();
    for (body, cause) in [
        (json!({}), "key"),
        (json!({"key": 5}), "key"),
        (json!({"key": "k", "scop": "a"}), "scop"),
        (json!({"digest": "xyz"}), "digest"),
        (json!({"key": "k", "prefix": "é"}), "prefix"),
        (json!(["k"]), "JSON object"),
    ] {
        let reply = shop.ask("/admin/api/keys/lookup", body).await;
        reply.assert_invalid(cause);
    }
    let reply = shop.get("/admin/api/keys/unfinished?cursor=x").await;
    reply.assert_invalid("cursor");
}

#[tokio::test]
async fn an_empty_scope_or_prefix_forgets_no_key() {
    for prefix in ["p:", ""] {
        let shop = Shop::with_prefix(prefix);
        shop.call("/pay", "k1").await;
        for field in ["scope", "prefix", "digest"] {
            let body = json!({"key": "k1", field: ""});
            let reply = shop.ask("/admin/api/keys/forget", body).await;
            reply.assert_invalid(field);
            let reply = shop.submit("forget", &format!("key=k1&{field}=")).await;
            assert_eq!(reply.status, 400, "{field}");
        }
        let body = json!({"key": "k1", "scope": ""});
        let reply = shop.ask("/admin/api/keys/lookup", body).await;
        reply.assert_invalid("scope");
        assert!(shop.has(&StoreKey::new(prefix, None, "k1")).await);
    }
}

#[tokio::test]
async fn a_key_under_the_empty_prefix_is_found_and_then_forgotten_by_its_digest() {
    let shop = Shop::new();
    shop.call("/pay", "k1").await;
    let bare = StoreKey::new("", None, "k1");
    shop.claim(bare.clone(), Duration::from_millis(1)).await;
    let list = async || shop.get("/admin/api/keys/unfinished?prefix=").await.json();
    until(async || list().await["keys"][0]["prefix"] == "").await;

    let body = json!({"key": "k1", "prefix": ""});
    let found = shop.ask("/admin/api/keys/lookup", body).await.json();
    assert_eq!(found["state"], "abandoned");
    let body = json!({"digest": found["digest"], "prefix": found["prefix"]});
    assert_eq!(shop.ask("/admin/api/keys/forget", body).await.status, 200);
    assert!(!shop.has(&bare).await);
    assert!(shop.has(&StoreKey::new("p:", None, "k1")).await);
}

#[tokio::test]
async fn the_pages_forms_work_with_their_blank_fields() {
    for prefix in ["p:", ""] {
        let shop = Shop::with_prefix(prefix);
        shop.call("/pay", "k1").await;
        let key = StoreKey::new(prefix, None, "k1");
        let digest = hex::encode(key.digest());
        let found = shop.submit("lookup", "key=k1&scope=&prefix=").await;
        assert!(found.text().contains("<code>k1</code>") && found.text().contains(&digest));

        let form = format!("prefix={prefix}&digest={digest}");
        assert_eq!(shop.submit("forget", &form).await.status, 303);
        assert!(!shop.has(&key).await);
    }
}

#[tokio::test]
async fn a_key_is_read_as_the_layer_reads_it_and_the_answer_says_how() {
    let shop = Shop::new();
    shop.call("/pay", r#""k \"1""#).await;
    shop.call("/fail", r#""\"odd\"""#).await;
    shop.call("/pay", "odd").await;
    let look_up = async |key| {
        shop.ask("/admin/api/keys/lookup", json!({"key": key}))
            .await
    };
    for pasted in [r#"k "1"#, r#""k \"1""#, " k \"1\u{a0}\n", r#"k "1, k "1"#] {
        assert_eq!(look_up(pasted).await.json()["key"], r#"k "1"#, "{pasted}");
        assert!(shop.guard.lookup(None, pasted).await.unwrap().is_some());
    }
    // These quotes are the key's own.
    assert_eq!(look_up(r#""odd""#).await.json()["state"], "failed");

    let absent = look_up(" \"k2\" ").await.json();
    let said = r#"the key "k2", no scope and the prefix "p:""#;
    assert!(absent["detail"].as_str().unwrap().contains(said));
    let page = shop.submit("lookup", "key=k2&scope=+a").await;
    assert!(page.text().contains("the scope &quot; a&quot;"));
}

#[tokio::test]
async fn a_completed_key_says_that_its_steps_are_not_known() {
    let shop = Shop::new();
    for (path, is_known) in [("/pay", false), ("/fail", true)] {
        shop.call(path, path).await;
        let found = shop.ask("/admin/api/keys/lookup", json!({"key": path}));
        assert_eq!(found.await.json()["stepsKnown"], is_known);
        let page = shop.submit("lookup", &format!("key={path}")).await;
        assert_eq!(page.text().contains("Some may have run"), !is_known);
    }
}

#[tokio::test]
async fn forgetting_takes_only_the_run_that_was_shown_and_can_be_sent_twice() {
    let shop = Shop::new();
    let confirmation = async || {
        let found = shop.ask("/admin/api/keys/lookup", json!({"key": "k"}));
        json!({"key": "k", "preview": found.await.json()["preview"]})
    };
    let forget = async |body: &Value| shop.ask("/admin/api/keys/forget", body.clone()).await;
    shop.call("/fail", "k").await;
    let first_run = confirmation().await;
    let first_record = shop.guard.lookup(None, "k").await.unwrap().unwrap();
    shop.call("/fail", "k").await;
    assert_eq!(forget(&first_run).await.status, 409);
    let in_rust = shop.guard.forget_if_unchanged(None, "k", &first_record);
    assert!(!in_rust.await.unwrap());

    let second_run = confirmation().await;
    let of_another = json!({"key": "other", "preview": second_run["preview"]});
    forget(&of_another).await.assert_invalid("preview");
    for _ in 0..2 {
        assert_eq!(forget(&second_run).await.json(), json!({"forgotten": 1}));
    }
    shop.call("/pay", "k").await;
    assert_eq!(forget(&second_run).await.status, 409);

    let paid = shop.guard.lookup(None, "k").await.unwrap().unwrap();
    let in_rust = shop.guard.forget_if_unchanged(None, "k", &paid);
    assert!(in_rust.await.unwrap());
}
