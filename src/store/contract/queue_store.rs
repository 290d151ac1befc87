//! The queue's store trait.

use std::time::Duration;

use async_trait::async_trait;

use super::amendment::Amendment;
use super::base::Store;
use super::error::StoreError;
use super::lease::{OwnerToken, WriteOutcome};
use super::listing::{MessageFilter, MessagePage, Tally};
use super::message::{LaneId, MessageId, MessageState, NewMessage, Progress, StoredMessage};
use super::subscription::Subscription;

/// Holds the messages of the inbox and the outbox.
///
/// # Lanes
/// A lane has at most one head, and only the head can be fetched. The head keeps its place while it
/// runs and while it waits for a retry. It gives it up when it is processed, becomes a dead letter
/// without holding the lane, or is discarded; then the pending message with the lowest sequence
/// becomes the head.
///
/// A message that joins a lane with a lower sequence than the head, by revival or by a late commit,
/// never displaces a head that has been fetched. It may go before or after one that has not.
///
/// # The provided methods
/// A store dispatches with the required methods alone. The provided ones serve the operator's
/// actions and the limit on a tenant's share, and `operator_conformance!` tests them. A store that
/// wraps another forwards them too, which [`forward_store!`](crate::forward_store) does for it.
#[async_trait]
pub trait QueueStore: Store {
    /// Stores a message unless its id is known, and wakes the queue's subscribers.
    ///
    /// A dead letter with this id is revived, keeping its first content. Any other message with it
    /// stays as it is.
    async fn enqueue(&self, message: NewMessage) -> Result<EnqueueOutcome, StoreError>;

    /// Enqueues `messages` in their order, and gives the outcome of each.
    ///
    /// They are of one queue and have distinct ids. There are 1 to 256 of them, and several take at
    /// most 4 MiB together. After an error some may have been stored.
    ///
    /// By default this takes one round trip for each, since concurrent calls have no order.
    async fn enqueue_in_order(
        &self,
        messages: &[NewMessage],
    ) -> Result<Vec<EnqueueOutcome>, StoreError> {
        let mut outcomes = Vec::with_capacity(messages.len());
        for message in messages {
            outcomes.push(self.enqueue(message.clone()).await?);
        }
        Ok(outcomes)
    }

    /// Leases messages that can run now, preferring those that have been ready longest.
    ///
    /// Those are the pending ones that are due and the running ones whose lease is over, if they
    /// have no lane or are the head of theirs. Taking over a lease adds one to
    /// [`StoredMessage::recoveries`]. Locked rows are skipped, and so is a record that cannot be
    /// read, which is logged. The result is empty only when nothing can run.
    async fn fetch(&self, fetch: &Fetch) -> Result<Vec<StoredMessage>, StoreError>;

    /// Applies each settlement whose message is running under its owner, even if the lease has run
    /// out.
    ///
    /// The ids are distinct. The result has one outcome for each, in order: `Applied`, `Lost` or
    /// `Busy`. Each settlement is atomic; the batch need not be.
    async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError>;

    /// Listens for messages that this value or its clones enqueue, revive or unblock by a discard.
    /// If the store can tell, it also listens for those of other processes. A missed notification
    /// only makes a message wait for the next poll.
    fn subscribe(&self, queue: &str) -> Subscription;

    /// Counts the messages in one state.
    async fn count(&self, queue: &str, state: MessageState) -> Result<Tally, StoreError>;

    /// Lists messages, newest first, without their headers and payloads.
    async fn list(&self, queue: &str, filter: &MessageFilter) -> Result<MessagePage, StoreError>;

    /// Reads one whole message.
    async fn get(&self, queue: &str, id: MessageId) -> Result<Option<StoredMessage>, StoreError>;

    /// Makes a dead letter pending and due, and says whether there was one.
    ///
    /// Its attempts and recoveries return to zero. Its sequence, history and committed handlers
    /// stay.
    async fn revive(&self, queue: &str, id: MessageId) -> Result<bool, StoreError>;

    /// Deletes a dead letter, freeing the lane if it held it, and says whether there was one.
    async fn discard(&self, queue: &str, id: MessageId) -> Result<bool, StoreError>;

    /// Whether the store has [`amend`](Self::amend), [`lane_head`](Self::lane_head),
    /// [`set_paused`](Self::set_paused), [`is_paused`](Self::is_paused) and
    /// [`fetch_except`](Self::fetch_except). A dispatcher asks before it relies on them.
    fn has_operator_methods(&self) -> bool {
        false
    }

    /// Applies each amendment whose message is in `queue` and has the expected state and history.
    ///
    /// There are at most 200, with distinct ids and in rising order of sequence. The result says
    /// for each, in order, whether it was applied. One that is applied also replaces the message's
    /// history, and one that is not changes nothing. Each is atomic; the batch need not be. Of the
    /// messages that one call adds to a lane, the one with the lowest sequence runs first.
    ///
    /// The call waits for a locked row, and wakes the queue's subscribers if a message may have
    /// become able to run. A call that is repeated after a lost reply needs no guard but the
    /// comparison, and may then answer `false` for what the first one applied.
    async fn amend(&self, queue: &str, amendments: &[Amendment]) -> Result<Vec<bool>, StoreError> {
        let _ = (queue, amendments);
        Err(StoreError::unsupported("QueueStore::amend"))
    }

    /// The head of a lane: pending, running, or a dead letter that holds the lane.
    ///
    /// A store that chooses heads when it fetches may give `None` until the next fetch.
    async fn lane_head(&self, queue: &str, lane: LaneId) -> Result<Option<MessageId>, StoreError> {
        let _ = (queue, lane);
        Err(StoreError::unsupported("QueueStore::lane_head"))
    }

    /// Saves whether a queue is paused, even a queue that has never had a message.
    ///
    /// The flag never expires, and changes no other call: it is the dispatchers that stop fetching.
    async fn set_paused(&self, queue: &str, paused: bool) -> Result<(), StoreError> {
        let _ = (queue, paused);
        Err(StoreError::unsupported("QueueStore::set_paused"))
    }

    /// What [`set_paused`](Self::set_paused) last saved, in any process, or else `false`.
    ///
    /// Every dispatcher asks about once a second, so this should be one small read.
    async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        let _ = queue;
        Err(StoreError::unsupported("QueueStore::is_paused"))
    }

    /// As [`fetch`](Self::fetch), but leaves the messages of `tenants` as they are.
    ///
    /// [`Fetch::tenant`] is absent, and `tenants` is not empty. Messages without a tenant are
    /// taken. The result is empty only when nothing else can run, however many messages of those
    /// tenants have been ready for longer.
    async fn fetch_except(
        &self,
        fetch: &Fetch,
        tenants: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        let _ = (fetch, tenants);
        Err(StoreError::unsupported("QueueStore::fetch_except"))
    }

    /// As [`list`](Self::list), but only the messages whose entity is exactly `entity`.
    ///
    /// By default this sifts a page of `list`. A store that compares the entity itself searches
    /// further in one call.
    async fn list_entity(
        &self,
        queue: &str,
        entity: &str,
        filter: &MessageFilter,
    ) -> Result<MessagePage, StoreError> {
        let mut page = self.list(queue, filter).await?;
        page.messages
            .retain(|message| message.labels.entity.as_deref() == Some(entity));
        Ok(page)
    }
}

/// The answer to [`QueueStore::enqueue`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EnqueueOutcome {
    /// The message is new.
    Stored,
    /// It was already stored.
    Duplicate,
    /// It was a dead letter, and is pending again.
    Revived,
}

/// A request for messages to run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fetch {
    /// The queue's name.
    pub queue: String,
    /// Who will own every message returned.
    pub owner: OwnerToken,
    /// How long each lease lasts without renewal.
    pub lease: Duration,
    /// The most messages to return: at least 1.
    pub limit: usize,
    /// No message is added once the payloads taken reach this size, which is at least 1.
    pub max_bytes: usize,
    /// Takes only this tenant's messages.
    pub tenant: Option<String>,
}

impl Fetch {
    /// A request with a new owner token, for up to 64 MiB of any tenant's messages.
    pub fn new(queue: impl Into<String>, lease: Duration, limit: usize) -> Self {
        Self {
            queue: queue.into(),
            owner: OwnerToken::random(),
            lease,
            limit,
            max_bytes: 64 << 20,
            tenant: None,
        }
    }
}

/// An owner's report on a running message.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settlement {
    /// The message.
    pub id: MessageId,
    /// The owner of the fetch that returned it.
    pub owner: OwnerToken,
    /// What happens to it now.
    pub next: Next,
    /// Replaces the stored progress, if present.
    pub progress: Option<Progress>,
}

impl Settlement {
    /// Gathers the fields.
    pub fn new(id: MessageId, owner: OwnerToken, next: Next, progress: Option<Progress>) -> Self {
        Self {
            id,
            owner,
            next,
            progress,
        }
    }
}

/// What happens to a settled message. No duration exceeds 10 years.
///
/// A store answers a variant that it does not know with a `Rejected` error, and leaves the message
/// as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Next {
    /// It keeps running.
    Renew {
        /// The new lease, from now.
        lease: Duration,
    },
    /// It becomes pending, still at the head of its lane.
    Retry {
        /// How long until it is due, which may be zero.
        delay: Duration,
    },
    /// It is done.
    Processed {
        /// How long until it may be purged. It stops duplicates until it is.
        retention: Duration,
    },
    /// It becomes a dead letter.
    Dead {
        /// Whether it stays the head of its lane.
        hold_lane: bool,
    },
}
