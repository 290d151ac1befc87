//! A queue store whose fetches, and whose reads of the pause, are noted.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use idempotency_guard::forward_store;
use idempotency_guard::store::{Fetch, QueueStore, Store, StoreError, StoredMessage, async_trait};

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

    fn inner(&self) -> &S {
        &self.store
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

impl<S: QueueStore> Store for WatchedQueue<S> {
    forward_store!(Store, to: Self::inner);
}

#[async_trait]
impl<S: QueueStore> QueueStore for WatchedQueue<S> {
    forward_store!(QueueStore, to: Self::inner, except: [fetch, fetch_except, is_paused]);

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
}
