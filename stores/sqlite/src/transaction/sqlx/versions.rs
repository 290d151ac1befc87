//! The driver for sqlx 0.9 and 0.8.
//!
//! The code is generic over the database, so that this crate need not depend on `sqlx-sqlite`.

use idempotency_guard::store::{StoreError, StoreErrorKind};
use rusqlite::ffi;

use super::{AsyncTransaction, Driver};
use crate::error::Failure;
use crate::session::{Reply, Session};
use crate::value::{Cell, Cells, Parameter};

/// The column of `PRAGMA database_list` that names the file. The first row is the main database.
const FILE_COLUMN: usize = 2;

/// `$text` makes what that version takes as a query's text.
macro_rules! accept {
    ($sqlx:ident, $text:expr, $($arguments_bound:tt)+) => {
        use $sqlx::arguments::IntoArguments;
        use $sqlx::column::ColumnIndex;
        use $sqlx::database::Database;
        use $sqlx::decode::Decode;
        use $sqlx::encode::Encode;
        use $sqlx::executor::Executor;
        use $sqlx::row::Row;
        use $sqlx::transaction::{Transaction, TransactionManager};
        use $sqlx::types::Type;
        use $sqlx::value::ValueRef;

        impl<DB: Database> AsyncTransaction for Transaction<'_, DB> where Self: Driver + Send {}

        impl<DB: Database> Session for Transaction<'_, DB>
        where
            for<'c> &'c mut DB::Connection: Executor<'c, Database = DB>,
            for<'q> Option<Vec<u8>>: Encode<'q, DB>,
            for<'q> Option<String>: Encode<'q, DB>,
            Vec<u8>: Type<DB> + for<'r> Decode<'r, DB>,
            String: Type<DB> + for<'r> Decode<'r, DB>,
            i64: Type<DB> + for<'q> Encode<'q, DB> + for<'r> Decode<'r, DB>,
            usize: ColumnIndex<DB::Row>,
            $($arguments_bound)+
        {
            fn run<'a>(
                &'a mut self,
                sql: &'a str,
                parameters: &'a [Parameter<'a>],
            ) -> Reply<'a, Option<Cells>> {
                const {
                    let is_sqlite = matches!(DB::NAME.as_bytes(), b"SQLite");
                    assert!(is_sqlite, "the SQLite store needs a transaction on SQLite");
                }
                Box::pin(async move {
                    let mut query = $sqlx::query::query::<DB>($text(sql));
                    for parameter in parameters {
                        query = match *parameter {
                            Parameter::Null => query.bind(None::<String>),
                            Parameter::Integer(integer) => query.bind(integer),
                            Parameter::Text(text) => query.bind(Some(text.to_owned())),
                            Parameter::Blob(bytes) => query.bind(Some(bytes.to_vec())),
                        };
                    }
                    let rows = query.fetch_all(&mut **self).await.map_err(store_error)?;
                    let Some(row) = rows.first() else {
                        return Ok(None);
                    };
                    let mut cells = Vec::with_capacity(row.len());
                    for column in 0..row.len() {
                        let cell = if row.try_get_raw(column).map_err(store_error)?.is_null() {
                            Cell::Null
                        } else if let Ok(integer) = row.try_get(column) {
                            Cell::Integer(integer)
                        } else if let Ok(text) = row.try_get::<String, _>(column) {
                            Cell::Text(text.into_bytes())
                        } else {
                            Cell::Blob(row.try_get(column).map_err(store_error)?)
                        };
                        cells.push(cell);
                    }
                    Ok(Some(Cells(cells)))
                })
            }
        }

        impl<DB: Database> Driver for Transaction<'_, DB>
        where
            Self: Session,
        {
            fn is_on<'a>(&'a mut self, path: &'a str) -> Reply<'a, bool> {
                let main = self.run("PRAGMA database_list", &[]);
                Box::pin(async move {
                    let file = main.await?.map(|row| row.get::<String>(FILE_COLUMN));
                    Ok(matches!(file, Some(Ok(file)) if file == path))
                })
            }

            /// sqlx does not notice a rollback by SQLite, but `BEGIN` succeeds only outside a
            /// transaction.
            fn is_open(&mut self) -> Reply<'_, bool> {
                Box::pin(async move {
                    match self.run_script("BEGIN").await {
                        Ok(()) => self.run_script("ROLLBACK").await.map(|()| false),
                        Err(error) if error.kind() == StoreErrorKind::Rejected => Ok(true),
                        Err(error) => Err(error),
                    }
                })
            }

            fn run_script<'a>(&'a mut self, sql: &'a str) -> Reply<'a, ()> {
                let script = self.run(sql, &[]);
                Box::pin(async move { script.await.map(drop) })
            }

            /// Not `Connection::begin`: in sqlx 0.9, cancelling that rolls back twice, and so ends
            /// the user's transaction without a word.
            fn begin_savepoint(&mut self) -> Reply<'_, ()> {
                Box::pin(async move {
                    let begin = DB::TransactionManager::begin(self, None);
                    begin.await.map_err(store_error)
                })
            }

            fn release_savepoint(&mut self) -> Reply<'_, ()> {
                Box::pin(async move {
                    let release = DB::TransactionManager::commit(self);
                    release.await.map_err(store_error)
                })
            }

            fn roll_savepoint_back(&mut self) {
                DB::TransactionManager::start_rollback(self);
            }

            /// Plain `ROLLBACK; BEGIN` would leave sqlx counting savepoints that are gone, and the
            /// connection would go back to its pool inside a transaction.
            fn start_over(&mut self) -> Reply<'_, ()> {
                Box::pin(async move {
                    let depth = DB::TransactionManager::get_transaction_depth(self);
                    // These are sent at once, so that no cancellation can come between them.
                    for _ in 0..depth {
                        DB::TransactionManager::start_rollback(self);
                    }
                    for _ in 0..depth {
                        self.begin_savepoint().await?;
                    }
                    Ok(())
                })
            }
        }

        fn store_error(error: $sqlx::Error) -> StoreError {
            let kind = match error.as_database_error() {
                Some(refusal) => kind_of(refusal.code().as_deref(), refusal.message()),
                None => StoreErrorKind::Unavailable,
            };
            StoreError::new(kind, error)
        }
    };
}

#[cfg(feature = "sqlx")]
mod v09 {
    use sqlx_core::sql_str::AssertSqlSafe;

    use super::*;

    // The only variable part of a statement is the validated table prefix.
    accept!(sqlx_core, AssertSqlSafe, DB::Arguments: IntoArguments<DB>);
}

#[cfg(feature = "sqlx08")]
mod v08 {
    use std::convert::identity;

    use super::*;

    accept!(sqlx_core08, identity, for<'q> DB::Arguments<'q>: IntoArguments<'q, DB>);
}

/// Sorts SQLite's answer as the store does for its own connections.
fn kind_of(code: Option<&str>, message: &str) -> StoreErrorKind {
    let code = code.and_then(|code| code.parse().ok());
    let code = ffi::Error::new(code.unwrap_or(ffi::SQLITE_ERROR));
    Failure::from(rusqlite::Error::SqliteFailure(
        code,
        Some(message.to_owned()),
    ))
    .kind()
}
