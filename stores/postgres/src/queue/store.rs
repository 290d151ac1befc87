//! The queue's store trait.

use std::sync::Arc;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{
    Amendment, EnqueueOutcome, Fetch, LaneId, MessageFilter, MessageId, MessagePage, MessageState,
    NewMessage, QueueStore, Settlement, StoreError, StoredMessage, Subscription, Tally,
    WriteOutcome, async_trait,
};
use tokio_postgres::types::Type;

use super::{amend, dispatch, read};
use crate::store::PostgresStore;
use crate::text;
use crate::values::{TypedValues, Uuid, column, scalar};

#[async_trait]
impl QueueStore for PostgresStore {
    async fn enqueue(&self, mut message: NewMessage) -> Result<EnqueueOutcome, StoreError> {
        text::store_labels(&self.0.database, &mut message.labels).await?;
        let message = Arc::new(message);
        let outcome = self.0.enqueues.call(message.clone()).await?;
        if outcome != EnqueueOutcome::Duplicate {
            self.0.waker.ring(&message.queue);
        }
        Ok(outcome)
    }

    async fn enqueue_in_order(
        &self,
        messages: &[NewMessage],
    ) -> Result<Vec<EnqueueOutcome>, StoreError> {
        let mut calls = Vec::with_capacity(messages.len());
        for mut message in messages.iter().cloned() {
            text::store_labels(&self.0.database, &mut message.labels).await?;
            calls.push(Arc::new(message));
        }
        let outcomes = self.0.enqueues.call_together(&calls).await?;
        if let Some(message) = messages.first() {
            self.0.waker.ring(&message.queue);
        }
        Ok(outcomes)
    }

    async fn fetch(&self, fetch: &Fetch) -> Result<Vec<StoredMessage>, StoreError> {
        self.lease(fetch, &[]).await
    }

    async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError> {
        dispatch::settle(&self.0.database, queue, settlements).await
    }

    fn subscribe(&self, queue: &str) -> Subscription {
        self.0.waker.subscribe(queue)
    }

    async fn count(&self, queue: &str, state: MessageState) -> Result<Tally, StoreError> {
        read::count(&self.0.database, queue, state).await
    }

    async fn list(&self, queue: &str, filter: &MessageFilter) -> Result<MessagePage, StoreError> {
        read::list(&self.0.database, queue, None, filter).await
    }

    async fn get(&self, queue: &str, id: MessageId) -> Result<Option<StoredMessage>, StoreError> {
        let parameters: &TypedValues = &[(&queue, Type::TEXT), (&Uuid(*id.as_bytes()), Type::UUID)];
        self.0
            .database
            .read(named_sql!("statements.sql", "get"), parameters)
            .await?
            .first()
            .map(read::message)
            .transpose()
    }

    async fn revive(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.on_dead_letter(named_sql!("statements.sql", "revive"), queue, id)
            .await
    }

    async fn discard(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.on_dead_letter(named_sql!("statements.sql", "discard"), queue, id)
            .await
    }

    fn has_operator_methods(&self) -> bool {
        true
    }

    async fn amend(&self, queue: &str, amendments: &[Amendment]) -> Result<Vec<bool>, StoreError> {
        let applied = amend::amend(&self.0.database, queue, amendments).await?;
        if applied.contains(&true) {
            self.0.waker.ring(queue);
        }
        Ok(applied)
    }

    async fn lane_head(&self, queue: &str, lane: LaneId) -> Result<Option<MessageId>, StoreError> {
        let lane = Uuid(*lane.as_bytes());
        let parameters: &TypedValues = &[(&queue, Type::TEXT), (&lane, Type::UUID)];
        let statement = named_sql!("statements.sql", "lane_head");
        let rows = self.0.database.read(statement, parameters).await?;
        let head = rows.first().map(|row| column(row, 0)).transpose()?;
        Ok(head.map(|Uuid(id)| id.into()))
    }

    async fn set_paused(&self, queue: &str, paused: bool) -> Result<(), StoreError> {
        let parameters: &TypedValues = &[(&queue, Type::TEXT), (&paused, Type::BOOL)];
        let statement = named_sql!("statements.sql", "set_paused");
        self.0.database.query(statement, parameters).await?;
        Ok(())
    }

    async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        let parameters: &TypedValues = &[(&queue, Type::TEXT)];
        let statement = named_sql!("statements.sql", "is_paused");
        scalar(&self.0.database.read(statement, parameters).await?)
    }

    async fn fetch_except(
        &self,
        fetch: &Fetch,
        tenants: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        self.lease(fetch, tenants).await
    }

    async fn list_entity(
        &self,
        queue: &str,
        entity: &str,
        filter: &MessageFilter,
    ) -> Result<MessagePage, StoreError> {
        read::list(&self.0.database, queue, Some(entity.to_owned()), filter).await
    }
}

impl PostgresStore {
    async fn lease(
        &self,
        fetch: &Fetch,
        except: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        self.0.waker.ensure_running();
        let database = &self.0.database;
        database
            .in_time(dispatch::fetch(database, fetch, except))
            .await
    }

    async fn on_dead_letter(
        &self,
        statement: &str,
        queue: &str,
        id: MessageId,
    ) -> Result<bool, StoreError> {
        let parameters: &TypedValues = &[(&queue, Type::TEXT), (&Uuid(*id.as_bytes()), Type::UUID)];
        let found = scalar(&self.0.database.query_once(statement, parameters).await?)?;
        if found {
            self.0.waker.ring(queue);
        }
        Ok(found)
    }
}
