//! Parameters on their way to the server.

use std::borrow::Cow;
use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::store::Labels;
use tiberius::{ColumnData, ToSql};

/// One parameter. Statements copy it into a variable of the exact type.
pub(crate) enum Value {
    Binary(Option<Bytes>),
    Number(Option<i64>),
    Text(Cow<'static, str>),
}

impl Value {
    pub(crate) fn binary(bytes: &[u8]) -> Self {
        Self::Binary(Some(Bytes::copy_from_slice(bytes)))
    }

    /// Text to store or compare exactly.
    ///
    /// The server ignores trailing zero bytes and cuts what is too long. Text that no label can
    /// hold therefore becomes a byte that UTF-8 never uses, and matches nothing.
    pub(crate) fn label<'a>(text: impl Into<Option<&'a str>>) -> Self {
        match text.into() {
            Some(text) if Labels::can_hold(text) => Self::binary(text.as_bytes()),
            Some(_) => Self::binary(&[0xff]),
            None => Self::Binary(None),
        }
    }

    /// Names to compare with, for `queue/unpack`. Those that no label could equal are left out.
    pub(crate) fn names(names: &[String]) -> Self {
        let mut packed = Vec::new();
        for name in names {
            if Labels::can_hold(name)
                && let Ok(length) = u16::try_from(name.len())
            {
                packed.extend(length.to_be_bytes());
                packed.extend(name.as_bytes());
            }
        }
        Self::Binary(Some(packed.into()))
    }

    /// A count or a bound, capped at the largest `bigint`.
    pub(crate) fn number(number: impl TryInto<i64>) -> Self {
        Self::Number(Some(number.try_into().unwrap_or(i64::MAX)))
    }

    pub(crate) fn duration(duration: Duration) -> Self {
        Self::Number(Some(millis(duration)))
    }

    pub(crate) fn sql_type(&self) -> &'static str {
        match self {
            Self::Binary(_) => "varbinary(max)",
            Self::Number(_) => "bigint",
            Self::Text(_) => "nvarchar(4000)",
        }
    }

    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Binary(bytes) => bytes.as_ref().map_or(0, Bytes::len),
            Self::Number(_) => size_of::<i64>(),
            Self::Text(text) => text.len(),
        }
    }
}

impl ToSql for Value {
    fn to_sql(&self) -> ColumnData<'_> {
        match self {
            Self::Binary(bytes) => ColumnData::Binary(bytes.as_deref().map(Cow::Borrowed)),
            Self::Number(number) => ColumnData::I64(*number),
            Self::Text(text) => ColumnData::String(Some(Cow::Borrowed(text))),
        }
    }
}

pub(crate) fn parameters<'a>(values: impl IntoIterator<Item = &'a Value>) -> Vec<&'a dyn ToSql> {
    values
        .into_iter()
        .map(|value| value as &dyn ToSql)
        .collect()
}

/// Rounds up, so that nothing ends early.
pub(crate) fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_nanos().div_ceil(1_000_000)).unwrap_or(i64::MAX)
}
