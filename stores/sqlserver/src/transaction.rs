//! The writes that commit with the user's own rows.

use futures_util::io::{AsyncRead, AsyncWrite};
use idempotency_guard::ConfigError;
use idempotency_guard::store::adapter::{TransactionWrite, transaction_methods};
use idempotency_guard::store::{TransactionError, WriteOutcome};
use tiberius::{Client, Row};

use crate::codec::rows::{Columns, damaged, single};
use crate::codec::value::{Value, parameters};
use crate::codec::{key, message};
use crate::connection::database::query;
use crate::error;
use crate::store::SqlServerStore;

/// Each of these takes your own client, connected to the store's database, with a transaction open.
///
/// Without one they write nothing and fail with [`TransactionError::Invalid`]. After any error,
/// roll back. `LeaseLost` and `AlreadyRecorded` undo the transaction's writes so far and leave an
/// empty one open, so call `complete_in`, `save_step_in` and `mark_handled_in` last.
///
/// They wait as long as your session's `LOCK_TIMEOUT` and your client's command timeout allow, and
/// are never retried. On an application lock, a deadlock is error 51205 and a timeout 51222: treat
/// them as 1205 and 1222, except that the rollback is yours to send. As with any call of the
/// driver, close the client if you drop one midway.
impl SqlServerStore {
    transaction_methods! {
        async fn write_in<S: AsyncRead + AsyncWrite + Unpin + Send>(transaction: &mut Client<S>);

        pub fn complete_in;
        pub fn save_step_in;
        pub fn mark_handled_in;
        pub fn enqueue_in;
        pub fn first_seen_in;
    }

    async fn write_in<S>(
        &self,
        client: &mut Client<S>,
        write: TransactionWrite<'_>,
    ) -> Result<bool, TransactionError>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send,
    {
        let statements = &self.0.database.statements;
        match write {
            TransactionWrite::Complete(completion) => {
                let values = key::values(&completion.claim, Some(completion.response.clone()));
                self.run_fenced(client, &statements.complete_in, &values)
                    .await
            }
            TransactionWrite::SaveStep(save) => {
                let values = key::values(&save.claim, Some(save.step.clone()));
                self.run_fenced(client, &statements.save_step_in, &values)
                    .await
            }
            TransactionWrite::MarkHandled(success) => {
                let values = [
                    Value::binary(success.id.as_bytes()),
                    Value::binary(success.owner.as_bytes()),
                    Value::label(&*success.handler),
                ];
                self.run_fenced(client, &statements.mark_handled_in, &values)
                    .await
            }
            TransactionWrite::Enqueue(message) => {
                let values = message::values(message);
                let row = self.run_in(client, &statements.enqueue_in, &values).await?;
                inserted(&row)
            }
            TransactionWrite::Receipt(receipt) => {
                let values = [
                    Value::binary(&receipt.digest),
                    Value::duration(receipt.retention),
                ];
                let row = self
                    .run_in(client, &statements.first_seen_in, &values)
                    .await?;
                inserted(&row)
            }
        }
    }

    /// A refusal undoes the caller's writes, so that ignoring it cannot commit them. The statement
    /// cannot do that itself, since a parameterised call must end with as many transactions as it
    /// began with.
    async fn run_fenced<S>(
        &self,
        client: &mut Client<S>,
        text: &str,
        values: &[Value],
    ) -> Result<bool, TransactionError>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send,
    {
        let refusal = match self.run_in(client, text, values).await?.write_outcome() {
            Ok(WriteOutcome::Applied) => return Ok(true),
            Ok(WriteOutcome::Finished) => TransactionError::AlreadyRecorded,
            Ok(_) => TransactionError::LeaseLost,
            Err(error) => error.into(),
        };
        client
            .rollback_transaction()
            .await
            .map_err(error::from_statement)?;
        client
            .begin_transaction()
            .await
            .map_err(error::from_statement)?;
        Err(refusal)
    }

    async fn run_in<S>(
        &self,
        client: &mut Client<S>,
        text: &str,
        values: &[Value],
    ) -> Result<Row, TransactionError>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send,
    {
        // On the store's own connection, so that a rollback cannot take the tables with it.
        self.0.database.ensure_schema().await?;
        let results = query(client, text, &parameters(values)).await;
        let row = single(results.map_err(error::from_statement)?)?;
        if row.outcome()? == "no_transaction" {
            return Err(ConfigError::new(
                "transaction",
                "the client has none open; call `begin_transaction`",
            )
            .into());
        }
        Ok(row)
    }
}

fn inserted(row: &Row) -> Result<bool, TransactionError> {
    match row.outcome()? {
        "stored" => Ok(true),
        "duplicate" => Ok(false),
        _ => Err(damaged("outcome").into()),
    }
}
