//! What the operator tests share.

use axum::Router;
use axum::body::Bytes;
use idempotency_guard::MemoryStore;
use idempotency_guard::admin::{Access, Admin};
use idempotency_guard::queue::{
    Delivery, DispatchOptions, Dispatcher, Handler, HandlerError, Queue,
};
use idempotency_guard::store::{Labels, NewMessage, QueueStore};

use crate::support::{Reply, request, send, until};

pub(super) const QUEUE: &str = "/admin/api/queues/inbox";
pub(super) const MESSAGES: &str = "/admin/api/queues/inbox/messages";

/// An inbox and an outbox queue, open to everyone at `/admin`.
pub(super) struct Console {
    pub(super) store: MemoryStore,
    pub(super) queue: Queue,
    pub(super) router: Router,
}

impl Console {
    pub(super) fn new() -> Self {
        let store = MemoryStore::new();
        let [queue, outbox] =
            ["inbox", "outbox"].map(|name| Queue::new(store.clone(), name).unwrap());
        let router = Admin::new(async |_| Access::Full)
            .queue(queue.clone())
            .queue(outbox)
            .router("/admin")
            .unwrap();
        Self {
            store,
            queue,
            router,
        }
    }

    /// Stores a message from its provider, type, event id and tenant, and returns its id.
    pub(super) async fn add(
        &self,
        [source, kind, id, tenant]: [&str; 4],
        payload: impl Into<Bytes>,
    ) -> String {
        let labels = Labels::new(
            source.into(),
            kind.into(),
            id.into(),
            Some(tenant.into()),
            None,
        );
        let message = NewMessage::new("inbox", labels, Bytes::new(), payload.into());
        let id = message.id.to_string();
        self.store.enqueue(message).await.unwrap();
        id
    }

    /// Stores a message and fails it, with its payload as the error. Whatever was pending dies too.
    pub(super) async fn add_dead(&self, labels: [&str; 4], payload: &'static str) -> String {
        let id = self.add(labels, payload).await;
        let fail = async |delivery: Delivery| {
            Err(HandlerError::permanent(String::from_utf8_lossy(
                delivery.payload(),
            )))
        };
        let dispatcher = Dispatcher::new(
            self.queue.clone(),
            [Handler::new("fail", fail)],
            DispatchOptions::new(),
        );
        let running = dispatcher.unwrap().start();
        until(async || self.queue.counts().await.unwrap().oldest_backlog.is_none()).await;
        running.drain().await;
        id
    }

    pub(super) async fn dead(&self) -> u64 {
        self.queue.counts().await.unwrap().dead
    }

    pub(super) async fn get(&self, uri: &str) -> Reply {
        send(&self.router, request("GET", uri, &[], "")).await
    }

    pub(super) async fn post(&self, uri: &str) -> Reply {
        send(&self.router, request("POST", uri, &[], "")).await
    }

    /// Posts the page's form whose target has `part`, with its preview and with `more` fields.
    pub(super) async fn press(&self, page: &Reply, part: &str, more: &str) -> Reply {
        let (_, form) = page.text().split_once(part).unwrap();
        let (_, value) = form.split_once(r#"name="preview" value=""#).unwrap();
        let (preview, _) = value.split_once('"').unwrap();
        let body = format!("preview={preview}{more}");
        send(
            &self.router,
            request("POST", &target(page, part), &[], body),
        )
        .await
    }

    /// As [`press`](Self::press), and gives the page that it leads to.
    pub(super) async fn submit(&self, page: &Reply, part: &str, more: &str) -> Reply {
        let reply = self.press(page, part, more).await;
        assert_eq!(reply.status, 303, "{reply:?}");
        let next = reply.headers["location"].to_str().unwrap();
        self.get(&format!("/admin{next}")).await
    }
}

/// The target of the first link or form whose query contains `part`.
pub(super) fn target(page: &Reply, part: &str) -> String {
    let query = page
        .text()
        .split('"')
        .find(|text| text.starts_with('?') && text.contains(part));
    format!(
        "/admin{}",
        query
            .unwrap_or_else(|| panic!("no link has {part}: {page:?}"))
            .replace("&amp;", "&")
    )
}

pub(super) fn event(id: &str) -> [&str; 4] {
    ["stripe", "invoice.paid", id, "shop"]
}
