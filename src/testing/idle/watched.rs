//! A store that tells a round what its dispatcher is doing.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;

use super::round::Round;
use crate::forward_store;
use crate::store::*;

pub(super) struct WatchedStore {
    inner: Arc<dyn QueueStore>,
    /// Rung when the last lease ends, so that the dispatcher fetches without waiting for its poll.
    doorbell: Doorbell,
    pub(super) round: Round,
}

impl WatchedStore {
    pub(super) fn new(inner: Arc<dyn QueueStore>) -> Self {
        Self {
            inner,
            doorbell: Doorbell::default(),
            round: Round::default(),
        }
    }

    fn inner(&self) -> &dyn QueueStore {
        &*self.inner
    }

    async fn watch<T>(
        &self,
        method: &'static str,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        let panicked = |_| StoreError::new(StoreErrorKind::Rejected, "the store panicked");
        let caught = AssertUnwindSafe(call).catch_unwind().await;
        let answer = caught.unwrap_or_else(|panic| Err(panicked(panic)));
        self.round.answered(method, answer.as_ref().err());
        answer
    }
}

impl Store for WatchedStore {
    forward_store!(Store, to: Self::inner);
}

#[async_trait]
impl QueueStore for WatchedStore {
    forward_store!(
        QueueStore,
        to: Self::inner,
        except: [fetch, fetch_except, settle, is_paused, subscribe],
    );

    async fn fetch(&self, fetch: &Fetch) -> Result<Vec<StoredMessage>, StoreError> {
        // A message that is settled during the fetch may unblock one that the fetch has passed.
        let had_leases = self.round.has_leases();
        let messages = self.watch("fetch", self.inner.fetch(fetch)).await?;
        self.round.fetched(&messages);
        if messages.is_empty() && !had_leases {
            self.round.end();
        }
        Ok(messages)
    }

    async fn fetch_except(
        &self,
        fetch: &Fetch,
        tenants: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        let call = self.inner.fetch_except(fetch, tenants);
        let messages = self.watch("fetch_except", call).await?;
        self.round.fetched(&messages);
        Ok(messages)
    }

    async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError> {
        // A message that goes back must be ready later than those that wait, or on a paused clock
        // it would be fetched ahead of them for ever.
        let due_at_once = Next::Retry {
            delay: Duration::ZERO,
        };
        if settlements.iter().any(|one| one.next == due_at_once) {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        let call = self.inner.settle(queue, settlements);
        let outcomes = self.watch("settle", call).await?;
        for (settlement, outcome) in settlements.iter().zip(&outcomes) {
            self.round.settled(settlement, *outcome);
        }
        if !self.round.has_leases() {
            self.doorbell.ring(queue);
        }
        Ok(outcomes)
    }

    async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        let is_paused = self.watch("is_paused", self.inner.is_paused(queue)).await?;
        if is_paused {
            self.round.end();
        }
        Ok(is_paused)
    }

    fn subscribe(&self, queue: &str) -> Subscription {
        self.doorbell.subscribe(queue)
    }
}
