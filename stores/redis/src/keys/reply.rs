//! What the key scripts answer. `record.lua` has the same codes.

use bytes::Bytes;
use idempotency_guard::store::{
    ClaimOutcome, KeyRecord, StoreError, StoreErrorKind, StoreKey, WriteOutcome,
};
use redis::Value;

use super::record;
use crate::error;

const CORRUPT: i64 = -1;
const FULL: i64 = -2;
const ACQUIRED: i64 = -3;
const TAKEN_OVER: i64 = -4;
const IN_PROGRESS: i64 = -5;
const ABANDONED: i64 = -6;
const MISMATCH: i64 = -7;
const APPLIED: i64 = -8;
const FINISHED: i64 = -9;
const LOST: i64 = -10;
const ABSENT: i64 = -11;
const RESUMED: i64 = -12;
const TAKEN_OVER_WITH_STEPS: i64 = -13;
const LEFT_OUT: i64 = -14;

/// The answer for one key.
pub(super) enum Reply {
    Code(i64),
    Record(KeyRecord),
    Resumed { recovered: bool, steps: Bytes },
}

impl Reply {
    /// Splits a script's reply into at least one answer.
    pub(super) fn split(reply: Value) -> Result<Vec<Self>, StoreError> {
        let Value::Array(values) = reply else {
            return Err(error::unexpected_reply());
        };
        let mut replies = Vec::with_capacity(values.len());
        let mut values = values.into_iter();
        while let Some(value) = values.next() {
            let Value::Int(number) = value else {
                return Err(error::unexpected_reply());
            };
            let mut following = || match values.next() {
                Some(Value::BulkString(bytes)) => Ok(Bytes::from(bytes)),
                _ => Err(error::unexpected_reply()),
            };
            let reply = match number {
                RESUMED | TAKEN_OVER_WITH_STEPS => Self::Resumed {
                    recovered: number == TAKEN_OVER_WITH_STEPS,
                    steps: following()?,
                },
                ..0 => Self::Code(number),
                ttl => match record::decode(following()?, ttl.unsigned_abs()) {
                    Some(record) => Self::Record(record),
                    None => Self::Code(CORRUPT),
                },
            };
            replies.push(reply);
        }
        if replies.is_empty() {
            Err(error::unexpected_reply())
        } else {
            Ok(replies)
        }
    }

    /// Whether the key is completed, with a response too large for its batch.
    pub(super) fn is_left_out(&self) -> bool {
        matches!(self, Self::Code(LEFT_OUT))
    }

    pub(super) fn into_claim(self, key: &StoreKey) -> Result<ClaimOutcome, StoreError> {
        Ok(match self {
            Self::Record(KeyRecord {
                response,
                expires_in,
                ..
            }) => ClaimOutcome::Completed {
                response,
                expires_in,
            },
            Self::Resumed { recovered, steps } => ClaimOutcome::Resumed { recovered, steps },
            Self::Code(ACQUIRED) => ClaimOutcome::Acquired { recovered: false },
            Self::Code(TAKEN_OVER) => ClaimOutcome::Acquired { recovered: true },
            Self::Code(IN_PROGRESS) => ClaimOutcome::InProgress,
            Self::Code(ABANDONED) => ClaimOutcome::Abandoned,
            Self::Code(MISMATCH) => ClaimOutcome::Mismatch,
            other => return Err(other.into_error(key)),
        })
    }

    pub(super) fn into_write(self, key: &StoreKey) -> Result<WriteOutcome, StoreError> {
        match self {
            Self::Code(APPLIED) => Ok(WriteOutcome::Applied),
            Self::Code(FINISHED) => Ok(WriteOutcome::Finished),
            Self::Code(LOST) => Ok(WriteOutcome::Lost),
            other => Err(other.into_error(key)),
        }
    }

    pub(super) fn into_record(self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        match self {
            Self::Record(record) => Ok(Some(record)),
            Self::Code(ABSENT) => Ok(None),
            other => Err(other.into_error(key)),
        }
    }

    fn into_error(self, key: &StoreKey) -> StoreError {
        match self {
            Self::Code(CORRUPT) => error::corrupt(format_args!("the record of key {key}")),
            Self::Code(FULL) => {
                StoreError::new(StoreErrorKind::Full, "Redis has reached its `maxmemory`")
            }
            _ => error::unexpected_reply(),
        }
    }
}
