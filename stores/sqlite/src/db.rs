//! What the store's own threads run statements on: a connection inside a transaction, and the time.

use idempotency_guard::store::rules::Time;
use rusqlite::{Connection, Params, Row};

use crate::error::Result;
use crate::extensions::Extensions;
use crate::session::{Tables, blocking};
use crate::sql::Statements;
use crate::time::clock;

pub(crate) struct Db<'a> {
    pub(crate) connection: &'a Connection,
    pub(crate) sql: &'a Statements,
    pub(crate) extensions: &'a Extensions<'a>,
    pub(crate) now: Time,
}

impl<'a> Db<'a> {
    pub(crate) fn new(
        connection: &'a Connection,
        sql: &'a Statements,
        extensions: &'a Extensions<'a>,
    ) -> Self {
        Self {
            connection,
            sql,
            extensions,
            now: clock(),
        }
    }

    /// Runs code that users' transactions share.
    pub(crate) fn tables<T>(
        &self,
        work: impl AsyncFnOnce(&mut Tables<'_, &'a Connection>) -> Result<T>,
    ) -> Result<T> {
        let mut session = self.connection;
        let mut tables = Tables {
            session: &mut session,
            sql: self.sql,
            now: self.now,
        };
        blocking(work(&mut tables))
    }

    /// Runs a statement, and returns how many rows it changed.
    pub(crate) fn execute(&self, sql: &str, params: impl Params) -> Result<usize> {
        Ok(self.connection.prepare_cached(sql)?.execute(params)?)
    }

    pub(crate) fn exists(&self, sql: &str, params: impl Params) -> Result<bool> {
        Ok(self.connection.prepare_cached(sql)?.exists(params)?)
    }

    /// Decodes a query's first row, if it has one.
    pub(crate) fn first<T>(
        &self,
        sql: &str,
        params: impl Params,
        decode: impl FnOnce(&Row<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.connection
            .prepare_cached(sql)?
            .query(params)?
            .next()?
            .map(decode)
            .transpose()
    }
}
