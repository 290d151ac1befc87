//! The writes that commit with the user's own rows.
//!
//! It imports nothing from `keys` or `queue`.

mod driver;
mod drivers;
mod run;

use idempotency_guard::store::adapter::{TransactionWrite, named_sql, transaction_methods};
use idempotency_guard::store::{NewMessage, TransactionError};

pub use self::driver::{Parameter, PostgresTransaction, Statement};
use self::run::run_in;
use crate::store::PostgresStore;
use crate::text;
use crate::values::micros;

/// `LeaseLost` and `AlreadyRecorded` abort the transaction, so a later `COMMIT` rolls back.
impl PostgresStore {
    transaction_methods! {
        async fn write_in(transaction: impl PostgresTransaction);

        pub fn complete_in;
        pub fn save_step_in;
        pub fn mark_handled_in;
        /// It waits only for another open transaction that has enqueued the same id.
        pub fn enqueue_in;
        pub fn first_seen_in;
    }

    async fn write_in(
        &self,
        transaction: impl PostgresTransaction,
        write: TransactionWrite<'_>,
    ) -> Result<bool, TransactionError> {
        let database = &self.0.database;
        match write {
            TransactionWrite::Complete(completion) => {
                let values = [
                    Parameter::bytes(completion.claim.key.digest()),
                    Parameter::bytes(completion.claim.owner.as_bytes()),
                    Parameter::Integer(micros(completion.claim.retention)),
                    Parameter::bytes(&completion.response),
                ];
                let statement = named_sql!("statements.sql", "complete");
                run_in(database, transaction, statement, &values).await
            }
            TransactionWrite::SaveStep(save) => {
                let values = [
                    Parameter::bytes(save.claim.key.digest()),
                    Parameter::bytes(save.claim.owner.as_bytes()),
                    Parameter::bytes(&save.step),
                ];
                let statement = named_sql!("statements.sql", "save_step");
                run_in(database, transaction, statement, &values).await
            }
            TransactionWrite::MarkHandled(success) => {
                let handler = text::stored(database, &success.handler).await?;
                let values = [
                    Parameter::bytes(success.id.as_bytes()),
                    Parameter::bytes(success.owner.as_bytes()),
                    Parameter::text(&handler),
                ];
                let statement = named_sql!("statements.sql", "mark_handled");
                run_in(database, transaction, statement, &values).await
            }
            TransactionWrite::Enqueue(message) => {
                let mut message = message.clone();
                text::store_labels(database, &mut message.labels).await?;
                let statement = named_sql!("statements.sql", "enqueue");
                run_in(database, transaction, statement, &values_of(&message)).await
            }
            TransactionWrite::Receipt(receipt) => {
                let values = [
                    Parameter::bytes(&receipt.digest),
                    Parameter::Integer(micros(receipt.retention)),
                ];
                let statement = named_sql!("statements.sql", "first_seen");
                run_in(database, transaction, statement, &values).await
            }
        }
    }
}

fn values_of(message: &NewMessage) -> [Parameter<'_>; 10] {
    [
        Parameter::bytes(message.id.as_bytes()),
        Parameter::text(&message.queue),
        Parameter::Bytes(message.lane.as_ref().map(|lane| &lane.as_bytes()[..])),
        Parameter::text(&message.labels.provider),
        Parameter::text(&message.labels.event_type),
        Parameter::text(&message.labels.event_id),
        Parameter::Text(message.labels.tenant.as_deref()),
        Parameter::Text(message.labels.entity.as_deref()),
        Parameter::bytes(&message.headers),
        Parameter::bytes(&message.payload),
    ]
}
