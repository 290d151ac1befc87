//! Runs requests on pooled connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use deadpool::managed::{Object, Pool, PoolError};
use futures_util::io::{AsyncRead, AsyncWrite};
use idempotency_guard::store::adapter::in_time;
use idempotency_guard::store::{StoreError, StoreErrorKind};
use tiberius::{Client, Row, ToSql};

use crate::codec::rows::{Columns, Results, only_row, single};
use crate::codec::value::{Value, parameters};
use crate::connection::connector::{Connector, send_text};
use crate::error;
use crate::statements::Statements;

/// How often a deadlock victim is sent again.
const DEADLOCK_RETRIES: u32 = 4;
/// How often a call looks for an idle connection while the server allows no new one.
const IDLE_POLL: Duration = Duration::from_millis(5);

pub(crate) struct Database {
    pool: Pool<Connector>,
    pub(crate) statements: Arc<Statements>,
    pub(crate) timeout: Duration,
    schema_checked: AtomicBool,
}

impl Database {
    pub(crate) fn new(pool: Pool<Connector>, timeout: Duration) -> Self {
        Self {
            statements: pool.manager().statements.clone(),
            pool,
            timeout,
            schema_checked: AtomicBool::new(false),
        }
    }

    /// Runs a statement within the timeout.
    pub(crate) async fn query(
        &self,
        statement: &str,
        values: &[Value],
    ) -> Result<Results, StoreError> {
        self.timed(self.send_or_resend(statement, &parameters(values)))
            .await
    }

    /// Runs a statement that returns one row.
    pub(crate) async fn query_row(
        &self,
        statement: &str,
        values: &[Value],
    ) -> Result<Row, StoreError> {
        single(self.query(statement, values).await?)
    }

    /// Runs a statement that returns how many records it changed.
    pub(crate) async fn affected(
        &self,
        statement: &str,
        values: &[Value],
    ) -> Result<usize, StoreError> {
        self.query_row(statement, values)
            .await?
            .narrow::<i64, _>("affected")
    }

    /// Says whether a statement changed a record. It is sent once, since a repeat could undo
    /// someone's later work.
    pub(crate) async fn changed(
        &self,
        statement: &str,
        values: &[Value],
    ) -> Result<bool, StoreError> {
        let row = single(
            self.timed(self.send(statement, &parameters(values)))
                .await?,
        )?;
        Ok(row.required::<i64>("affected")? > 0)
    }

    /// Makes sure that the tables exist. Once they have, it needs no connection.
    pub(crate) async fn ensure_schema(&self) -> Result<(), StoreError> {
        if !self.schema_checked.load(Ordering::Relaxed) {
            drop(self.timed(self.connection()).await?);
        }
        Ok(())
    }

    pub(crate) async fn timed<T>(
        &self,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        in_time(self.timeout, work).await
    }

    /// Sends a request, and once more if its connection had gone stale.
    pub(crate) async fn send_or_resend(
        &self,
        text: &str,
        values: &[&dyn ToSql],
    ) -> Result<Results, StoreError> {
        match self.send(text, values).await {
            Err(error) if error.kind() == StoreErrorKind::Unavailable => {
                self.send(text, values).await
            }
            outcome => outcome,
        }
    }

    /// Sends a request, and again while the server rolls it back for a reason that may pass.
    pub(crate) async fn send(
        &self,
        text: &str,
        values: &[&dyn ToSql],
    ) -> Result<Results, StoreError> {
        let text = format!("{text}{}", self.statements.open_transactions);
        let mut deadlocks = 0;
        let mut has_reconnected = false;
        loop {
            let mut connection = InUse::new(&self.pool);
            let client = connection.client.insert(self.connection().await?);
            let error = match query(client, &text, values).await {
                Ok(results) => return connection.finish(results),
                Err(error) => error,
            };
            // Logging in again for each refusal would flood the server when it refuses them all.
            if error::leaves_connection_usable(&error) {
                connection.reset(&self.statements).await;
            }
            if error::is_deadlock(&error) && deadlocks < DEADLOCK_RETRIES {
                deadlocks += 1;
            } else if error::is_read_only(&error) && !has_reconnected {
                // After a failover a new connection reaches the new primary. If it is read-only
                // too, the address is wrong.
                has_reconnected = true;
            } else {
                return Err(error::from_statement(error));
            }
        }
    }

    async fn connection(&self) -> Result<Object<Connector>, StoreError> {
        loop {
            let error = match self.pool.get().await {
                Ok(connection) => {
                    self.schema_checked.store(true, Ordering::Relaxed);
                    return Ok(connection);
                }
                Err(PoolError::Backend(error)) => error,
                Err(other) => StoreError::new(StoreErrorKind::Unavailable, other),
            };
            if !error::is_connection_limit(&error) || !self.wait_for_idle_connection().await {
                return Err(error);
            }
        }
    }

    /// Returns `false` if the pool has no connection to wait for.
    ///
    /// It polls, since the pool itself would open another connection in place of waiting.
    async fn wait_for_idle_connection(&self) -> bool {
        loop {
            tokio::time::sleep(IDLE_POLL).await;
            let status = self.pool.status();
            if status.size == 0 {
                return false;
            }
            if status.available > 0 {
                return true;
            }
        }
    }
}

/// Sends a request and reads its whole answer, since an error can follow a row.
pub(crate) async fn query<S>(
    client: &mut Client<S>,
    text: &str,
    values: &[&dyn ToSql],
) -> Result<Results, tiberius::error::Error>
where
    S: AsyncRead + AsyncWrite + Unpin + Send,
{
    client.query(text, values).await?.into_results().await
}

/// Closes its connection, and the pool's idle ones, unless the request ends cleanly.
///
/// The driver cannot resume after a dropped call, and closing makes the server roll back whatever
/// is open. The idle connections go because a restart or a failover leaves them just as dead, and
/// after a silent one each would cost a call its whole timeout.
struct InUse<'a> {
    pool: &'a Pool<Connector>,
    client: Option<Object<Connector>>,
}

impl<'a> InUse<'a> {
    fn new(pool: &'a Pool<Connector>) -> Self {
        Self { pool, client: None }
    }

    /// Rolls back what a failed request left open, and then gives the connection back.
    ///
    /// The text is plain, since a parameterised call may not end a transaction that it did not
    /// begin.
    async fn reset(mut self, statements: &Statements) {
        let Some(client) = &mut self.client else {
            return;
        };
        let text = format!("{}{}", statements.reset, statements.open_transactions);
        if let Ok(results) = send_text(client, &text).await {
            let _ = self.finish(results);
        }
    }

    /// Gives the connection back to the pool, if the request left no transaction open.
    fn finish(mut self, mut results: Results) -> Result<Results, StoreError> {
        let last = only_row(results.pop().unwrap_or_default())?;
        if last.required::<i32>("open_transactions")? != 0 {
            return Err(StoreError::new(
                StoreErrorKind::Unavailable,
                "the request left its transaction open",
            ));
        }
        self.client = None;
        Ok(results)
    }
}

impl Drop for InUse<'_> {
    fn drop(&mut self) {
        if let Some(client) = self.client.take() {
            drop(Object::take(client));
            self.pool.retain(|_, _| false);
        }
    }
}
