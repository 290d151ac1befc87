//! A queue store whose fetches, and whose reads of the pause, are noted.

// A provided method that was left out would quietly answer in place of the store inside.
#![deny(clippy::missing_trait_methods)]

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use idempotency_guard::store::{
    Amendment, EnqueueOutcome, Fetch, LaneId, MessageFilter, MessageId, MessagePage, MessageState,
    NewMessage, QueueStore, RecordKind, Settlement, Store, StoreError, StoredMessage, Subscription,
    Tally, WriteOutcome, async_trait,
};

use crate::journal::note;

pub(crate) struct WatchedQueue<S> {
    store: S,
    /// Tells this process from all others of the run.
    node: u64,
    fetches: AtomicU64,
}

impl<S> WatchedQueue<S> {
    pub(crate) fn new(store: S, node: u64) -> Self {
        Self {
            store,
            node,
            fetches: AtomicU64::new(0),
        }
    }

    /// Gives each message the fetch's name in place of its payload, so that a handler can note
    /// which fetch it came from.
    async fn watch(
        &self,
        fetching: impl Future<Output = Result<Vec<StoredMessage>, StoreError>>,
    ) -> Result<Vec<StoredMessage>, StoreError> {
        let name = format!("{:x}/{}", self.node, self.fetches.fetch_add(1, Relaxed));
        note(format_args!("fetching {:x} {name}", self.node));
        let mut messages = fetching.await?;
        for message in &mut messages {
            message.payload = name.clone().into();
        }
        Ok(messages)
    }
}

#[async_trait]
impl<S: QueueStore> Store for WatchedQueue<S> {
    async fn health(&self) -> Result<(), StoreError> {
        self.store.health().await
    }

    async fn purge(&self, kind: RecordKind, limit: usize) -> Result<usize, StoreError> {
        self.store.purge(kind, limit).await
    }

    fn identity(&self) -> usize {
        self.store.identity()
    }
}

#[async_trait]
impl<S: QueueStore> QueueStore for WatchedQueue<S> {
    async fn fetch(&self, fetch: &Fetch) -> Result<Vec<StoredMessage>, StoreError> {
        self.watch(self.store.fetch(fetch)).await
    }

    async fn fetch_except(
        &self,
        fetch: &Fetch,
        tenants: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        self.watch(self.store.fetch_except(fetch, tenants)).await
    }

    async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        note(format_args!("reading-pause {:x}", self.node));
        let paused = self.store.is_paused(queue).await?;
        note(format_args!("read-pause {:x} {paused}", self.node));
        Ok(paused)
    }

    async fn enqueue(&self, message: NewMessage) -> Result<EnqueueOutcome, StoreError> {
        self.store.enqueue(message).await
    }

    async fn enqueue_in_order(
        &self,
        messages: &[NewMessage],
    ) -> Result<Vec<EnqueueOutcome>, StoreError> {
        self.store.enqueue_in_order(messages).await
    }

    async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError> {
        self.store.settle(queue, settlements).await
    }

    fn subscribe(&self, queue: &str) -> Subscription {
        self.store.subscribe(queue)
    }

    async fn count(&self, queue: &str, state: MessageState) -> Result<Tally, StoreError> {
        self.store.count(queue, state).await
    }

    async fn list(&self, queue: &str, filter: &MessageFilter) -> Result<MessagePage, StoreError> {
        self.store.list(queue, filter).await
    }

    async fn list_entity(
        &self,
        queue: &str,
        entity: &str,
        filter: &MessageFilter,
    ) -> Result<MessagePage, StoreError> {
        self.store.list_entity(queue, entity, filter).await
    }

    async fn get(&self, queue: &str, id: MessageId) -> Result<Option<StoredMessage>, StoreError> {
        self.store.get(queue, id).await
    }

    async fn revive(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.store.revive(queue, id).await
    }

    async fn discard(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.store.discard(queue, id).await
    }

    fn has_operator_methods(&self) -> bool {
        self.store.has_operator_methods()
    }

    async fn amend(&self, queue: &str, amendments: &[Amendment]) -> Result<Vec<bool>, StoreError> {
        self.store.amend(queue, amendments).await
    }

    async fn lane_head(&self, queue: &str, lane: LaneId) -> Result<Option<MessageId>, StoreError> {
        self.store.lane_head(queue, lane).await
    }

    async fn set_paused(&self, queue: &str, paused: bool) -> Result<(), StoreError> {
        self.store.set_paused(queue, paused).await
    }
}
