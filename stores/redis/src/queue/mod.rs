//! Queues: two strings for each message, and sorted sets that index them.
//!
//! It may import `connection` and `error`.

mod amend;
mod dispatch;
mod enqueue;
mod listing;
mod purge;
mod reading;
mod record;
mod scripts;

use std::sync::Arc;
use std::time::Duration;

use enqueue::Enqueuer;
use futures_util::future::join;
use idempotency_guard::store::{
    Amendment, Doorbell, EnqueueOutcome, Fetch, LaneId, MessageFilter, MessageId, MessagePage,
    MessageState, NewMessage, Settlement, StoreError, StoredMessage, Subscription, Tally,
    WriteOutcome,
};
use purge::Purger;
use reading::Reader;
use scripts::{COUNT, DEAD_LETTER, LANE_HEAD, MAX_PER_SCRIPT, PAUSE, Prefix, add_repeat_token};

use crate::connection::Connector;
use crate::error;

pub(crate) struct Queues {
    connector: Arc<Connector>,
    namespace: String,
    enqueuer: Enqueuer,
    reader: Reader,
    purger: Purger,
    doorbell: Doorbell,
}

impl Queues {
    pub(crate) fn new(connector: &Arc<Connector>, namespace: &str) -> Self {
        Self {
            connector: connector.clone(),
            namespace: namespace.to_owned(),
            enqueuer: Enqueuer::new(connector),
            reader: Reader::new(connector),
            purger: Purger::new(connector, namespace),
            doorbell: Doorbell::default(),
        }
    }

    pub(crate) async fn enqueue(&self, message: NewMessage) -> Result<EnqueueOutcome, StoreError> {
        let prefix = self.prefix(&message.queue)?;
        let outcome = self.enqueuer.enqueue(prefix, &message).await?;
        // A duplicate wakes dispatchers too: it may be this very message, sent again after a lost
        // reply.
        self.doorbell.ring(&message.queue);
        Ok(outcome)
    }

    pub(crate) async fn enqueue_in_order(
        &self,
        messages: &[NewMessage],
    ) -> Result<Vec<EnqueueOutcome>, StoreError> {
        let Some(first) = messages.first() else {
            return Ok(Vec::new());
        };
        let prefix = self.prefix(&first.queue)?;
        let outcomes = self.enqueuer.enqueue_in_order(&prefix, messages).await?;
        self.doorbell.ring(&first.queue);
        Ok(outcomes)
    }

    /// Passes over the tenants in `except`.
    pub(crate) async fn fetch(
        &self,
        fetch: &Fetch,
        except: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        // To the script an empty tenant means any, and no message has one.
        if fetch.tenant.as_deref() == Some("") {
            return Ok(Vec::new());
        }
        dispatch::fetch(&self.connector, &self.prefix(&fetch.queue)?, fetch, except).await
    }

    pub(crate) async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError> {
        let mut outcomes = Vec::with_capacity(settlements.len());
        for chunk in settlements.chunks(MAX_PER_SCRIPT) {
            let prefix = self.prefix(queue)?;
            let settle = dispatch::settle(&self.connector, &prefix, chunk);
            let (settled, ()) = join(settle, self.purger.register(queue)).await;
            outcomes.extend(settled?);
        }
        Ok(outcomes)
    }

    pub(crate) fn subscribe(&self, queue: &str) -> Subscription {
        self.doorbell.subscribe(queue)
    }

    pub(crate) async fn count(
        &self,
        queue: &str,
        state: MessageState,
    ) -> Result<Tally, StoreError> {
        let mut call = self.prefix(queue)?.call(&COUNT);
        call.arg(record::state_code(state)?);
        let (count, age): (u64, Option<u64>) = self.connector.run(&call).await?;
        Ok(Tally::new(count, age.map(Duration::from_micros)))
    }

    pub(crate) async fn list(
        &self,
        queue: &str,
        entity: Option<&str>,
        filter: &MessageFilter,
    ) -> Result<MessagePage, StoreError> {
        listing::list(&self.connector, &self.prefix(queue)?, entity, filter).await
    }

    pub(crate) async fn get(
        &self,
        queue: &str,
        id: MessageId,
    ) -> Result<Option<StoredMessage>, StoreError> {
        self.reader.read(&self.prefix(queue)?, id).await
    }

    pub(crate) async fn revive(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.change_dead_letter(queue, id, "revive").await
    }

    pub(crate) async fn discard(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.change_dead_letter(queue, id, "discard").await
    }

    pub(crate) async fn amend(
        &self,
        queue: &str,
        amendments: &[Amendment],
    ) -> Result<Vec<bool>, StoreError> {
        let prefix = self.prefix(queue)?;
        let amend = amend::amend(&self.connector, &prefix, amendments);
        // A cancelled message may be the first of its queue that a purge must find.
        let (applied, ()) = join(amend, self.purger.register(queue)).await;
        // Even a call that applied nothing rings, since it may be a repeat after a lost reply.
        self.doorbell.ring(queue);
        applied
    }

    pub(crate) async fn lane_head(
        &self,
        queue: &str,
        lane: LaneId,
    ) -> Result<Option<MessageId>, StoreError> {
        let mut call = self.prefix(queue)?.call(&LANE_HEAD);
        call.arg(&lane.as_bytes()[..]);
        let head: Option<String> = self.connector.run(&call).await?;
        let head = head.map(|id| id.parse()).transpose();
        head.map_err(|_| error::corrupt("the head of a lane"))
    }

    pub(crate) async fn set_paused(&self, queue: &str, paused: bool) -> Result<(), StoreError> {
        let mut call = self.prefix(queue)?.call(&PAUSE);
        call.arg(if paused { "pause" } else { "resume" });
        self.connector.run(&call).await
    }

    pub(crate) async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        self.connector.run(&self.prefix(queue)?.call(&PAUSE)).await
    }

    pub(crate) async fn purge(&self, limit: usize) -> Result<usize, StoreError> {
        self.purger.purge(limit).await
    }

    async fn change_dead_letter(
        &self,
        queue: &str,
        id: MessageId,
        action: &str,
    ) -> Result<bool, StoreError> {
        let mut call = self.prefix(queue)?.call(&DEAD_LETTER);
        call.arg(record::id_text(id)).arg(action);
        add_repeat_token(&mut call, self.connector.timeout());
        let found = self.connector.run(&call).await?;
        if found {
            self.doorbell.ring(queue);
        }
        Ok(found)
    }

    fn prefix(&self, queue: &str) -> Result<Prefix, StoreError> {
        Prefix::new(&self.namespace, queue)
    }
}
