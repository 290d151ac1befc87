//! The queue's side of the store: which thread runs each call, and what it answers while the writer
//! is locked out.
//!
//! It may import `store`, `workers`, `db`, `session`, `extensions` and `error`, but not `keys`.

mod extend;
mod pass_over;
mod pause;
mod read;
mod ready;
mod row;
pub(crate) mod write;

use std::future;
use std::sync::Arc;

use idempotency_guard::store::{
    Amendment, EnqueueOutcome, Fetch, LaneId, MessageFilter, MessageId, MessagePage, MessageState,
    NewMessage, QueueStore, Settlement, StoreError, StoredMessage, Subscription, Tally,
    WriteOutcome, async_trait,
};

use crate::db::Db;
use crate::error;
use crate::store::SqliteStore;
use crate::workers::with;

/// The arguments of one `settle`, which the writer and the extender share.
struct Settlements {
    queue: String,
    items: Vec<Settlement>,
}

#[async_trait]
impl QueueStore for SqliteStore {
    async fn enqueue(&self, message: NewMessage) -> Result<EnqueueOutcome, StoreError> {
        let workers = self.workers();
        let message = Arc::new(message);
        let known = workers.when_locked_out(|| async {
            let check = with(&message, |db, message| write::is_duplicate(db, message));
            if workers.reader.run(check).await? {
                return Ok(EnqueueOutcome::Duplicate);
            }
            future::pending().await
        });
        let size = message.headers.len() + message.payload.len();
        let enqueue = with(&message, |db, message| write::enqueue(db, message));
        let outcome = workers
            .with_timeout(workers.writer.run_or(size, enqueue, known))
            .await?;
        if outcome != EnqueueOutcome::Duplicate {
            self.notifier().notify(&message.queue);
        }
        Ok(outcome)
    }

    async fn enqueue_in_order(
        &self,
        messages: &[NewMessage],
    ) -> Result<Vec<EnqueueOutcome>, StoreError> {
        let workers = self.workers();
        let sizes = messages
            .iter()
            .map(|one| one.headers.len() + one.payload.len());
        let enqueue_each = with(&messages.to_vec(), |db, all| {
            all.iter().map(|one| write::enqueue(db, one)).collect()
        });
        let write = workers
            .writer
            .run_or(sizes.sum(), enqueue_each, future::pending());
        let outcomes = workers.with_timeout(write).await?;
        if let Some(message) = messages.first() {
            self.notifier().notify(&message.queue);
        }
        Ok(outcomes)
    }

    async fn fetch(&self, fetch: &Fetch) -> Result<Vec<StoredMessage>, StoreError> {
        let workers = self.workers();
        let mut probe = fetch.clone();
        probe.limit = 1;
        let call = async {
            // An idle poll leaves the write lock alone.
            let ready = workers
                .reader
                .run(move |db| ready::first(db, &probe).map(|found| found.len()))
                .await?;
            if ready == 0 {
                return Ok(Vec::new());
            }
            let lease = with(fetch, |db, fetch| {
                write::lease(db, ready::first(db, fetch)?)
            });
            workers.writer.run(lease).await
        };
        workers.with_timeout(call).await
    }

    async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError> {
        if settlements.is_empty() {
            return Ok(Vec::new());
        }
        let workers = self.workers();
        let batch = Arc::new(Settlements {
            queue: queue.to_owned(),
            items: settlements.to_vec(),
        });
        let size = settlements
            .iter()
            .flat_map(|settlement| &settlement.progress)
            .map(|new| new.history.len())
            .sum();
        let settle = with(&batch, |db, batch| {
            batch
                .items
                .iter()
                .map(|one| write::settle(db, &batch.queue, one))
                .collect()
        });
        let extend = with(&batch, |db, batch| {
            extend::extend(db, &batch.queue, &batch.items)
        });
        let instead = workers.when_locked_out(|| workers.extender.run(extend));
        workers
            .with_timeout(workers.writer.run_or(size, settle, instead))
            .await
    }

    fn subscribe(&self, queue: &str) -> Subscription {
        self.notifier().subscribe(queue)
    }

    async fn count(&self, queue: &str, state: MessageState) -> Result<Tally, StoreError> {
        let workers = self.workers();
        let queue = queue.to_owned();
        workers
            .with_timeout(
                workers
                    .searcher
                    .run(move |db| read::count(db, &queue, state)),
            )
            .await
    }

    async fn list(&self, queue: &str, filter: &MessageFilter) -> Result<MessagePage, StoreError> {
        self.search(queue, None, filter).await
    }

    async fn get(&self, queue: &str, id: MessageId) -> Result<Option<StoredMessage>, StoreError> {
        let workers = self.workers();
        let queue = queue.to_owned();
        workers
            .with_timeout(workers.searcher.run(move |db| read::get(db, &queue, id)))
            .await
    }

    async fn revive(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.change_dead_letter(queue, id, write::revive).await
    }

    async fn discard(&self, queue: &str, id: MessageId) -> Result<bool, StoreError> {
        self.change_dead_letter(queue, id, write::discard).await
    }

    fn has_operator_methods(&self) -> bool {
        true
    }

    async fn amend(&self, queue: &str, amendments: &[Amendment]) -> Result<Vec<bool>, StoreError> {
        let workers = self.workers();
        let mut applied = Vec::with_capacity(amendments.len());
        while applied.len() < amendments.len() {
            let name = queue.to_owned();
            let rest = amendments[applied.len()..].to_vec();
            let amend = workers
                .writer
                .run(move |db| write::amend_some(db, &name, &rest));
            let answers = workers.with_timeout(amend).await?;
            if answers.contains(&true) {
                self.notifier().notify(queue);
            }
            applied.extend(answers);
        }
        Ok(applied)
    }

    async fn lane_head(&self, queue: &str, lane: LaneId) -> Result<Option<MessageId>, StoreError> {
        let workers = self.workers();
        let queue = queue.to_owned();
        let read = workers
            .reader
            .run(move |db| read::lane_head(db, &queue, lane));
        workers.with_timeout(read).await
    }

    async fn set_paused(&self, queue: &str, paused: bool) -> Result<(), StoreError> {
        let workers = self.workers();
        let queue = queue.to_owned();
        let auto_migrate = workers.database.auto_migrate;
        let write = workers.writer.run(move |db| {
            if paused {
                pause::pause(db, &queue, auto_migrate)
            } else {
                pause::resume(db, &queue)
            }
        });
        workers.with_timeout(write).await
    }

    async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        let workers = self.workers();
        let queue = queue.to_owned();
        let read = workers.reader.run(move |db| pause::is_paused(db, &queue));
        workers.with_timeout(read).await
    }

    async fn fetch_except(
        &self,
        fetch: &Fetch,
        tenants: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        let workers = self.workers();
        workers
            .with_timeout(pass_over::fetch(workers, fetch, tenants))
            .await
    }

    async fn list_entity(
        &self,
        queue: &str,
        entity: &str,
        filter: &MessageFilter,
    ) -> Result<MessagePage, StoreError> {
        self.search(queue, Some(entity), filter).await
    }
}

impl SqliteStore {
    async fn search(
        &self,
        queue: &str,
        entity: Option<&str>,
        filter: &MessageFilter,
    ) -> Result<MessagePage, StoreError> {
        let workers = self.workers();
        let queue = queue.to_owned();
        let entity = entity.map(str::to_owned);
        let filter = filter.clone();
        let budget = workers.timeout() / 4;
        let list = move |db: &Db<'_>| read::list(db, &queue, entity.as_deref(), &filter, budget);
        workers.with_timeout(workers.searcher.run(list)).await
    }

    async fn change_dead_letter(
        &self,
        queue: &str,
        id: MessageId,
        change: fn(&Db<'_>, &str, MessageId) -> error::Result<bool>,
    ) -> Result<bool, StoreError> {
        let workers = self.workers();
        let name = queue.to_owned();
        let changed = workers
            .with_timeout(workers.writer.run(move |db| change(db, &name, id)))
            .await?;
        if changed {
            self.notifier().notify(queue);
        }
        Ok(changed)
    }
}
