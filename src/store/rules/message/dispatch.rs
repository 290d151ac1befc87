//! A message's way from its arrival to its settlement.

use super::amend::revive;
use super::lane::{self, Lane};
use super::row::{MessageRow, MessageWrite, Stage};
use crate::store::rules::Time;
use crate::store::{
    EnqueueOutcome, Fetch, HandlerSuccess, Next, Progress, Settlement, WriteOutcome,
};

/// The row of a message whose id is new.
pub fn admit(lane: Lane, now: Time) -> MessageRow {
    MessageRow {
        stage: lane::join(lane, now),
        progress: Progress::default(),
        recoveries: 0,
        committed: Vec::new(),
    }
}

/// The rule of [`QueueStore::enqueue`](crate::store::QueueStore::enqueue) for an id that is known.
/// In a user's transaction, a known id changes nothing instead.
///
/// `lane` is the one with which the message was first stored.
pub fn redeliver(row: MessageRow, lane: Lane, now: Time) -> (MessageWrite, EnqueueOutcome) {
    match revive(row, lane, now) {
        MessageWrite::None => (MessageWrite::None, EnqueueOutcome::Duplicate),
        revival => (revival, EnqueueOutcome::Revived),
    }
}

/// Whether a fetch that has taken this many messages, and bytes of payload, may take another.
pub fn has_room(fetch: &Fetch, messages: usize, bytes: usize) -> bool {
    messages < fetch.limit && bytes < fetch.max_bytes
}

/// The row of a message that `fetch` takes, or `None` if it cannot run now.
pub fn lease(mut row: MessageRow, fetch: &Fetch, now: Time) -> Option<MessageRow> {
    if now < row.stage.ready_at()? {
        return None;
    }
    if let Stage::Running { .. } = row.stage {
        row.recoveries = row.recoveries.saturating_add(1);
    }
    row.stage = Stage::Running {
        owner: fetch.owner,
        lease_ends: now.after(fetch.lease),
    };
    Some(row)
}

/// The rule of [`QueueStore::settle`](crate::store::QueueStore::settle).
pub fn settle(
    mut row: MessageRow,
    settlement: &Settlement,
    now: Time,
) -> (MessageWrite, WriteOutcome) {
    let owner = settlement.owner;
    if !row.stage.is_owned_by(owner) {
        return (MessageWrite::None, WriteOutcome::Lost);
    }
    row.stage = match settlement.next {
        Next::Renew { lease } => Stage::Running {
            owner,
            lease_ends: now.after(lease),
        },
        Next::Retry { delay } => Stage::Retrying {
            due: now.after(delay),
        },
        Next::Processed { retention } => Stage::Processed {
            expires_at: now.after(retention),
        },
        Next::Dead { hold_lane } => Stage::Dead {
            holds_lane: hold_lane,
        },
    };
    if let Some(progress) = &settlement.progress {
        row.progress = progress.clone();
    }
    (MessageWrite::Put(row), WriteOutcome::Applied)
}

/// The rule of a [`HandlerSuccess`]. One that is recorded already gives `Finished`.
pub fn mark_handled(mut row: MessageRow, success: &HandlerSuccess) -> (MessageWrite, WriteOutcome) {
    if !row.stage.is_owned_by(success.owner) {
        return (MessageWrite::None, WriteOutcome::Lost);
    }
    if row.committed.contains(&success.handler) {
        return (MessageWrite::None, WriteOutcome::Finished);
    }
    row.committed.push(success.handler.clone());
    (MessageWrite::Put(row), WriteOutcome::Applied)
}
