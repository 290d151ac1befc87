//! The transactions of sqlx.

mod versions;

use idempotency_guard::store::adapter::{TransactionWrite, transaction_methods};
use idempotency_guard::store::{StoreError, StoreErrorKind, TransactionError};

use super::driver::Driver;
use super::write::write_in;
use crate::store::SqliteStore;

/// An open transaction of sqlx on SQLite. Pass `&mut transaction`.
///
/// A bare connection or a pool is not one, since the write would commit on its own. The trait is
/// sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a transaction that the store can write in",
    note = "pass `&mut transaction`, and turn on the store's feature `sqlx` (0.9) or `sqlx08`"
)]
pub trait AsyncTransaction: Driver + Send {}

/// These methods take a transaction of sqlx 0.9 (feature `sqlx`) or 0.8 (feature `sqlx08`), and do
/// not block. Each works as its namesake for rusqlite does, under the same rules. A call that is
/// cancelled leaves all of its write or none.
///
/// ```no_run
/// use idempotency_guard::outbox::Event;
/// use idempotency_guard::store::TransactionError;
/// use idempotency_guard_sqlite::{AsyncTransaction, SqliteStore};
///
/// // Call it as `announce(&store, &mut transaction).await?`, and then commit.
/// async fn announce(
///     store: &SqliteStore,
///     transaction: &mut impl AsyncTransaction,
/// ) -> Result<(), TransactionError> {
///     store.enqueue_in_async(transaction, Event::new("order.paid", "{}")).await?;
///     Ok(())
/// }
/// ```
impl SqliteStore {
    transaction_methods! {
        async fn write_async(transaction: &mut impl AsyncTransaction);

        pub fn complete_in_async;
        pub fn save_step_in_async;
        pub fn mark_handled_in_async;
        pub fn enqueue_in_async;
        pub fn first_seen_in_async;
    }

    async fn write_async(
        &self,
        transaction: &mut (dyn Driver + Send),
        write: TransactionWrite<'_>,
    ) -> Result<bool, TransactionError> {
        let database = self.workers().database.clone();
        let path = tokio::task::spawn_blocking(move || database.checked_path().map(str::to_owned))
            .await
            .map_err(|error| StoreError::new(StoreErrorKind::Unavailable, error))??;
        write_in(self, &path, transaction, write).await
    }
}
