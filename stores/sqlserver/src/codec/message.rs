//! Messages to parameters, and rows to messages.

use std::time::{Duration, SystemTime};

use idempotency_guard::store::{
    Labels, MessageState, NewMessage, Progress, StoreError, StoredMessage,
};
use tiberius::Row;

use crate::codec::rows::{Columns, damaged, unknown_format};
use crate::codec::value::Value;

pub(crate) const WIDTH: usize = 10;
const FORMAT: u8 = 1;

/// A state is stored as its position here.
const STATES: [MessageState; 4] = [
    MessageState::Pending,
    MessageState::Running,
    MessageState::Processed,
    MessageState::Dead,
];

/// The values of `queue/parameters`.
pub(crate) fn values(message: &NewMessage) -> [Value; WIDTH] {
    let labels = &message.labels;
    [
        Value::binary(message.id.as_bytes()),
        Value::label(&*message.queue),
        message
            .lane
            .map_or(Value::Binary(None), |lane| Value::binary(lane.as_bytes())),
        Value::label(&*labels.provider),
        Value::label(&*labels.event_type),
        Value::label(&*labels.event_id),
        Value::label(labels.tenant.as_deref()),
        Value::label(labels.entity.as_deref()),
        Value::Binary(Some(message.headers.clone())),
        Value::Binary(Some(message.payload.clone())),
    ]
}

/// A state that this release does not store matches no row.
pub(crate) fn state(state: MessageState) -> Value {
    Value::number(
        STATES
            .iter()
            .position(|known| *known == state)
            .unwrap_or(STATES.len()),
    )
}

/// Reads a row of `queue/read`, taking its committed handlers from `handled`.
pub(crate) fn decode(row: &Row, handled: &[Row]) -> Result<StoredMessage, StoreError> {
    if row.required::<u8>("format")? != FORMAT {
        return Err(unknown_format());
    }
    let labels = Labels::new(
        row.label("source")?,
        row.label("event_type")?,
        row.label("event_id")?,
        row.optional_label("tenant")?,
        row.optional_label("entity")?,
    );
    let id = row.narrow::<&[u8], [u8; 16]>("id")?.into();
    let state = *STATES
        .get(row.narrow::<u8, usize>("state")?)
        .ok_or_else(|| damaged("state"))?;
    let stored_at = time(row.duration("stored_at")?)?;
    let mut message = StoredMessage::new(id, sequence(row)?, state, labels, stored_at);
    message.headers = row.bytes("headers")?;
    message.payload = row.bytes("payload")?;
    message.progress = Progress::new(row.narrow::<i32, _>("attempts")?, row.bytes("history")?);
    message.recoveries = row.narrow::<i32, _>("recoveries")?;
    message.retry_at = row.optional_duration("retry_at")?.map(time).transpose()?;
    for handler in handled {
        if sequence(handler)? == message.sequence {
            message.committed.push(handler.label("handler")?);
        }
    }
    Ok(message)
}

/// Like [`decode`], but logs and skips a row that cannot be read, so that it does not hide the
/// others.
pub(crate) fn decode_or_log(row: &Row, handled: &[Row]) -> Option<StoredMessage> {
    match decode(row, handled) {
        Ok(message) => Some(message),
        Err(error) => {
            let sequence = sequence(row).ok();
            tracing::error!(%error, sequence, "skipped an unreadable message");
            None
        }
    }
}

pub(crate) fn sequence(row: &Row) -> Result<u64, StoreError> {
    row.narrow::<i64, _>("sequence")
}

fn time(since_1970: Duration) -> Result<SystemTime, StoreError> {
    SystemTime::UNIX_EPOCH
        .checked_add(since_1970)
        .ok_or_else(|| damaged("stored_at"))
}
