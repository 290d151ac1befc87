//! Amendments to parameters.

use std::time::Duration;

use idempotency_guard::store::{Amendment, Change, StoreError, StoreErrorKind};

use crate::codec::message;
use crate::codec::value::Value;

pub(crate) const WIDTH: usize = 8;

/// The values of `queue/amend`. A replay sends no lane, since the row still has it.
pub(crate) fn values(queue: &str, amendment: &Amendment) -> Result<[Value; WIDTH], StoreError> {
    let mut kept_for = Duration::ZERO;
    let mut handlers: &[String] = &[];
    let change = match &amendment.change {
        Change::Revive => "revive",
        Change::Discard => "discard",
        Change::RunNow => "run_now",
        Change::Reclaim => "reclaim",
        Change::Erase => "erase",
        Change::Cancel { retention } => {
            kept_for = *retention;
            "cancel"
        }
        Change::Replay { rerun, .. } => {
            handlers = rerun;
            "replay"
        }
        other => {
            let problem = format!("this store cannot apply {other:?}");
            return Err(StoreError::new(StoreErrorKind::Rejected, problem));
        }
    };
    Ok([
        Value::label(queue),
        Value::binary(amendment.id.as_bytes()),
        message::state(amendment.expected_state),
        Value::Binary(Some(amendment.expected_history.clone())),
        Value::Binary(Some(amendment.history.clone())),
        Value::Text(change.into()),
        Value::duration(kept_for),
        Value::names(handlers),
    ])
}
