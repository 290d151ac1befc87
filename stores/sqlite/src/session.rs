//! Running a statement through either driver.
//!
//! What a user's transaction can write is written once, as async code over a [`Session`]. On sqlx
//! that code waits. On rusqlite each statement has ended before its future is returned, so
//! [`blocking`] runs the same code with no runtime.

use std::future::ready;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

use idempotency_guard::store::rules::Time;
use idempotency_guard::store::{StoreError, StoreErrorKind};
use rusqlite::{Connection, params_from_iter};

use crate::error::{Failure, Result};
use crate::sql::Statements;
use crate::value::{Cell, Cells, Parameter};

pub(crate) type Reply<'a, T> =
    Pin<Box<dyn Future<Output = std::result::Result<T, StoreError>> + Send + 'a>>;

/// A connection of either driver.
#[allow(unreachable_pub, reason = "the sealed `AsyncTransaction` reaches it")]
pub trait Session {
    /// Runs one statement to its end, and gives its first row.
    fn run<'a>(
        &'a mut self,
        sql: &'a str,
        parameters: &'a [Parameter<'a>],
    ) -> Reply<'a, Option<Cells>>;
}

impl Session for &Connection {
    fn run<'a>(
        &'a mut self,
        sql: &'a str,
        parameters: &'a [Parameter<'a>],
    ) -> Reply<'a, Option<Cells>> {
        replied(first_row(self, sql, parameters))
    }
}

fn first_row(
    connection: &Connection,
    sql: &str,
    parameters: &[Parameter<'_>],
) -> rusqlite::Result<Option<Cells>> {
    let mut statement = connection.prepare_cached(sql)?;
    let columns = statement.column_count();
    let mut rows = statement.query(params_from_iter(parameters))?;
    let Some(row) = rows.next()? else {
        return Ok(None);
    };
    let cells = (0..columns).map(|column| row.get_ref(column).map(Cell::from));
    let cells = cells.collect::<rusqlite::Result<_>>()?;
    while rows.next()?.is_some() {}
    Ok(Some(Cells(cells)))
}

/// The reply to a call of rusqlite, which has already ended.
pub(crate) fn replied<'a, T: Send + 'a>(outcome: rusqlite::Result<T>) -> Reply<'a, T> {
    Box::pin(ready(outcome.map_err(|error| Failure::from(error).0)))
}

/// Runs code that awaits nothing but a session of rusqlite.
pub(crate) fn blocking<T, E: From<StoreError>>(
    work: impl Future<Output = std::result::Result<T, E>>,
) -> std::result::Result<T, E> {
    match pin!(work).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => {
            let problem = "a blocking call tried to wait";
            Err(StoreError::new(StoreErrorKind::Rejected, problem).into())
        }
    }
}

/// The store's tables inside a transaction, and the time. `keys` and `queue` give it its methods.
pub(crate) struct Tables<'a, S: ?Sized> {
    pub(crate) session: &'a mut S,
    pub(crate) sql: &'a Statements,
    pub(crate) now: Time,
}

/// The version of the tables, which is 0 if there are none.
pub(crate) async fn version<S: Session + ?Sized>(session: &mut S, sql: &Statements) -> Result<i64> {
    let table = session.run(&sql.connection.has_tables, &[]).await?;
    if table.is_none() {
        return Ok(0);
    }
    let row = session.run(&sql.connection.version, &[]).await?;
    let version = row.map(|row| row.get::<Option<i64>>(0)).transpose()?;
    version
        .flatten()
        .ok_or_else(|| Failure::corrupt("the tables have no version"))
}
