//! Checks a user's transaction, and makes one write in it: all of the write, or none.

use idempotency_guard::ConfigError;
use idempotency_guard::store::adapter::TransactionWrite;
use idempotency_guard::store::rules::key::Action;
use idempotency_guard::store::rules::message::{self as rules, MessageWrite};
use idempotency_guard::store::{
    HandlerSuccess, NewMessage, Receipt, StoreErrorKind, TransactionError, WriteOutcome,
};

use super::driver::{Driver, Savepoint};
use crate::database::Database;
use crate::error::Result;
use crate::session::{Session, Tables, version};
use crate::store::SqliteStore;
use crate::time::clock;
use crate::value::Parameter;

enum Outcome {
    Written,
    /// The message or the receipt was stored already.
    Known,
    Refused(TransactionError),
}

/// Gives `false` if the message or the receipt was known. `path` is the store's file.
pub(super) async fn write_in<D: Driver + ?Sized>(
    store: &SqliteStore,
    path: &str,
    transaction: &mut D,
    write: TransactionWrite<'_>,
) -> std::result::Result<bool, TransactionError> {
    if !transaction.is_on(path).await? {
        let problem = format!("must be on the store's database, {path}");
        return Err(ConfigError::new("transaction", problem).into());
    }
    if !transaction.is_open().await? {
        return Err(ConfigError::new("transaction", "has already ended").into());
    }
    let outcome = write_or_migrate(&store.workers().database, transaction, write).await;
    match outcome.map_err(|failure| failure.0)? {
        Outcome::Written => {
            if let TransactionWrite::Enqueue(_) = write {
                let writer = &store.workers().writer;
                store.notifier().notify_after_transaction(writer);
            }
            Ok(true)
        }
        Outcome::Known => Ok(false),
        // The caller's writes are undone, so that ignoring the error cannot commit them.
        Outcome::Refused(refusal) => {
            transaction.start_over().await?;
            Err(refusal)
        }
    }
}

/// The store's own connection could not migrate, since this transaction may hold the write lock.
async fn write_or_migrate<D: Driver + ?Sized>(
    database: &Database,
    transaction: &mut D,
    write: TransactionWrite<'_>,
) -> Result<Outcome> {
    match attempt(database, transaction, write).await {
        Err(failure) if failure.kind() == StoreErrorKind::Schema => {}
        outcome => return outcome,
    }
    let savepoint = Savepoint::begin(transaction).await?;
    let found = version(savepoint.driver, &database.sql).await?;
    for migration in database.migrations_after(found)? {
        savepoint.driver.run_script(migration).await?;
    }
    savepoint.release().await?;
    attempt(database, transaction, write).await
}

async fn attempt<D: Driver + ?Sized>(
    database: &Database,
    transaction: &mut D,
    write: TransactionWrite<'_>,
) -> Result<Outcome> {
    let sql = &database.sql;
    let savepoint = Savepoint::begin(transaction).await?;
    let session = &mut *savepoint.driver;
    // A deferred transaction that reads first cannot wait for the write lock.
    session.run(&sql.connection.take_write_lock, &[]).await?;
    database.check_version_number(version(session, sql).await?)?;
    let now = clock();
    let outcome = Tables { session, sql, now }.apply(write).await?;
    savepoint.release().await?;
    Ok(outcome)
}

impl<S: Session + ?Sized> Tables<'_, S> {
    async fn apply(&mut self, write: TransactionWrite<'_>) -> Result<Outcome> {
        let outcome = match write {
            TransactionWrite::Complete(completion) => {
                let action = Action::CompleteInTransaction(completion.response.clone());
                self.write_as_owner(&completion.claim, &action).await?
            }
            TransactionWrite::SaveStep(save) => {
                let action = Action::SaveStep(save.step.clone());
                self.write_as_owner(&save.claim, &action).await?
            }
            TransactionWrite::MarkHandled(success) => self.mark_handled(success).await?,
            TransactionWrite::Enqueue(message) => return self.add_event(message).await,
            TransactionWrite::Receipt(receipt) => return self.add_receipt(receipt).await,
        };
        Ok(match outcome {
            WriteOutcome::Applied => Outcome::Written,
            WriteOutcome::Finished => Outcome::Refused(TransactionError::AlreadyRecorded),
            _ => Outcome::Refused(TransactionError::LeaseLost),
        })
    }

    async fn mark_handled(&mut self, success: &HandlerSuccess) -> Result<WriteOutcome> {
        let Some(found) = self.find_message(None, success.id).await? else {
            return Ok(WriteOutcome::Lost);
        };
        let (write, outcome) = rules::mark_handled(found.row()?, success);
        if let MessageWrite::Put(row) = write {
            self.put_message(found.sequence, &row).await?;
        }
        Ok(outcome)
    }

    async fn add_event(&mut self, message: &NewMessage) -> Result<Outcome> {
        if self.find_message(None, message.id).await?.is_some() {
            return Ok(Outcome::Known);
        }
        self.insert_message(message).await?;
        Ok(Outcome::Written)
    }

    async fn add_receipt(&mut self, receipt: &Receipt) -> Result<Outcome> {
        let parameters = [
            Parameter::Blob(&receipt.digest),
            Parameter::time(self.now.after(receipt.retention)),
        ];
        let inserted = self.session.run(&self.sql.receipts.insert, &parameters);
        Ok(match inserted.await? {
            Some(_) => Outcome::Written,
            None => Outcome::Known,
        })
    }
}
