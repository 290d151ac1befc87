//! What the store asks of a user's transaction, besides running statements.

use idempotency_guard::store::StoreError;

use crate::session::{Reply, Session};

/// It is not exported, which seals `AsyncTransaction`.
#[allow(unreachable_pub, reason = "the sealed `AsyncTransaction` reaches it")]
pub trait Driver: Session {
    /// Whether the main database is the file at `path`.
    fn is_on<'a>(&'a mut self, path: &'a str) -> Reply<'a, bool>;

    /// After some errors SQLite rolls back by itself, and a write would then commit alone.
    fn is_open(&mut self) -> Reply<'_, bool>;

    /// Runs several statements.
    fn run_script<'a>(&'a mut self, sql: &'a str) -> Reply<'a, ()>;

    /// If this is cancelled, there is no savepoint.
    fn begin_savepoint(&mut self) -> Reply<'_, ()>;

    fn release_savepoint(&mut self) -> Reply<'_, ()>;

    /// The rollback happens before the connection's next statement.
    fn roll_savepoint_back(&mut self);

    /// Undoes every write so far, and leaves an empty transaction that is nested as deeply.
    fn start_over(&mut self) -> Reply<'_, ()>;
}

/// Undoes what follows it unless it is released, also when the call is cancelled. SQLite would let
/// half a write commit after a failed statement.
pub(super) struct Savepoint<'a, D: Driver + ?Sized> {
    pub(super) driver: &'a mut D,
    is_released: bool,
}

impl<'a, D: Driver + ?Sized> Savepoint<'a, D> {
    pub(super) async fn begin(driver: &'a mut D) -> Result<Self, StoreError> {
        driver.begin_savepoint().await?;
        Ok(Self {
            driver,
            is_released: false,
        })
    }

    pub(super) async fn release(mut self) -> Result<(), StoreError> {
        self.driver.release_savepoint().await?;
        self.is_released = true;
        Ok(())
    }
}

impl<D: Driver + ?Sized> Drop for Savepoint<'_, D> {
    fn drop(&mut self) {
        if !self.is_released {
            self.driver.roll_savepoint_back();
        }
    }
}
