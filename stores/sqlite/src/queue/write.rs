//! Finds a message, asks the rules, and makes their write. Each call runs inside a transaction.

use std::time::{Duration, Instant};

use idempotency_guard::store::rules::message::{self as rules, Lane, MessageWrite, Stage};
use idempotency_guard::store::{
    Amendment, EnqueueOutcome, MessageId, NewMessage, Settlement, StoredMessage, WriteOutcome,
};

use super::read::{find, find_to_settle};
use super::ready::Chosen;
use super::row::Found;
use crate::db::Db;
use crate::error::Result;
use crate::value::integer;

/// How long amendments keep the writer before other calls have a turn. Large payloads are slow to
/// delete, so a count would not bound that.
const TIME_SLICE: Duration = Duration::from_millis(20);

pub(super) fn enqueue(db: &Db<'_>, message: &NewMessage) -> Result<EnqueueOutcome> {
    let Some(found) = find(db, &message.queue, message.id)? else {
        db.tables(async |tables| tables.insert_message(message).await)?;
        return Ok(EnqueueOutcome::Stored);
    };
    let (write, outcome) = rules::redeliver(found.row()?, lane_of(db, &found)?, db.now);
    apply(db, &found, write)?;
    Ok(outcome)
}

/// Whether `enqueue` would write nothing.
pub(super) fn is_duplicate(db: &Db<'_>, message: &NewMessage) -> Result<bool> {
    let Some(found) = find(db, &message.queue, message.id)? else {
        return Ok(false);
    };
    let (_, outcome) = rules::redeliver(found.row()?, lane_of(db, &found)?, db.now);
    Ok(outcome == EnqueueOutcome::Duplicate)
}

/// Leases messages that were chosen in this transaction.
pub(super) fn lease(db: &Db<'_>, chosen: Vec<Chosen>) -> Result<Vec<StoredMessage>> {
    let mut messages = Vec::with_capacity(chosen.len());
    for Chosen { row, message } in chosen {
        let sequence = integer(message.sequence);
        db.tables(async |tables| tables.put_message(sequence, &row).await)?;
        messages.push(message);
    }
    Ok(messages)
}

pub(super) fn settle(db: &Db<'_>, queue: &str, settlement: &Settlement) -> Result<WriteOutcome> {
    let Some((found, row)) = find_to_settle(db, queue, settlement.id)? else {
        return Ok(WriteOutcome::Lost);
    };
    let (write, outcome) = rules::settle(row, settlement, db.now);
    apply(db, &found, write)?;
    Ok(outcome)
}

pub(super) fn revive(db: &Db<'_>, queue: &str, id: MessageId) -> Result<bool> {
    change(db, queue, id, |found, lane| {
        Ok(rules::revive(found.row()?, lane, db.now))
    })
}

pub(super) fn discard(db: &Db<'_>, queue: &str, id: MessageId) -> Result<bool> {
    change(db, queue, id, |found, _| Ok(rules::discard(found.stage)))
}

/// Answers the first amendment, and as many more as there is time for.
pub(super) fn amend_some(db: &Db<'_>, queue: &str, amendments: &[Amendment]) -> Result<Vec<bool>> {
    let started = Instant::now();
    let mut applied = Vec::with_capacity(amendments.len());
    for amendment in amendments {
        applied.push(change(db, queue, amendment.id, |found, lane| {
            let mut row = found.row()?;
            if let Stage::Running { owner, lease_ends } = &mut row.stage {
                let extended = db.extensions.until(*owner, amendment.id.as_bytes())?;
                *lease_ends = extended.max(*lease_ends);
            }
            Ok(rules::amend(row, amendment, lane, db.now))
        })?);
        if started.elapsed() > TIME_SLICE {
            break;
        }
    }
    Ok(applied)
}

pub(crate) fn purge(db: &Db<'_>, limit: i64) -> Result<usize> {
    let mut expired = db.connection.prepare_cached(&db.sql.messages.expired)?;
    let sequences = expired
        .query_map((db.now.as_micros(), limit), |row| row.get(0))?
        .collect::<rusqlite::Result<Vec<i64>>>()?;
    for &sequence in &sequences {
        delete(db, sequence)?;
    }
    Ok(sequences.len())
}

/// Makes an operator's change, and says whether there was one to make.
fn change(
    db: &Db<'_>,
    queue: &str,
    id: MessageId,
    rule: impl FnOnce(&Found, Lane) -> Result<MessageWrite>,
) -> Result<bool> {
    let Some(found) = find(db, queue, id)? else {
        return Ok(false);
    };
    let write = rule(&found, lane_of(db, &found)?)?;
    let changed = write.changes_anything();
    apply(db, &found, write)?;
    Ok(changed)
}

fn lane_of(db: &Db<'_>, found: &Found) -> Result<Lane> {
    db.tables(async |tables| tables.lane(found.lane.as_ref()).await)
}

fn apply(db: &Db<'_>, found: &Found, write: MessageWrite) -> Result<()> {
    let sequence = found.sequence;
    let put = |row| db.tables(async |tables| tables.put_message(sequence, row).await);
    match &write {
        MessageWrite::None => {}
        MessageWrite::Put(row) => put(row)?,
        MessageWrite::Erase(row) => {
            put(row)?;
            erase(db, sequence)?;
        }
        MessageWrite::Delete => delete(db, sequence)?,
    }
    if let Some(lane) = &found.lane
        && write.frees_lane(found.stage)
    {
        db.tables(async |tables| tables.promote_first_follower(lane).await)?;
    }
    Ok(())
}

fn delete(db: &Db<'_>, sequence: i64) -> Result<()> {
    db.execute(&db.sql.messages.delete, [sequence])?;
    db.execute(&db.sql.messages.delete_content, [sequence])?;
    Ok(())
}

/// Without `secure_delete`, the bytes would stay in the pages that this frees. It is on only here,
/// since it would double the writes of a purge.
fn erase(db: &Db<'_>, sequence: i64) -> Result<()> {
    let connection = db.connection;
    let set = |mode| connection.pragma_update_and_check(None, "secure_delete", mode, |_| Ok(()));
    let before = match connection.pragma_query_value(None, "secure_delete", |row| row.get(0))? {
        0 => "OFF",
        1 => "ON",
        _ => "FAST",
    };
    set("ON")?;
    let erased = db.execute(&db.sql.messages.erase, [sequence]);
    set(before)?;
    erased.map(drop)
}
