//! The memory store's queues, each behind its own lock.

use std::sync::Arc;

use bytes::Bytes;
use dashmap::DashMap;
use parking_lot::Mutex;

use super::MemoryStore;
use super::queue::MemoryQueue;
use crate::store::rules::Time;
use crate::store::{
    Amendment, Doorbell, EnqueueOutcome, Fetch, LaneId, MessageFilter, MessageId, MessagePage,
    MessageState, NewMessage, QueueStore, Settlement, StoreError, StoredMessage, Subscription,
    Tally, WriteOutcome, async_trait,
};

/// The most messages purged under one hold of a queue's lock.
const SWEEP_SIZE: usize = 256;

#[derive(Default)]
pub(super) struct Queues {
    by_name: DashMap<String, Arc<Mutex<MemoryQueue>>>,
    doorbell: Doorbell,
}

impl MemoryStore {
    /// Purges a few processed messages from the first queue that has any. Returns `None` if none
    /// has.
    pub(super) fn sweep_messages(&self, now: Time, limit: usize) -> Option<usize> {
        let queues = self.0.queues.by_name.iter();
        queues
            .map(|queue| queue.lock().purge(now, limit.min(SWEEP_SIZE)))
            .find(|purged| *purged > 0)
    }

    /// Runs `step` on a queue that exists. The clock is read under the lock, so a queue never sees
    /// time run backwards.
    fn in_queue<T>(&self, name: &str, step: impl FnOnce(&mut MemoryQueue, Time) -> T) -> Option<T> {
        let queue = self.0.queues.by_name.get(name)?.clone();
        let mut queue = queue.lock();
        Some(step(&mut queue, self.0.clock.now()))
    }

    fn create_queue(&self, name: &str) {
        let queues = &self.0.queues.by_name;
        if !queues.contains_key(name) {
            queues
                .entry(name.to_owned())
                .or_insert_with(|| Arc::new(Mutex::new(MemoryQueue::new(self.0.budget.clone()))));
        }
    }

    fn notify_if(&self, queue: &str, changed: bool) {
        if changed {
            self.0.queues.doorbell.ring(queue);
        }
    }
}

#[async_trait]
impl QueueStore for MemoryStore {
    async fn enqueue(&self, mut message: NewMessage) -> Result<EnqueueOutcome, StoreError> {
        // A slice would keep alive the whole of a buffer that the budget knows nothing about.
        message.headers = Bytes::copy_from_slice(&message.headers);
        message.payload = Bytes::copy_from_slice(&message.payload);
        let name = &message.queue;
        self.create_queue(name);
        let outcome = self.admit(|| {
            self.in_queue(name, |queue, now| queue.enqueue(&message, now))
                .flatten()
        })?;
        self.notify_if(name, outcome != EnqueueOutcome::Duplicate);
        Ok(outcome)
    }

    async fn fetch(&self, fetch: &Fetch) -> Result<Vec<StoredMessage>, StoreError> {
        Ok(self
            .in_queue(&fetch.queue, |queue, now| queue.fetch(fetch, &[], now))
            .unwrap_or_default())
    }

    async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError> {
        let outcomes = self.in_queue(queue, |queue, now| {
            settlements
                .iter()
                .map(|one| queue.settle(one, now))
                .collect()
        });
        Ok(outcomes.unwrap_or_else(|| vec![WriteOutcome::Lost; settlements.len()]))
    }

    fn subscribe(&self, queue: &str) -> Subscription {
        self.0.queues.doorbell.subscribe(queue)
    }

    async fn count(&self, queue: &str, state: MessageState) -> Result<Tally, StoreError> {
        Ok(self
            .in_queue(queue, |queue, now| queue.count(state, now))
            .unwrap_or_default())
    }

    async fn list(&self, queue: &str, filter: &MessageFilter) -> Result<MessagePage, StoreError> {
        Ok(self
            .in_queue(queue, |queue, _| queue.list(filter, None))
            .unwrap_or_else(|| MessagePage::new(Vec::new(), None)))
    }

    async fn get(&self, queue: &str, id: MessageId) -> Result<Option<StoredMessage>, StoreError> {
        Ok(self.in_queue(queue, |queue, _| queue.get(id)).flatten())
    }

    async fn revive(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        let revived = self.in_queue(queue, |queue, now| queue.revive(id, now)) == Some(true);
        self.notify_if(queue, revived);
        Ok(revived)
    }

    async fn discard(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        let discarded = self.in_queue(queue, |queue, now| queue.discard(id, now)) == Some(true);
        self.notify_if(queue, discarded);
        Ok(discarded)
    }

    fn has_operator_methods(&self) -> bool {
        true
    }

    async fn amend(&self, queue: &str, amendments: &[Amendment]) -> Result<Vec<bool>, StoreError> {
        let applied = self.in_queue(queue, |queue, now| {
            amendments.iter().map(|one| queue.amend(one, now)).collect()
        });
        let applied = applied.unwrap_or_else(|| vec![false; amendments.len()]);
        self.notify_if(queue, applied.contains(&true));
        Ok(applied)
    }

    async fn lane_head(&self, queue: &str, lane: LaneId) -> Result<Option<MessageId>, StoreError> {
        Ok(self
            .in_queue(queue, |queue, _| queue.lane_head(lane))
            .flatten())
    }

    async fn set_paused(&self, queue: &str, paused: bool) -> Result<(), StoreError> {
        self.create_queue(queue);
        self.in_queue(queue, |queue, _| queue.paused = paused);
        Ok(())
    }

    async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        Ok(self.in_queue(queue, |queue, _| queue.paused) == Some(true))
    }

    async fn fetch_except(
        &self,
        fetch: &Fetch,
        tenants: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        let fetched = self.in_queue(&fetch.queue, |queue, now| queue.fetch(fetch, tenants, now));
        Ok(fetched.unwrap_or_default())
    }

    async fn list_entity(
        &self,
        queue: &str,
        entity: &str,
        filter: &MessageFilter,
    ) -> Result<MessagePage, StoreError> {
        Ok(self
            .in_queue(queue, |queue, _| queue.list(filter, Some(entity)))
            .unwrap_or_else(|| MessagePage::new(Vec::new(), None)))
    }
}
