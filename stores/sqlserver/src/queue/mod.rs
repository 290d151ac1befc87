//! The queue's half of the store. It imports nothing from `keys` or `transaction`.

mod amend;
mod list;

use std::collections::HashSet;
use std::time::Duration;

use idempotency_guard::store::{
    Amendment, Delays, EnqueueOutcome, Fetch, LaneId, MessageFilter, MessageId, MessagePage,
    MessageState, NewMessage, Next, QueueStore, Settlement, StoreError, StoreErrorKind,
    StoredMessage, Subscription, Tally, WriteOutcome, async_trait,
};

use crate::codec::message;
use crate::codec::rows::{Columns, damaged, only_row, result_sets};
use crate::codec::value::Value;
use crate::connection::batch::{self, Batch, Call};
use crate::store::SqlServerStore;

const SETTLEMENT_WIDTH: usize = 7;
/// The longest pause while another transaction is inserting the same id.
const MAX_PAUSE: Duration = Duration::from_millis(100);

#[async_trait]
impl QueueStore for SqlServerStore {
    async fn enqueue(&self, message: NewMessage) -> Result<EnqueueOutcome, StoreError> {
        self.0
            .database
            .timed(self.enqueue_until_decided(&message))
            .await
    }

    async fn fetch(&self, fetch: &Fetch) -> Result<Vec<StoredMessage>, StoreError> {
        let database = &self.0.database;
        let tenant = Value::label(fetch.tenant.as_deref());
        let fetching = self.fetch_until_found(&database.statements.fetch, fetch, tenant);
        database.timed(fetching).await
    }

    async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError> {
        let database = &self.0.database;
        let calls: Vec<_> = settlements
            .iter()
            .map(|settlement| settlement_values(queue, settlement))
            .collect::<Result<_, _>>()?;
        let mut outcomes = Vec::with_capacity(calls.len());
        for calls in calls.chunks(batch::capacity(SETTLEMENT_WIDTH)) {
            let batch = Batch::new(
                database,
                &database.statements.settle,
                calls.iter().collect(),
            );
            let results = database
                .timed(database.send_or_resend(&batch.text, &batch.parameters()))
                .await?;
            for row in batch.replies(results)? {
                outcomes.push(row.write_outcome()?);
            }
        }
        Ok(outcomes)
    }

    fn subscribe(&self, queue: &str) -> Subscription {
        self.0.doorbell.subscribe(queue)
    }

    async fn count(&self, queue: &str, state: MessageState) -> Result<Tally, StoreError> {
        let database = &self.0.database;
        let row = database
            .query_row(
                &database.statements.count,
                &[Value::label(queue), message::state(state)],
            )
            .await?;
        Ok(Tally::new(
            row.narrow::<i64, _>("total")?,
            row.optional_duration("oldest")?,
        ))
    }

    async fn list(&self, queue: &str, filter: &MessageFilter) -> Result<MessagePage, StoreError> {
        list::list(&self.0.database, queue, None, filter).await
    }

    async fn get(&self, queue: &str, id: MessageId) -> Result<Option<StoredMessage>, StoreError> {
        let database = &self.0.database;
        let [rows, handled] = result_sets(
            database
                .query(&database.statements.get, &identify(queue, id))
                .await?,
        )?;
        rows.first()
            .map(|row| message::decode(row, &handled))
            .transpose()
    }

    async fn revive(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.change_dead_letter(&self.0.database.statements.revive, queue, id)
            .await
    }

    async fn discard(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.change_dead_letter(&self.0.database.statements.discard, queue, id)
            .await
    }

    fn has_operator_methods(&self) -> bool {
        true
    }

    async fn amend(&self, queue: &str, amendments: &[Amendment]) -> Result<Vec<bool>, StoreError> {
        amend::amend(&self.0, queue, amendments).await
    }

    /// A lane's id is derived from its queue, so it is enough by itself.
    async fn lane_head(&self, _queue: &str, lane: LaneId) -> Result<Option<MessageId>, StoreError> {
        let database = &self.0.database;
        let values = [Value::binary(lane.as_bytes())];
        let statement = &database.statements.lane_head;
        let row = database.query_row(statement, &values).await?;
        let Some(head) = row.optional::<&[u8]>("head")? else {
            return Ok(None);
        };
        let head = <[u8; 16]>::try_from(head).map_err(|_| damaged("head"))?;
        Ok(Some(head.into()))
    }

    async fn set_paused(&self, queue: &str, paused: bool) -> Result<(), StoreError> {
        let database = &self.0.database;
        let values = [Value::label(queue), Value::number(paused)];
        let statement = &database.statements.set_paused;
        database.query(statement, &values).await?;
        Ok(())
    }

    async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        let database = &self.0.database;
        let statement = &database.statements.is_paused;
        let row = database
            .query_row(statement, &[Value::label(queue)])
            .await?;
        row.required("paused")
    }

    async fn fetch_except(
        &self,
        fetch: &Fetch,
        tenants: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        let database = &self.0.database;
        let statement = &database.statements.fetch_except;
        let fetching = self.fetch_until_found(statement, fetch, Value::names(tenants));
        database.timed(fetching).await
    }

    async fn list_entity(
        &self,
        queue: &str,
        entity: &str,
        filter: &MessageFilter,
    ) -> Result<MessagePage, StoreError> {
        list::list(&self.0.database, queue, Some(entity), filter).await
    }
}

impl SqlServerStore {
    async fn enqueue_until_decided(
        &self,
        message: &NewMessage,
    ) -> Result<EnqueueOutcome, StoreError> {
        let mut pauses = Delays::doubling(Duration::from_millis(1), MAX_PAUSE);
        loop {
            let row = self
                .0
                .enqueues
                .call(Call {
                    lock: None,
                    values: message::values(message),
                })
                .await?;
            match row.outcome()? {
                "stored" => {
                    self.0.doorbell.ring(&message.queue);
                    return Ok(EnqueueOutcome::Stored);
                }
                "duplicate" => return Ok(EnqueueOutcome::Duplicate),
                // Reviving takes the queue's lock, which a batch of inserts must not wait for.
                "dead" if self.revive(&message.queue, message.id).await? => {
                    return Ok(EnqueueOutcome::Revived);
                }
                "dead" | "busy" => tokio::time::sleep(pauses.next_delay()).await,
                _ => return Err(damaged("outcome")),
            }
        }
    }

    /// One round can come back empty while work remains, since it admits only so many arrivals.
    async fn fetch_until_found(
        &self,
        statement: &str,
        fetch: &Fetch,
        tenants: Value,
    ) -> Result<Vec<StoredMessage>, StoreError> {
        let database = &self.0.database;
        let values = [
            Value::label(&*fetch.queue),
            Value::binary(fetch.owner.as_bytes()),
            Value::duration(fetch.lease),
            Value::number(fetch.limit),
            Value::number(fetch.max_bytes),
            tenants,
        ];
        let mut unreadable = HashSet::new();
        loop {
            let [rows, handled, end] = result_sets(database.query(statement, &values).await?)?;
            let more: bool = only_row(end)?.required("more")?;
            let messages: Vec<_> = rows
                .iter()
                .filter_map(|row| message::decode_or_log(row, &handled))
                .collect();
            // Unreadable messages are now leased, so the next round gets past them.
            let known_before = unreadable.len();
            unreadable.extend(rows.iter().map(|row| message::sequence(row).ok()));
            let may_find_more = more || unreadable.len() > known_before;
            if !messages.is_empty() || !may_find_more {
                return Ok(messages);
            }
        }
    }

    async fn change_dead_letter(
        &self,
        statement: &str,
        queue: &str,
        id: MessageId,
    ) -> Result<bool, StoreError> {
        let changed = self
            .0
            .database
            .changed(statement, &identify(queue, id))
            .await?;
        if changed {
            self.0.doorbell.ring(queue);
        }
        Ok(changed)
    }
}

fn identify(queue: &str, id: MessageId) -> [Value; 2] {
    [Value::label(queue), Value::binary(id.as_bytes())]
}

fn settlement_values(
    queue: &str,
    settlement: &Settlement,
) -> Result<[Value; SETTLEMENT_WIDTH], StoreError> {
    let (next, duration) = match settlement.next {
        Next::Renew { lease } => ("renew", lease),
        Next::Retry { delay } => ("retry", delay),
        Next::Processed { retention } => ("processed", retention),
        Next::Dead { hold_lane: false } => ("dead", Duration::ZERO),
        Next::Dead { hold_lane: true } => ("dead_holding", Duration::ZERO),
        other => {
            return Err(StoreError::new(
                StoreErrorKind::Rejected,
                format!("this store cannot apply {other:?}"),
            ));
        }
    };
    let progress = settlement.progress.as_ref();
    Ok([
        Value::label(queue),
        Value::binary(settlement.id.as_bytes()),
        Value::binary(settlement.owner.as_bytes()),
        Value::Text(next.into()),
        Value::duration(duration),
        Value::Number(progress.map(|progress| progress.attempts.into())),
        Value::Binary(progress.map(|progress| progress.history.clone())),
    ])
}
