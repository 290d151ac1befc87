//! Choosing the messages that a fetch leases.

use idempotency_guard::store::rules::message::{self as rules, MessageRow, Stage};
use idempotency_guard::store::{Fetch, MessageId, OwnerToken, StoredMessage};

use super::read::{Load, describe, skip_if_corrupt};
use crate::db::Db;
use crate::error::Result;

/// A message as it will be once its lease is written.
pub(super) struct Chosen {
    pub(super) row: MessageRow,
    pub(super) message: StoredMessage,
}

/// The messages that `fetch` would lease. The index holds only the heads of lanes, so no follower
/// is visited.
pub(super) fn first(db: &Db<'_>, fetch: &Fetch) -> Result<Vec<Chosen>> {
    let sql = if fetch.tenant.is_some() {
        &db.sql.fetch.ready_for_tenant
    } else {
        &db.sql.fetch.ready
    };
    let now = db.now.as_micros();
    let mut statement = db.connection.prepare_cached(sql)?;
    let mut rows = match &fetch.tenant {
        Some(tenant) => statement.query((&fetch.queue, now, tenant))?,
        None => statement.query((&fetch.queue, now))?,
    };
    let mut selection = Selection::new(db, fetch);
    while selection.has_room()
        && let Some(row) = rows.next()?
    {
        selection.offer(row.get(0)?)?;
    }
    Ok(selection.chosen)
}

/// Those of `sequences` that can still run.
pub(super) fn among(db: &Db<'_>, fetch: &Fetch, sequences: &[i64]) -> Result<Vec<Chosen>> {
    let mut selection = Selection::new(db, fetch);
    for &sequence in sequences {
        selection.offer(sequence)?;
    }
    Ok(selection.chosen)
}

/// The messages chosen so far for one fetch.
pub(super) struct Selection<'a> {
    db: &'a Db<'a>,
    fetch: &'a Fetch,
    pub(super) chosen: Vec<Chosen>,
    bytes: usize,
    can_take_over: bool,
}

impl<'a> Selection<'a> {
    pub(super) fn new(db: &'a Db<'a>, fetch: &'a Fetch) -> Self {
        Self {
            db,
            fetch,
            chosen: Vec::new(),
            bytes: 0,
            can_take_over: true,
        }
    }

    pub(super) fn has_room(&self) -> bool {
        rules::has_room(self.fetch, self.chosen.len(), self.bytes)
    }

    /// Adds a message, unless it cannot run, its lease was extended or it cannot be read.
    pub(super) fn offer(&mut self, sequence: i64) -> Result<()> {
        if let Some(chosen) = skip_if_corrupt(sequence, self.choose(sequence))? {
            self.bytes += chosen.message.payload.len();
            self.chosen.push(chosen);
        }
        Ok(())
    }

    fn choose(&mut self, sequence: i64) -> Result<Option<Chosen>> {
        let db = self.db;
        let Some(found) = db.tables(async |tables| tables.message_at(sequence).await)? else {
            return Ok(None);
        };
        let Some(row) = rules::lease(found.row()?, self.fetch, db.now) else {
            return Ok(None);
        };
        if let Stage::Running { owner, .. } = found.stage {
            let id = describe(db, sequence, row.clone(), Load::Labels)?.id;
            let is_abandoned = self.check_abandoned(id, owner);
            if !is_abandoned {
                return Ok(None);
            }
        }
        let message = describe(db, sequence, row.clone(), Load::Everything)?;
        Ok(Some(Chosen { row, message }))
    }

    fn check_abandoned(&mut self, id: MessageId, owner: OwnerToken) -> bool {
        if !self.can_take_over {
            return false;
        }
        let db = self.db;
        match db
            .extensions
            .is_extended(owner, id.as_bytes(), self.fetch.lease, db.now)
        {
            Ok(is_extended) => !is_extended,
            // Only takeovers depend on the extensions, so the other messages still run.
            Err(failure) => {
                tracing::error!(error = %failure.0, "cannot take over abandoned messages");
                self.can_take_over = false;
                false
            }
        }
    }
}
