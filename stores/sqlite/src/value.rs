//! The values that go into a statement and come out of it, through either driver.
#![allow(missing_debug_implementations, reason = "they hold bodies")]

use bytes::Bytes;
use idempotency_guard::store::StoreErrorKind;
use idempotency_guard::store::rules::Time;
use rusqlite::ToSql;
use rusqlite::types::{FromSql, ToSqlOutput, ValueRef};

use crate::error::{Failure, Result};

#[derive(Clone, Copy)]
#[allow(unreachable_pub, reason = "the sealed `AsyncTransaction` reaches it")]
pub enum Parameter<'a> {
    Null,
    Integer(i64),
    Text(&'a str),
    Blob(&'a [u8]),
}

impl Parameter<'_> {
    pub(crate) fn time(time: Time) -> Self {
        Self::Integer(time.as_micros())
    }

    pub(crate) fn or_null(parameter: Option<Self>) -> Self {
        parameter.unwrap_or(Self::Null)
    }
}

impl ToSql for Parameter<'_> {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match *self {
            Self::Null => ValueRef::Null,
            Self::Integer(integer) => ValueRef::Integer(integer),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Blob(bytes) => ValueRef::Blob(bytes),
        }))
    }
}

/// Not rusqlite's `Value`, which in some versions panics on text that is not UTF-8.
pub(crate) enum Cell {
    Null,
    Integer(i64),
    Real(f64),
    Text(Vec<u8>),
    Blob(Vec<u8>),
}

impl From<ValueRef<'_>> for Cell {
    fn from(value: ValueRef<'_>) -> Self {
        match value {
            ValueRef::Null => Self::Null,
            ValueRef::Integer(integer) => Self::Integer(integer),
            ValueRef::Real(real) => Self::Real(real),
            ValueRef::Text(text) => Self::Text(text.to_vec()),
            ValueRef::Blob(bytes) => Self::Blob(bytes.to_vec()),
        }
    }
}

/// One row of a result. A value of the wrong type is damage.
#[allow(unreachable_pub, reason = "the sealed `AsyncTransaction` reaches it")]
pub struct Cells(pub(crate) Vec<Cell>);

impl Cells {
    pub(crate) fn get<T: FromSql>(&self, column: usize) -> Result<T> {
        let value = match self.0.get(column) {
            None | Some(Cell::Null) => ValueRef::Null,
            Some(Cell::Integer(integer)) => ValueRef::Integer(*integer),
            Some(Cell::Real(real)) => ValueRef::Real(*real),
            Some(Cell::Text(text)) => ValueRef::Text(text),
            Some(Cell::Blob(bytes)) => ValueRef::Blob(bytes),
        };
        T::column_result(value).map_err(|error| damaged(column, error))
    }

    pub(crate) fn time(&self, column: usize) -> Result<Time> {
        self.get(column).map(Time::from_micros)
    }

    /// Moves a blob out, which may be too large to copy. Null gives `None`.
    pub(crate) fn take_blob(&mut self, column: usize) -> Result<Option<Bytes>> {
        match self.0.get_mut(column) {
            Some(Cell::Blob(bytes)) => Ok(Some(std::mem::take(bytes).into())),
            Some(Cell::Null) => Ok(None),
            _ => Err(damaged(column, "it is not a blob")),
        }
    }
}

fn damaged(column: usize, problem: impl std::fmt::Display) -> Failure {
    let problem = format!("column {column} of a row: {problem}");
    Failure::new(StoreErrorKind::Corrupt, problem)
}

/// A count or a sequence as SQLite takes it.
pub(crate) fn integer(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}
