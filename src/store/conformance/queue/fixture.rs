//! The steps and names that the queue cases share.

pub(super) use std::sync::Arc;
pub(super) use std::time::Duration;

pub(super) use bytes::Bytes;

pub(super) use super::super::{
    LONG, RACERS, SHORT, TEN_YEARS, assert_about, assert_from_now, binary, lapse, pause, race,
    tally, unique,
};
pub(super) use crate::store::EnqueueOutcome::{self, Duplicate, Revived, Stored};
pub(super) use crate::store::MessageState::{self, Dead, Pending, Processed, Running};
pub(super) use crate::store::WriteOutcome::{self, Applied, Busy, Lost};
pub(super) use crate::store::{
    Fetch, Labels, MessageFilter, MessageId, NewMessage, Next, OwnerToken, Progress, QueueStore,
    RecordKind, Settlement, StoredMessage,
};

pub(super) type SharedQueueStore = Arc<dyn QueueStore>;

pub(super) const STATES: [MessageState; 4] = [Pending, Running, Processed, Dead];
pub(super) const RENEW: Next = Next::Renew { lease: LONG };
pub(super) const RETRY_NOW: Next = Next::Retry {
    delay: Duration::ZERO,
};
pub(super) const RETRY_LATER: Next = Next::Retry { delay: LONG };
pub(super) const DONE: Next = Next::Processed { retention: LONG };
pub(super) const DIE: Next = Next::Dead { hold_lane: false };
pub(super) const DIE_HOLDING: Next = Next::Dead { hold_lane: true };

pub(super) fn labels(event_id: &str, tenant: Option<&str>, entity: Option<&str>) -> Labels {
    Labels::new(
        "source".into(),
        "type".into(),
        event_id.into(),
        tenant.map(Into::into),
        entity.map(Into::into),
    )
}

/// The event ids of `messages`, in the order given.
pub(super) fn names(messages: &[StoredMessage]) -> Vec<&str> {
    messages
        .iter()
        .map(|message| message.labels.event_id.as_str())
        .collect()
}

/// A queue that no other case uses, with one owner for the fetches that name none.
#[derive(Clone)]
pub(super) struct TestQueue {
    pub(super) store: SharedQueueStore,
    pub(super) name: String,
    pub(super) owner: OwnerToken,
}

impl TestQueue {
    pub(super) fn new(store: SharedQueueStore) -> Self {
        Self {
            store,
            name: unique(),
            owner: OwnerToken::random(),
        }
    }

    /// The same queue, as another dispatcher sees it.
    pub(super) fn rival(&self) -> Self {
        Self {
            owner: OwnerToken::random(),
            ..self.clone()
        }
    }

    pub(super) fn message(&self, labels: Labels) -> NewMessage {
        NewMessage::new(&self.name, labels, "headers".into(), "payload".into())
    }

    pub(super) async fn enqueue(&self, message: &NewMessage) -> EnqueueOutcome {
        self.store.enqueue(message.clone()).await.unwrap()
    }

    pub(super) async fn store_new(&self, message: NewMessage) -> MessageId {
        assert_eq!(self.enqueue(&message).await, Stored);
        message.id
    }

    pub(super) async fn add(&self, event_id: &str) -> MessageId {
        self.store_new(self.message(labels(event_id, None, None)))
            .await
    }

    /// Adds messages to the lane of `entity`, in order.
    pub(super) async fn add_lane<const N: usize>(
        &self,
        entity: &str,
        event_ids: [&str; N],
    ) -> [MessageId; N] {
        let messages = event_ids.map(|event_id| self.message(labels(event_id, None, Some(entity))));
        for message in &messages {
            assert_eq!(self.enqueue(message).await, Stored);
        }
        messages.map(|message| message.id)
    }

    pub(super) fn request(&self, limit: usize) -> Fetch {
        Fetch {
            owner: self.owner,
            ..Fetch::new(&self.name, LONG, limit)
        }
    }

    pub(super) async fn fetch(&self, fetch: &Fetch) -> Vec<StoredMessage> {
        self.store.fetch(fetch).await.unwrap()
    }

    /// Leases all that can run, since one fetch may return only part of it.
    pub(super) async fn drain(&self, fetch: &Fetch) -> Vec<StoredMessage> {
        let mut all: Vec<StoredMessage> = Vec::new();
        loop {
            let batch = self.fetch(fetch).await;
            if batch.is_empty() {
                all.sort_by_key(|message| message.sequence);
                return all;
            }
            assert!(
                batch.len() <= fetch.limit,
                "{} messages for a limit of {}",
                batch.len(),
                fetch.limit
            );
            for message in batch {
                assert!(
                    all.iter().all(|earlier| earlier.id != message.id),
                    "{message:?} was leased twice"
                );
                all.push(message);
            }
        }
    }

    /// Checks that exactly these messages can run, and leases them.
    pub(super) async fn expect(&self, event_ids: &[&str]) -> Vec<StoredMessage> {
        let fetched = self.drain(&self.request(100)).await;
        assert_eq!(names(&fetched), event_ids, "the messages that can run");
        fetched
    }

    /// Leases the one message that can run, and lets the lease run out.
    pub(super) async fn abandon(&self) -> StoredMessage {
        let mut fetched = self
            .fetch(&Fetch {
                lease: SHORT,
                ..self.request(1)
            })
            .await;
        lapse().await;
        fetched.pop().expect("a message can run")
    }

    pub(super) async fn report(
        &self,
        id: MessageId,
        next: Next,
        progress: Option<Progress>,
    ) -> WriteOutcome {
        let settlement = [Settlement::new(id, self.owner, next, progress)];
        loop {
            match self.store.settle(&self.name, &settlement).await.unwrap()[..] {
                // A store's own concurrent statements may lock a row too.
                [Busy] => pause().await,
                [outcome] => return outcome,
                ref outcomes => panic!("{outcomes:?} for one settlement"),
            }
        }
    }

    pub(super) async fn settle(&self, id: MessageId, next: Next) {
        assert_eq!(self.report(id, next, None).await, Applied, "{next:?}");
        if next == RETRY_NOW {
            // A store may round the due time up to its clock's next tick.
            lapse().await;
        }
    }

    /// Adds one message in each of [`STATES`], named for it. None of them can be fetched.
    pub(super) async fn add_in_every_state(&self) -> Vec<MessageId> {
        let mut ids = Vec::new();
        for (state, next) in STATES.into_iter().zip([RETRY_LATER, RENEW, DONE, DIE]) {
            let name = format!("{state:?}");
            let id = self.add(&name).await;
            self.expect(&[&name]).await;
            self.settle(id, next).await;
            ids.push(id);
        }
        ids
    }

    pub(super) async fn find(&self, id: MessageId) -> Option<StoredMessage> {
        self.store.get(&self.name, id).await.unwrap()
    }

    pub(super) async fn get(&self, id: MessageId) -> StoredMessage {
        self.find(id).await.expect("the message exists")
    }

    pub(super) async fn revive(&self, id: MessageId) -> bool {
        self.store.revive(&self.name, id).await.unwrap()
    }

    pub(super) async fn discard(&self, id: MessageId) -> bool {
        self.store.discard(&self.name, id).await.unwrap()
    }

    /// Purges until the message is gone. Another case's purge may have its row locked for a moment.
    pub(super) async fn purge_until_gone(&self, id: MessageId) {
        while self.find(id).await.is_some() {
            self.store.purge(RecordKind::Messages, 1000).await.unwrap();
            pause().await;
        }
    }

    /// The counts of [`STATES`].
    pub(super) async fn counts(&self) -> [u64; 4] {
        let mut counts = [0; 4];
        for (count, state) in counts.iter_mut().zip(STATES) {
            *count = self.store.count(&self.name, state).await.unwrap().count;
        }
        counts
    }

    /// Follows a listing to its end.
    pub(super) async fn list(&self, filter: MessageFilter) -> Vec<StoredMessage> {
        self.list_pages(None, filter).await
    }

    pub(super) async fn list_entity(
        &self,
        entity: &str,
        filter: MessageFilter,
    ) -> Vec<StoredMessage> {
        self.list_pages(Some(entity), filter).await
    }

    async fn list_pages(
        &self,
        entity: Option<&str>,
        mut filter: MessageFilter,
    ) -> Vec<StoredMessage> {
        let mut all = Vec::new();
        loop {
            let page = match entity {
                Some(entity) => self.store.list_entity(&self.name, entity, &filter),
                None => self.store.list(&self.name, &filter),
            };
            let page = page.await.unwrap();
            assert!(
                page.messages.len() <= filter.limit,
                "a page is over its limit"
            );
            all.extend(page.messages);
            let Some(next) = page.next else { return all };
            assert!(
                filter.before.is_none_or(|before| next < before),
                "the listing does not advance"
            );
            filter.before = Some(next);
        }
    }
}
