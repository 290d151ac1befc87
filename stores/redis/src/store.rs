//! The store value. It passes each call of the store traits to `keys`, `queue` or `health`.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use idempotency_guard::store::{
    Amendment, Claim, ClaimOutcome, EnqueueOutcome, Fetch, KeyPage, KeyRecord, KeyStore, LaneId,
    MessageFilter, MessageId, MessagePage, MessageState, NewMessage, QueueStore, RecordKind,
    Settlement, Store, StoreError, StoreKey, StoredMessage, Subscription, Tally, WriteOutcome,
    async_trait,
};

use crate::connection::Connector;
use crate::health;
use crate::keys::Keys;
use crate::queue::Queues;

/// Keeps idempotency keys and queues in Redis. Clones share one connection.
///
/// ```no_run
/// use idempotency_guard::IdempotencyLayer;
/// use idempotency_guard_redis::RedisStore;
///
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// let store = RedisStore::connect("redis://localhost").await?;
/// let guard = IdempotencyLayer::new(store);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct RedisStore(Arc<Shared>);

struct Shared {
    connector: Arc<Connector>,
    namespace: String,
    keys: Keys,
    queues: Queues,
}

impl RedisStore {
    pub(crate) fn new(connector: Arc<Connector>, namespace: String) -> Self {
        Self(Arc::new(Shared {
            keys: Keys::new(&connector, &namespace),
            queues: Queues::new(&connector, &namespace),
            connector,
            namespace,
        }))
    }
}

#[async_trait]
impl Store for RedisStore {
    async fn health(&self) -> Result<(), StoreError> {
        health::check(&self.0.connector, &self.0.namespace).await
    }

    async fn purge(&self, kind: RecordKind, limit: usize) -> Result<usize, StoreError> {
        match kind {
            RecordKind::Messages => self.0.queues.purge(limit).await,
            _ => Ok(0),
        }
    }

    fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

#[async_trait]
impl KeyStore for RedisStore {
    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        self.0.keys.claim(claim).await
    }

    async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.0.keys.renew(claim).await
    }

    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        self.0.keys.complete(claim, &response).await
    }

    async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.0.keys.release(claim).await
    }

    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        self.0.keys.lookup(key).await
    }

    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        self.0.keys.forget(key).await
    }

    async fn forget_if_unchanged(
        &self,
        key: &StoreKey,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        self.0.keys.forget_if_unchanged(key, shown).await
    }

    async fn keep_for_retry(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.0.keys.keep_for_retry(claim).await
    }

    fn keeps_steps(&self) -> bool {
        true
    }

    async fn save_step(&self, claim: &Claim, step: Bytes) -> Result<WriteOutcome, StoreError> {
        self.0.keys.save_step(claim, &step).await
    }

    async fn list_unfinished(
        &self,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<KeyPage, StoreError> {
        self.0.keys.list_unfinished(prefix, cursor).await
    }
}

#[async_trait]
impl QueueStore for RedisStore {
    async fn enqueue(&self, message: NewMessage) -> Result<EnqueueOutcome, StoreError> {
        self.0.queues.enqueue(message).await
    }

    async fn enqueue_in_order(
        &self,
        messages: &[NewMessage],
    ) -> Result<Vec<EnqueueOutcome>, StoreError> {
        self.0.queues.enqueue_in_order(messages).await
    }

    async fn fetch(&self, fetch: &Fetch) -> Result<Vec<StoredMessage>, StoreError> {
        self.0.queues.fetch(fetch, &[]).await
    }

    async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError> {
        self.0.queues.settle(queue, settlements).await
    }

    fn subscribe(&self, queue: &str) -> Subscription {
        self.0.queues.subscribe(queue)
    }

    async fn count(&self, queue: &str, state: MessageState) -> Result<Tally, StoreError> {
        self.0.queues.count(queue, state).await
    }

    async fn list(&self, queue: &str, filter: &MessageFilter) -> Result<MessagePage, StoreError> {
        self.0.queues.list(queue, None, filter).await
    }

    async fn get(&self, queue: &str, id: MessageId) -> Result<Option<StoredMessage>, StoreError> {
        self.0.queues.get(queue, id).await
    }

    async fn revive(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.0.queues.revive(queue, id).await
    }

    async fn discard(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.0.queues.discard(queue, id).await
    }

    fn has_operator_methods(&self) -> bool {
        true
    }

    async fn amend(&self, queue: &str, amendments: &[Amendment]) -> Result<Vec<bool>, StoreError> {
        self.0.queues.amend(queue, amendments).await
    }

    async fn lane_head(&self, queue: &str, lane: LaneId) -> Result<Option<MessageId>, StoreError> {
        self.0.queues.lane_head(queue, lane).await
    }

    async fn set_paused(&self, queue: &str, paused: bool) -> Result<(), StoreError> {
        self.0.queues.set_paused(queue, paused).await
    }

    async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        self.0.queues.is_paused(queue).await
    }

    async fn fetch_except(
        &self,
        fetch: &Fetch,
        tenants: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        self.0.queues.fetch(fetch, tenants).await
    }

    async fn list_entity(
        &self,
        queue: &str,
        entity: &str,
        filter: &MessageFilter,
    ) -> Result<MessagePage, StoreError> {
        self.0.queues.list(queue, Some(entity), filter).await
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore")
            .field("namespace", &self.0.namespace)
            .finish_non_exhaustive()
    }
}
