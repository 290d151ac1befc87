//! Runs statements on the store's own threads, so that SQLite never blocks the async runtime.
//!
//! Tokio's blocking pool would not do: handlers that wait for the write lock can fill it, and
//! renewals would starve.
//!
//! It may import `database`, `db`, `extensions` and `error`, and knows nothing of keys or messages.

mod executor;
mod job;
mod worker;
mod write_lock;

use std::sync::Arc;
use std::time::Duration;

use idempotency_guard::store::adapter::{LARGE_AT_ONCE, in_time};
use idempotency_guard::store::{StoreError, StoreErrorKind};
use tokio::sync::Semaphore;
pub(crate) use worker::Worker;
use write_lock::WriteLock;

use crate::database::Database;
use crate::db::Db;
use crate::error::Result;

/// Each worker has a thread and a connection, from its first call until the store is dropped.
pub(crate) struct Workers {
    pub(crate) database: Arc<Database>,
    /// Makes every write, with one commit for each batch.
    pub(crate) writer: Worker,
    /// Makes the short reads that requests and dispatchers wait for.
    pub(crate) reader: Worker,
    /// Makes the operator's counts and searches, which can be long.
    pub(crate) searcher: Worker,
    /// Searches past a limited tenant's backlog, which must neither hold up requests nor wait for
    /// an operator.
    pub(crate) fetcher: Worker,
    /// Extends leases while the writer is locked out.
    pub(crate) extender: Worker,
    /// Bounds the large responses that the reader has at once.
    pub(crate) large_replays: Semaphore,
    write_lock: Arc<WriteLock>,
}

impl Workers {
    pub(crate) fn new(database: Database) -> Self {
        let database = Arc::new(database);
        let write_lock = Arc::new(WriteLock::default());
        Self {
            writer: Worker::new("sqlite-writer", database.clone(), Some(write_lock.clone())),
            reader: Worker::new("sqlite-reader", database.clone(), None),
            searcher: Worker::new("sqlite-searcher", database.clone(), None),
            fetcher: Worker::new("sqlite-fetcher", database.clone(), None),
            extender: Worker::new("sqlite-extender", database.clone(), None),
            large_replays: Semaphore::new(LARGE_AT_ONCE),
            database,
            write_lock,
        }
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.database.timeout
    }

    /// Bounds one of the store's methods, however many steps it takes.
    pub(crate) async fn with_timeout<T>(
        &self,
        call: impl Future<Output = Result<T>>,
    ) -> std::result::Result<T, StoreError> {
        let call = async { call.await.map_err(|failure| failure.0) };
        match in_time(self.timeout(), call).await {
            Err(error)
                if error.kind() == StoreErrorKind::Timeout && self.write_lock.is_locked_out() =>
            {
                let problem = format!(
                    "no answer within {:?}; another connection holds the write lock",
                    self.timeout()
                );
                Err(StoreError::new(StoreErrorKind::Timeout, problem))
            }
            outcome => outcome,
        }
    }

    /// Awaits `then` once another connection is keeping the writer out, which for most calls is
    /// never.
    pub(crate) async fn when_locked_out<F: Future>(&self, then: impl FnOnce() -> F) -> F::Output {
        self.write_lock.locked_out().await;
        Box::pin(then()).await
    }
}

/// Gives `work` its own copy of `argument`, to take to another thread.
pub(crate) fn with<A: Clone, T, W: Fn(&Db<'_>, &A) -> Result<T>>(
    argument: &A,
    work: W,
) -> impl Fn(&Db<'_>) -> Result<T> + use<A, T, W> {
    let argument = argument.clone();
    move |db| work(db, &argument)
}
