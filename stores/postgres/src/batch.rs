//! What the batched calls have in common: one statement with array parameters, answered by
//! position.

use std::marker::PhantomData;
use std::sync::Arc;

use idempotency_guard::store::adapter::LARGE_AT_ONCE;
use idempotency_guard::store::{
    BatchLimits, BatchRunner, Batcher, StoreError, StoreErrorKind, async_trait,
};
use tokio_postgres::Row;

use crate::connection::{Database, LOCK_PAUSE};
use crate::error::{Failure, corrupt};
use crate::values::column;

/// A second batch does its work while the first waits for its commit to reach the disk.
const CONCURRENCY: usize = 2;

/// A call whose statement returns a row for each, starting with its position (from 1) and its
/// outcome.
pub(crate) trait Call: Clone + Send + Sync + 'static {
    type Reply: Send + 'static;

    fn send(
        database: &Database,
        calls: &[Self],
    ) -> impl Future<Output = Result<Vec<Row>, Failure>> + Send;

    /// `None` for an outcome that this call does not have.
    fn reply(outcome: &str, row: &Row) -> Option<Self::Reply>;

    /// As [`BatchRunner::row`].
    fn row(&self) -> Option<[u8; 16]> {
        None
    }

    /// As [`BatchRunner::size`].
    fn size(&self) -> usize {
        0
    }
}

pub(crate) struct Batches<C: Call> {
    batcher: Batcher<Runner<C>>,
    database: Arc<Database>,
}

impl<C: Call> Batches<C> {
    pub(crate) fn new(database: &Arc<Database>) -> Self {
        let mut limits = BatchLimits::new(database.timeout);
        limits.concurrency = CONCURRENCY;
        Self::with_limits(database, limits)
    }

    /// One batch at a time, which is narrow enough to bring large responses.
    pub(crate) fn narrow(database: &Arc<Database>) -> Self {
        let mut limits = BatchLimits::new(database.timeout);
        limits.max_calls = LARGE_AT_ONCE;
        Self::with_limits(database, limits)
    }

    fn with_limits(database: &Arc<Database>, limits: BatchLimits) -> Self {
        Self {
            batcher: Batcher::new(Runner(database.clone(), PhantomData), limits),
            database: database.clone(),
        }
    }

    /// Sends `calls` as one batch, which applies them in their order.
    pub(crate) async fn call_together(&self, calls: &[C]) -> Result<Vec<C::Reply>, StoreError> {
        let first_replies = self.batcher.call_together(calls).await?;
        let mut replies = Vec::with_capacity(calls.len());
        for (call, reply) in calls.iter().zip(first_replies) {
            replies.push(match reply {
                Some(reply) => reply,
                None => self.call(call.clone()).await?,
            });
        }
        Ok(replies)
    }

    pub(crate) async fn call(&self, call: C) -> Result<C::Reply, StoreError> {
        if let Some(reply) = self.batcher.call(call.clone()).await? {
            return Ok(reply);
        }
        // A call whose row is locked waits outside the batcher, so that it delays no other call.
        let repeat = self.database.in_time(async {
            let mut pause = LOCK_PAUSE;
            loop {
                tokio::time::sleep(pause).await;
                if let Some(reply) = self.batcher.call(call.clone()).await? {
                    return Ok(reply);
                }
                pause *= 2;
            }
        });
        Box::pin(repeat).await
    }
}

struct Runner<C>(Arc<Database>, PhantomData<C>);

#[async_trait]
impl<C: Call> BatchRunner for Runner<C> {
    type Call = C;
    /// `None` asks for the call to be made again.
    type Reply = Option<C::Reply>;

    async fn run(&self, calls: &[C]) -> Result<Vec<Result<Self::Reply, StoreError>>, StoreError> {
        let rows = match C::send(&self.0, calls).await {
            Ok(rows) => rows,
            Err(Failure::Locked) if calls.len() == 1 => return Ok(vec![Ok(None)]),
            // The batcher halves a rejected batch until the locked call stands alone.
            Err(Failure::Locked) => {
                return Err(StoreError::new(StoreErrorKind::Rejected, "a row is locked"));
            }
            Err(Failure::Store(error)) => return Err(error),
        };
        let mut replies = Vec::with_capacity(rows.len());
        for row in &rows {
            replies.push((column::<i32>(row, 0)?, reply::<C>(row)));
        }
        replies.sort_unstable_by_key(|(position, _)| *position);
        if !replies
            .iter()
            .zip(1..)
            .all(|((position, _), expected)| *position == expected)
        {
            return Err(corrupt("a batch was answered out of step with its calls"));
        }
        Ok(replies.into_iter().map(|(_, reply)| reply).collect())
    }

    fn row(&self, call: &C) -> Option<[u8; 16]> {
        call.row()
    }

    fn size(&self, call: &C) -> usize {
        call.size()
    }
}

fn reply<C: Call>(row: &Row) -> Result<Option<C::Reply>, StoreError> {
    match column(row, 1)? {
        "again" => Ok(None),
        outcome => C::reply(outcome, row).map(Some).ok_or_else(unreadable),
    }
}

pub(crate) fn unreadable() -> StoreError {
    corrupt("the row is damaged, or has a format version that this release does not know")
}
