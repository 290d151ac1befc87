//! Reading messages.

use std::time::{Duration, Instant};

use idempotency_guard::store::rules::Time;
use idempotency_guard::store::rules::message::MessageRow;
use idempotency_guard::store::{
    Labels, LaneId, MessageFilter, MessageId, MessagePage, MessageState, StoreErrorKind,
    StoredMessage, Tally,
};
use rusqlite::params;

use super::row::{Found, state_code};
use crate::db::Db;
use crate::error::{Failure, Result};
use crate::time::system_time;
use crate::value::integer;

pub(super) fn find(db: &Db<'_>, queue: &str, id: MessageId) -> Result<Option<Found>> {
    db.tables(async |tables| tables.find_message(Some(queue), id).await)
}

/// A damaged message counts as absent, so that it does not fail the other settlements of its call.
pub(super) fn find_to_settle(
    db: &Db<'_>,
    queue: &str,
    id: MessageId,
) -> Result<Option<(Found, MessageRow)>> {
    let read = || {
        let Some(found) = find(db, queue, id)? else {
            return Ok(None);
        };
        let row = found.row()?;
        Ok::<_, Failure>(Some((found, row)))
    };
    match read() {
        Err(failure) if failure.kind() == StoreErrorKind::Corrupt => {
            tracing::error!(message_id = %id, error = %failure.0, "could not settle a damaged message");
            Ok(None)
        }
        read => read,
    }
}

/// Whether a read loads the headers and the payload.
#[derive(PartialEq)]
pub(super) enum Load {
    Labels,
    Everything,
}

/// Joins a row with the part of its message that does not change.
pub(super) fn describe(
    db: &Db<'_>,
    sequence: i64,
    row: MessageRow,
    load: Load,
) -> Result<StoredMessage> {
    let params = (sequence, load == Load::Everything);
    let found = db.first(&db.sql.messages.content, params, |content| {
        let id = content.get::<_, [u8; 16]>(0)?.into();
        let sequence = sequence
            .try_into()
            .map_err(|_| Failure::corrupt("a message has a negative sequence"))?;
        let labels = Labels::new(
            content.get(1)?,
            content.get(2)?,
            content.get(3)?,
            content.get(4)?,
            content.get(5)?,
        );
        let stored_at = system_time(Time::from_micros(content.get(6)?));
        let mut message = StoredMessage::new(id, sequence, row.stage.state(), labels, stored_at);
        message.headers = content.get::<_, Vec<u8>>(7)?.into();
        message.payload = content.get::<_, Vec<u8>>(8)?.into();
        message.retry_at = row.stage.retry_at().map(system_time);
        row.describe(&mut message);
        Ok(message)
    })?;
    found.ok_or_else(|| Failure::corrupt("a message went while it was being read"))
}

fn summary(db: &Db<'_>, sequence: i64) -> Result<Option<StoredMessage>> {
    let Some(found) = db.tables(async |tables| tables.message_at(sequence).await)? else {
        return Ok(None);
    };
    describe(db, sequence, found.row()?, Load::Labels).map(Some)
}

/// One damaged message must not hide the others.
pub(super) fn skip_if_corrupt<T>(sequence: i64, read: Result<Option<T>>) -> Result<Option<T>> {
    match read {
        Err(failure) if failure.kind() == StoreErrorKind::Corrupt => {
            tracing::error!(sequence, error = %failure.0, "skipped a message that cannot be read");
            Ok(None)
        }
        read => read,
    }
}

pub(super) fn get(db: &Db<'_>, queue: &str, id: MessageId) -> Result<Option<StoredMessage>> {
    let Some(found) = find(db, queue, id)? else {
        return Ok(None);
    };
    describe(db, found.sequence, found.row()?, Load::Everything).map(Some)
}

pub(super) fn lane_head(db: &Db<'_>, queue: &str, lane: LaneId) -> Result<Option<MessageId>> {
    db.first(
        &db.sql.messages.lane_head,
        (lane.as_bytes(), queue),
        |row| Ok(row.get::<_, [u8; 16]>(0)?.into()),
    )
}

pub(super) fn count(db: &Db<'_>, queue: &str, state: MessageState) -> Result<Tally> {
    let tally = db.first(&db.sql.messages.count, (queue, state_code(state)), |row| {
        let oldest = row
            .get::<_, Option<i64>>(1)?
            .map(|stored_at| Time::from_micros(stored_at).until(db.now));
        Ok(Tally::new(row.get::<_, i64>(0)?.unsigned_abs(), oldest))
    })?;
    Ok(tally.unwrap_or_default())
}

/// Searches for at most `budget`. A search that runs out of time returns what it has, and where to
/// go on.
pub(super) fn list(
    db: &Db<'_>,
    queue: &str,
    entity: Option<&str>,
    filter: &MessageFilter,
    budget: Duration,
) -> Result<MessagePage> {
    let before = filter.before.map_or(i64::MAX, integer);
    let state = filter.state.map(state_code);
    let params = params![
        queue,
        before,
        filter.provider,
        filter.event_type,
        filter.tenant,
        filter.event_id,
        entity,
        state
    ];
    let sql = db.sql.messages.search(state.is_some());
    let mut statement = db.connection.prepare_cached(&sql)?;
    let used = statement.parameter_count();
    let mut rows = statement.query(&params[..used])?;

    let started = Instant::now();
    let mut messages = Vec::new();
    while messages.len() <= filter.limit
        && let Some(row) = rows.next()?
    {
        let sequence = row.get(0)?;
        if row.get(1)? {
            messages.extend(skip_if_corrupt(sequence, summary(db, sequence))?);
        } else if started.elapsed() > budget {
            return Ok(MessagePage::new(messages, sequence.try_into().ok()));
        }
    }
    Ok(MessagePage::from_overfetch(messages, filter.limit))
}
