//! Who may look, who may change, and where the router can be mounted.

use axum::Router;
use axum::response::{IntoResponse, Redirect};
use http::request::Parts;
use idempotency_guard::admin::{Access, Admin};

use super::console::{Console, MESSAGES, QUEUE, event};
use crate::support::{request, send};

fn changes(id: &str) -> [String; 15] {
    [
        format!("{MESSAGES}/{id}/cancel"),
        format!("{MESSAGES}/{id}/erase"),
        format!("{QUEUE}/discard-dead"),
        format!("{QUEUE}/erase?tenant=shop"),
        format!("{QUEUE}/replay?tenant=shop"),
        format!("{QUEUE}/cancel?tenant=shop"),
        format!("{QUEUE}/pause"),
        "/admin?action=pause".to_owned(),
        "/admin?keys=true&action=lookup&action=discard-dead".to_owned(),
        format!("{MESSAGES}/{id}/retry"),
        format!("{MESSAGES}/{id}/discard"),
        "/admin/api/queues/inbox/retry-dead".to_owned(),
        format!("/admin?message={id}&action=retry"),
        format!("/admin/?message={id}&action=discard"),
        "/admin?action=retry-dead".to_owned(),
    ]
}

#[tokio::test]
async fn the_authoriser_guards_every_route() {
    let console = Console::new();
    let id = console.add_dead(event("1"), "no").await;
    let authorise = async |request: Parts| {
        tokio::task::yield_now().await;
        match request.headers["x-role"].as_bytes() {
            b"viewer" => Access::ReadOnly,
            b"unknown" => Access::Challenge(Redirect::temporary("/sign-in").into_response()),
            _ => Access::Denied,
        }
    };
    let router = Admin::new(authorise)
        .queue(console.queue.clone())
        .router("/admin")
        .unwrap();
    let call = async |method, uri: &str, role| {
        send(&router, request(method, uri, &[("x-role", role)], "")).await
    };

    let page = format!("/admin/?message={id}");
    let message = format!("{MESSAGES}/{id}");
    for uri in [
        "/admin",
        &page,
        "/admin?confirm=discard-dead",
        "/admin?view=failures",
        "/admin/api/queues",
        MESSAGES,
        &message,
        &format!("{message}/payload"),
    ] {
        assert_eq!(call("GET", uri, "guest").await.status, 403, "{uri}");
        assert_eq!(
            call("GET", uri, "unknown").await.headers["location"],
            "/sign-in",
            "{uri}"
        );
        let reply = call("GET", uri, "viewer").await;
        assert!(
            reply.status == 200 && !reply.text().contains("method=\"post\""),
            "{uri}"
        );
    }
    for uri in changes(&id) {
        for (role, status) in [("guest", 403), ("viewer", 403), ("unknown", 307)] {
            assert_eq!(call("POST", &uri, role).await.status, status, "{uri}");
        }
    }
    assert_eq!(console.dead().await, 1);
    assert_eq!(call("GET", "/elsewhere", "guest").await.status, 404);
}

#[tokio::test]
async fn nothing_changes_without_a_post_from_the_same_origin() {
    let console = Console::new();
    let id = console.add_dead(event("1"), "no").await;
    let call = async |method, uri: &str, header| {
        send(
            &console.router,
            request(method, uri, &[("host", "ops.test"), header], ""),
        )
        .await
        .status
    };
    for uri in changes(&id) {
        for header in [
            ("sec-fetch-site", "cross-site"),
            ("sec-fetch-site", "same-site"),
            ("origin", "https://other.test"),
            ("origin", "http://ops.test.other.test"),
            ("origin", "http://ops.test:8080"),
            ("origin", "null"),
            ("referer", "https://other.test/ops.test"),
            ("content-type", "application/x-www-form-urlencoded"),
            ("content-type", "text/plain"),
        ] {
            assert_eq!(call("POST", &uri, header).await, 403, "{uri} {header:?}");
        }
        for method in ["GET", "HEAD", "PUT", "DELETE"] {
            call(method, &uri, ("sec-fetch-site", "same-origin")).await;
        }
    }
    assert_eq!(console.dead().await, 1);
    for header in [
        ("sec-fetch-site", "same-origin"),
        ("origin", "http://ops.test"),
        ("content-type", "application/json"),
    ] {
        assert_eq!(
            call("POST", "/admin/api/queues/inbox/retry-dead", header).await,
            200,
            "{header:?}"
        );
    }
    assert_eq!(console.dead().await, 0);
}

#[tokio::test]
async fn any_prefix_works_with_or_without_a_trailing_slash() {
    let console = Console::new();
    let id = console.add(event("1"), "").await;
    for (outer, prefix, base) in [
        (None, "/", ""),
        (None, "/a/b/", "/a/b"),
        (Some("/{org}"), "/ops", "/acme/ops"),
    ] {
        let authorise = move |request: Parts| async move {
            if request.uri.path().starts_with(base) {
                Access::Full
            } else {
                Access::Denied
            }
        };
        let mut router = Admin::new(authorise)
            .queue(console.queue.clone())
            .router(prefix)
            .unwrap();
        if let Some(outer) = outer {
            router = Router::new().nest(outer, router);
        }
        let uris = [
            base.to_owned(),
            format!("{base}/"),
            format!("{base}/api/queues/inbox/messages/{id}"),
        ];
        for uri in uris.iter().filter(|uri| !uri.is_empty()) {
            let reply = send(&router, request("GET", uri, &[], "")).await;
            assert!(
                reply.status == 200 && reply.text().contains(&id),
                "{uri}: {reply:?}"
            );
        }
    }
}

#[test]
fn a_router_needs_distinct_queues_and_a_plain_prefix() {
    let empty = Admin::new(async |_| Access::Denied);
    let queue = Console::new().queue;
    let one = empty.clone().queue(queue.clone());
    assert_eq!(empty.router::<()>("/admin").unwrap_err().field(), "queue");
    assert_eq!(
        one.clone()
            .queue(queue)
            .router::<()>("/admin")
            .unwrap_err()
            .field(),
        "queue"
    );
    assert_eq!(one.router::<()>("admin").unwrap_err().field(), "prefix");
}
