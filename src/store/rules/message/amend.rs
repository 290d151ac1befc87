//! An operator's changes to a message that no live dispatcher holds.

use super::lane::{self, Lane};
use super::row::{MessageRow, MessageWrite, Stage};
use crate::store::rules::Time;
use crate::store::{Amendment, Change, MessageState};

/// The rule of [`QueueStore::amend`](crate::store::QueueStore::amend). The amendment is applied if
/// the write [changes anything](MessageWrite::changes_anything).
///
/// `lane` is the one with which the message was first stored.
pub fn amend(mut row: MessageRow, amendment: &Amendment, lane: Lane, now: Time) -> MessageWrite {
    let state = row.stage.state();
    if state != amendment.expected_state || row.progress.history != amendment.expected_history {
        return MessageWrite::None;
    }
    row.progress.history = amendment.history.clone();
    match &amendment.change {
        Change::Revive => revive(row, lane, now),
        Change::Discard => discard(row.stage),
        Change::Replay { rerun, .. } if state == MessageState::Processed => {
            row.committed.retain(|handler| !rerun.contains(handler));
            start_again(row, lane, now)
        }
        Change::RunNow => run_now(row, now),
        Change::Reclaim => reclaim(row, now),
        Change::Cancel { retention }
            if matches!(state, MessageState::Pending | MessageState::Dead) =>
        {
            let expires_at = now.after(*retention);
            row.stage = Stage::Processed { expires_at };
            MessageWrite::Put(row)
        }
        Change::Erase if state == MessageState::Processed => MessageWrite::Erase(row),
        Change::Replay { .. } | Change::Cancel { .. } | Change::Erase => MessageWrite::None,
    }
}

/// The rule of [`QueueStore::revive`](crate::store::QueueStore::revive).
pub fn revive(row: MessageRow, lane: Lane, now: Time) -> MessageWrite {
    match row.stage {
        Stage::Dead { .. } => start_again(row, lane, now),
        _ => MessageWrite::None,
    }
}

/// The rule of [`QueueStore::discard`](crate::store::QueueStore::discard). It takes only the
/// stage, since the rest of the row may be damaged.
pub fn discard(stage: Stage) -> MessageWrite {
    match stage {
        Stage::Dead { .. } => MessageWrite::Delete,
        _ => MessageWrite::None,
    }
}

/// Makes a message pending, with a full set of tries.
fn start_again(mut row: MessageRow, lane: Lane, now: Time) -> MessageWrite {
    row.stage = if row.stage.is_head() {
        lane::promote(now)
    } else {
        lane::join(lane, now)
    };
    row.progress.attempts = 0;
    row.recoveries = 0;
    MessageWrite::Put(row)
}

/// A retry that is overdue keeps its place in the order of fetching.
fn run_now(mut row: MessageRow, now: Time) -> MessageWrite {
    let Some(due) = row.stage.retry_at() else {
        return MessageWrite::None;
    };
    row.stage = Stage::Retrying { due: due.min(now) };
    MessageWrite::Put(row)
}

fn reclaim(mut row: MessageRow, now: Time) -> MessageWrite {
    if !matches!(row.stage, Stage::Running { lease_ends, .. } if lease_ends <= now) {
        return MessageWrite::None;
    }
    row.stage = Stage::Retrying { due: now };
    row.recoveries = row.recoveries.saturating_add(1);
    MessageWrite::Put(row)
}
