//! The transactions of rusqlite.

use idempotency_guard::store::TransactionError;
use idempotency_guard::store::adapter::{TransactionWrite, transaction_methods};
use rusqlite::{Connection, Transaction};

use super::driver::Driver;
use super::write::write_in;
use crate::session::{Reply, blocking, replied};
use crate::store::SqliteStore;

/// These methods block, as rusqlite does, so call them where you run the rest of the transaction.
/// The transaction must be on the store's file, and must be rolled back after any error.
/// `LeaseLost` and `AlreadyRecorded` undo its writes so far, so call `complete_in`, `save_step_in`
/// and `mark_handled_in` last. The methods can change `last_insert_rowid()`, so read your own ids
/// first, or with `RETURNING`.
impl SqliteStore {
    transaction_methods! {
        fn write_blocking(transaction: &Transaction<'_>);

        pub fn complete_in;
        /// ```no_run
        /// use std::error::Error;
        ///
        /// use idempotency_guard::Step;
        /// use idempotency_guard_sqlite::SqliteStore;
        /// use idempotency_guard_sqlite::rusqlite::{Connection, TransactionBehavior};
        ///
        /// // Call this from the step's closure, inside `tokio::task::spawn_blocking`.
        /// fn reserve(
        ///     store: &SqliteStore,
        ///     connection: &mut Connection,
        ///     step: &Step,
        /// ) -> Result<i64, Box<dyn Error + Send + Sync>> {
        ///     let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        ///     transaction.execute("INSERT INTO holds (item) VALUES (?1)", ["book"])?;
        ///     let hold = store.save_step_in(&transaction, step, transaction.last_insert_rowid())?;
        ///     transaction.commit()?;
        ///     Ok(hold)
        /// }
        /// ```
        pub fn save_step_in;
        pub fn mark_handled_in;
        /// The commit wakes a relay that runs on this store value or a clone. Other relays find the
        /// event by polling.
        pub fn enqueue_in;
        pub fn first_seen_in;
    }

    fn write_blocking(
        &self,
        transaction: &Transaction<'_>,
        write: TransactionWrite<'_>,
    ) -> Result<bool, TransactionError> {
        let path = self.workers().database.checked_path()?;
        let mut connection: &Connection = transaction;
        blocking(write_in(self, path, &mut connection, write))
    }
}

impl Driver for &Connection {
    fn is_on<'a>(&'a mut self, path: &'a str) -> Reply<'a, bool> {
        replied(Ok(self.path() == Some(path)))
    }

    fn is_open(&mut self) -> Reply<'_, bool> {
        replied(Ok(!self.is_autocommit()))
    }

    fn run_script<'a>(&'a mut self, sql: &'a str) -> Reply<'a, ()> {
        replied(self.execute_batch(sql))
    }

    fn begin_savepoint(&mut self) -> Reply<'_, ()> {
        self.run_script("SAVEPOINT idempotency_guard")
    }

    fn release_savepoint(&mut self) -> Reply<'_, ()> {
        self.run_script("RELEASE idempotency_guard")
    }

    /// This fails if SQLite has rolled the whole transaction back. The caller gets the error that
    /// led here.
    fn roll_savepoint_back(&mut self) {
        let _ = self.execute_batch("ROLLBACK TO idempotency_guard; RELEASE idempotency_guard");
    }

    fn start_over(&mut self) -> Reply<'_, ()> {
        self.run_script("ROLLBACK; BEGIN")
    }
}
