//! Runs statements: within a time limit, and again where that is safe.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use idempotency_guard::store::adapter::{in_time, named_sql};
use idempotency_guard::store::{StoreError, StoreErrorKind};
use tokio_postgres::Row;
use tokio_postgres::error::SqlState;

use super::pool::Pool;
use super::session::{Session, Source};
use crate::error::Failure;
use crate::schema::Schema;
use crate::values::TypedValues;

/// How long a call waits before it tries a locked row again.
pub(crate) const LOCK_PAUSE: Duration = Duration::from_millis(10);

/// Commits a write that leaves nothing behind.
const TRIAL_WRITE: &str = named_sql!("statements.sql", "trial_write");

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Repeatable,
    Once,
    Read,
}

pub(crate) struct Database {
    pub(crate) schema: Arc<Schema>,
    pub(crate) timeout: Duration,
    pool: Arc<Pool>,
    /// How many of the pool's cancelled waits a later commit has made good.
    replicated_waits: AtomicU64,
}

impl Database {
    pub(crate) fn new(
        source: Source,
        schema: Schema,
        timeout: Duration,
        connections: usize,
    ) -> Self {
        let schema = Arc::new(schema);
        Self {
            pool: Arc::new(Pool::new(source, schema.clone(), timeout, connections)),
            schema,
            timeout,
            replicated_waits: AtomicU64::new(0),
        }
    }

    /// Runs a statement once, as its own transaction. The caller sets the time limit.
    pub(crate) async fn attempt(
        &self,
        statement: &str,
        parameters: &TypedValues<'_>,
    ) -> Result<Vec<Row>, Failure> {
        self.send(statement, parameters, Kind::Repeatable).await
    }

    async fn send(
        &self,
        statement: &str,
        parameters: &TypedValues<'_>,
        kind: Kind,
    ) -> Result<Vec<Row>, Failure> {
        let limit = (kind == Kind::Read).then_some(self.timeout);
        loop {
            let borrowed = self.pool.borrow().await?;
            let session = borrowed.session();
            let statement = self.schema.render(statement);
            let outcome = match session.query(&statement, parameters, limit).await {
                Ok(rows) => self.wait_for_standby(session).await.map(|()| rows),
                Err(error) => Err(error),
            };
            // An old connection may lead to a demoted primary, where a new one would not.
            let may_be_demoted = session.is_reused && outcome.as_ref().is_err_and(is_read_only);
            let outcome = outcome.map_err(Failure::from);
            borrowed.finish(match &outcome {
                Err(Failure::Store(error)) => Some(error),
                _ => None,
            });
            if !may_be_demoted {
                return outcome;
            }
            self.pool.close_idle();
        }
    }

    /// A commit whose wait for the standby was cancelled is visible, but a failover would lose it.
    /// Any answer may rest on it, so none is given until a later commit has reached the standby.
    async fn wait_for_standby(&self, session: &Session) -> Result<(), tokio_postgres::Error> {
        let cancelled_waits = &self.pool.cancelled_waits;
        loop {
            let cancelled = cancelled_waits.load(Ordering::SeqCst);
            if cancelled <= self.replicated_waits.load(Ordering::SeqCst) {
                return Ok(());
            }
            let statement = self.schema.render(TRIAL_WRITE);
            Box::pin(session.query(&statement, &[], None)).await?;
            // If this wait was cancelled too, the count has risen again.
            self.replicated_waits.fetch_max(cancelled, Ordering::SeqCst);
        }
    }

    /// Runs a statement within the timeout, repeating it while its row is locked, and once after a
    /// broken connection.
    pub(crate) async fn query(
        &self,
        statement: &str,
        parameters: &TypedValues<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        self.repeat(statement, parameters, Kind::Repeatable).await
    }

    /// Like [`query`](Self::query), for a statement whose repeat would say that it had found
    /// nothing to change.
    pub(crate) async fn query_once(
        &self,
        statement: &str,
        parameters: &TypedValues<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        self.repeat(statement, parameters, Kind::Once).await
    }

    /// Like [`query`](Self::query), for a statement outside the store's functions. It may scan or
    /// wait without bound, and the server would not notice that its client had left, so the server
    /// gets the timeout too.
    pub(crate) async fn read(
        &self,
        statement: &str,
        parameters: &TypedValues<'_>,
    ) -> Result<Vec<Row>, StoreError> {
        self.repeat(statement, parameters, Kind::Read).await
    }

    async fn repeat(
        &self,
        statement: &str,
        parameters: &TypedValues<'_>,
        kind: Kind,
    ) -> Result<Vec<Row>, StoreError> {
        let mut may_reconnect = kind != Kind::Once;
        self.in_time(async {
            loop {
                match self.send(statement, parameters, kind).await {
                    Ok(rows) => return Ok(rows),
                    Err(Failure::Locked) => tokio::time::sleep(LOCK_PAUSE).await,
                    Err(Failure::Store(error)) if is_unavailable(&error) && may_reconnect => {
                        may_reconnect = false
                    }
                    Err(Failure::Store(error)) => return Err(error),
                }
            }
        })
        .await
    }

    /// Checks the tables' version and the role's privileges, and that a write can be committed.
    pub(crate) async fn check(&self) -> Result<(), StoreError> {
        let check_tables = || async {
            let borrowed = self.pool.borrow().await?;
            let outcome = self.schema.check(&borrowed.session().client).await;
            borrowed.finish(outcome.as_ref().err());
            outcome
        };
        self.in_time(async {
            match check_tables().await {
                Err(error) if is_unavailable(&error) => check_tables().await?,
                outcome => outcome?,
            }
            self.query(TRIAL_WRITE, &[]).await.map(drop)
        })
        .await
    }

    /// Makes sure that the tables have been found, before a statement runs on another connection.
    pub(crate) async fn ensure_prepared(&self) -> Result<(), StoreError> {
        if !self.schema.is_prepared() {
            Box::pin(self.query("SELECT", &[])).await?;
        }
        Ok(())
    }

    pub(crate) async fn in_time<T>(
        &self,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        in_time(self.timeout, work).await
    }
}

fn is_unavailable(error: &StoreError) -> bool {
    error.kind() == StoreErrorKind::Unavailable
}

fn is_read_only(error: &tokio_postgres::Error) -> bool {
    error.code() == Some(&SqlState::READ_ONLY_SQL_TRANSACTION)
}
