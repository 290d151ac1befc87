//! An application in the middle of an incident, with the operator's page on a loopback port.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::response::{IntoResponse, Redirect};
use axum::routing::{get, post};
use bytes::Bytes;
use http::{Request, StatusCode};
use idempotency_guard::admin::{Access, Admin};
use idempotency_guard::inbox::{Inbox, Stripe};
use idempotency_guard::queue::{
    Delivery, Handler, HandlerError, MessageRecord, MessageState, Queue, Search,
};
use idempotency_guard::store::{Labels, NewMessage, QueueStore};
use idempotency_guard::{IdempotencyLayer, MemoryStore};
use serde_json::json;
use test_support::eventually;
use tokio::net::TcpListener;
use tower::ServiceExt;

pub(crate) const MARKUP: &str = "<img src=x>";

pub(crate) struct Shop {
    /// The page with full access. [`Shop::page`] gives the others.
    pub(crate) admin: String,
    pub(crate) queue: Queue,
    store: MemoryStore,
    ledger: Arc<Ledger>,
}

#[derive(Default)]
struct Ledger {
    is_mended: AtomicBool,
    /// The event id of each success.
    entries: Mutex<Vec<String>>,
}

impl Ledger {
    fn post(&self, delivery: &Delivery) -> Result<(), HandlerError> {
        let id = delivery.event_id();
        if !self.is_mended.load(Ordering::SeqCst) {
            if id.starts_with("evt_timeout") {
                return Err(HandlerError::permanent("the ledger timed out after 30 s"));
            }
            if id.starts_with("evt_currency") {
                return Err(HandlerError::permanent("unknown currency XTS"));
            }
            if id.starts_with("evt_limited") {
                let hour = Duration::from_secs(3600);
                return Err(HandlerError::retry_after(hour, "rate limited by the bank"));
            }
        }
        self.entries.lock().unwrap().push(id.to_owned());
        Ok(())
    }
}

impl Shop {
    pub(crate) async fn start() -> Self {
        let store = MemoryStore::new();
        let ledger = Arc::new(Ledger::default());
        let shared = ledger.clone();
        let post_entry = move |delivery: Delivery| std::future::ready(shared.post(&delivery));
        let inbox = Inbox::builder(store.clone())
            .provider(Stripe::new("whsec_test").unwrap())
            .handler(Handler::new("post-to-ledger", post_entry).event("invoice.*"))
            .build()
            .unwrap();
        inbox.dispatcher().start();

        let guard = IdempotencyLayer::new(store.clone());
        let operator = |prefix, access: fn() -> Access| {
            let admin = Admin::new(move |_| async move { access() });
            let outbox = Queue::new(store.clone(), "outbox").unwrap();
            let admin = admin.queue(inbox.queue()).queue(outbox);
            admin.keys(guard.clone()).router(prefix).unwrap()
        };
        let app = Router::new()
            .route("/pay", post(async || (StatusCode::CREATED, "card 4242")))
            .route("/fail", post(async || StatusCode::BAD_GATEWAY))
            .layer(guard.clone())
            .merge(inbox.router())
            .merge(operator("/admin", || Access::Full))
            .merge(operator("/named", || Access::FullAs("on-call".into())))
            .merge(operator("/viewer", || Access::ReadOnly))
            .merge(operator("/denied", || Access::Denied))
            .merge(operator("/stranger", || {
                Access::Challenge(Redirect::to("/sign-in").into_response())
            }))
            .route("/sign-in", get(async || "Please sign in"));
        for (path, key) in [
            ("/pay", "paid-1"),
            ("/fail", "failed-1"),
            ("/webhooks/stripe", ""),
        ] {
            let request = Request::post(path).header("idempotency-key", key);
            let response = app.clone().oneshot(request.body(Body::from("{}")).unwrap());
            let body = response.await.unwrap().into_body();
            axum::body::to_bytes(body, usize::MAX).await.unwrap();
        }

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, app).into_future());
        let shop = Self {
            admin: format!("http://{address}/admin"),
            queue: inbox.queue(),
            store,
            ledger,
        };
        shop.have_an_incident().await;
        shop
    }

    /// The page as someone with another `Access` gets it.
    pub(crate) fn page(&self, role: &str) -> String {
        self.admin.replace("admin", role)
    }

    /// Adds messages whose labels are as long as a line of text, and have nowhere to break. Gives
    /// the queries that show a processed one, a dead letter, and one that is blocked.
    pub(crate) async fn send_long_labels(&self) -> [String; 3] {
        let long = "x".repeat(200);
        let kind = format!("invoice.{}", &long[..58]);
        let ids = ["fine", "currency", "limited", "behind"].map(|id| format!("evt_{id}_{long}"));
        for id in &ids {
            self.send(&kind, id, &long, &long).await;
        }
        eventually("the last of them is blocked", || async {
            self.record(&ids[2]).await.retry_at.is_some()
        })
        .await;
        [
            self.query_for(&ids[0]).await,
            self.query_for(&ids[1]).await,
            self.query_for(&ids[3]).await,
        ]
    }

    async fn have_an_incident(&self) {
        let hostile = format!("evt_{MARKUP}\u{200b}{}", "long".repeat(60));
        self.send("invoice.paid", &hostile, MARKUP, MARKUP).await;
        for number in 0..500 {
            let tenant = ["acct_north", "acct_south"][number % 2];
            let id = format!("evt_timeout_{number}");
            self.send("invoice.paid", &id, tenant, &format!("in_{number}"))
                .await;
        }
        for (kind, id, entity) in [
            ("invoice.paid", "evt_currency_1", "in_801"),
            ("invoice.created", "evt_fine_1", "in_802"),
            ("invoice.finalized", "evt_limited_1", "in_802"),
            ("invoice.paid", "evt_behind_1", "in_802"),
            ("invoice.paid", "evt_currency_2", "in_803"),
            ("payout.paid", "evt_unwanted_1", "po_17"),
            ("invoice.voided", "evt_limited_2", "in_804"),
            ("invoice.paid", "evt_fine_2", "in_805"),
        ] {
            self.send(kind, id, "acct_north", entity).await;
        }
        eventually("the incident is complete", || async {
            let counts = self.queue.counts().await.unwrap();
            let is_retrying = async |id| self.record(id).await.retry_at.is_some();
            counts.dead == 502
                && counts.processed == 4
                && is_retrying("evt_limited_1").await
                && is_retrying("evt_limited_2").await
        })
        .await;
    }

    pub(crate) async fn send(&self, kind: &str, id: &str, tenant: &str, entity: &str) {
        let labels = Labels::new(
            "stripe".into(),
            kind.into(),
            id.into(),
            Some(tenant.into()),
            Some(entity.into()),
        );
        let payload = json!({"id": id, "type": kind, "email": format!("{entity}@example.com")});
        let message = NewMessage::new("inbox", labels, Bytes::new(), payload.to_string().into());
        self.store.enqueue(message).await.unwrap();
    }

    pub(crate) fn mend(&self) {
        self.ledger.is_mended.store(true, Ordering::SeqCst);
    }

    pub(crate) async fn record(&self, event_id: &str) -> MessageRecord {
        let page = self.queue.search(&Search::new().event_id(event_id)).await;
        page.unwrap().messages.remove(0)
    }

    pub(crate) async fn processes(&self, event_id: &str) {
        eventually(&format!("{event_id} is processed"), || async {
            self.record(event_id).await.state == MessageState::Processed
        })
        .await;
    }

    /// The query that shows one message.
    pub(crate) async fn query_for(&self, event_id: &str) -> String {
        format!("?message={}", self.record(event_id).await.message.id())
    }

    /// Waits until the ledger has `count` entries whose event ids start with `prefix`.
    pub(crate) async fn posts(&self, count: usize, prefix: &str) {
        eventually(&format!("{prefix} has {count} entries"), || async {
            let entries = self.ledger.entries.lock().unwrap();
            entries.iter().filter(|id| id.starts_with(prefix)).count() == count
        })
        .await;
    }
}
