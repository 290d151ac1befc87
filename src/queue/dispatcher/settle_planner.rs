//! Which renewals, checkpoints and reports go in the next call to `settle`.
//!
//! There is no timer: a batch is whatever gathered while the last one was under way. Only one batch
//! is sent at a time, so a message's writes reach the store in order.
//!
//! If the store rejects a batch, its halves are sent apart, and so on until the write at fault is
//! alone. That one is repeated by itself. Such calls take turns with the ordinary batches.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::in_flight::InFlight;
use super::leased_message::{LeaseDeadlines, LeasedMessage, Phase, UnsettledIds};
use super::reminder::Reminder;
use super::store_calls::Settled;
use crate::delays::Delays;
use crate::queue::telemetry::Tags;
use crate::store::{MessageId, Next, Settlement, StoreErrorKind};

const FIRST_BACKOFF: Duration = Duration::from_millis(2);
const MAX_BACKOFF_AFTER_REJECTION: Duration = Duration::from_secs(1);

/// What a settlement was sent for.
///
/// It is kept apart from the [`LeasedMessage`], which a fetch may replace before the answer comes.
pub(super) enum Purpose {
    Renewal,
    Checkpoint,
    Report {
        /// Absent if the metrics leave this report out.
        metric_tags: Option<Tags>,
        has_entity: bool,
    },
}

/// Why a write was not applied, though its lease was not lost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Refusal {
    /// Its row is locked.
    Locked,
    /// The call failed, for a reason that has nothing to do with the writes in it.
    Unanswered,
    /// The store rejected several writes together, perhaps because of one.
    BatchRejected,
    /// The store rejected this write, which was sent alone.
    Rejected,
}

pub(super) struct SettlePlanner {
    lease_length: Duration,
    /// One for each settlement in the batch that is under way.
    purposes: Vec<Purpose>,
    sent_at: Instant,
    /// The writes to send again in an ordinary batch.
    refused: Retries,
    /// The writes to send again each by itself.
    rejected: Retries,
    /// The writes of the batch that has just been rejected.
    to_halve: UnsettledIds,
    /// The groups of writes that are due, and need a call each.
    apart: VecDeque<Vec<MessageId>>,
    last_call_was_apart: bool,
    last_call_failed: bool,
    rejection_reminder: Reminder,
}

impl SettlePlanner {
    pub(super) fn new(lease_length: Duration, now: Instant) -> Self {
        Self {
            lease_length,
            purposes: Vec::new(),
            sent_at: now,
            refused: Retries::new(LeaseDeadlines::check_interval(lease_length)),
            // Often enough for a renewal to go between two tries.
            rejected: Retries::new(MAX_BACKOFF_AFTER_REJECTION.min(lease_length / 5)),
            to_halve: UnsettledIds::default(),
            apart: VecDeque::new(),
            last_call_was_apart: false,
            last_call_failed: false,
            rejection_reminder: Reminder::default(),
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let deadlines = [self.refused.due_at, self.rejected.due_at];
        deadlines.into_iter().flatten().min()
    }

    /// The batch to send now, which may be empty. Call it only while no other is under way.
    pub(super) fn plan(&mut self, in_flight: &mut InFlight, now: Instant) -> Vec<Settlement> {
        self.sent_at = now;
        let rejected = self.rejected.take_if_due(now);
        self.apart.extend(rejected.into_iter().map(|id| vec![id]));
        let mut settlements = Vec::new();
        if !self.last_call_was_apart {
            settlements = self.plan_apart(in_flight, now);
        }
        if settlements.is_empty() {
            settlements = self.plan_ordinary(in_flight, now);
        }
        if settlements.is_empty() {
            settlements = self.plan_apart(in_flight, now);
        }
        settlements
    }

    fn plan_ordinary(&mut self, in_flight: &mut InFlight, now: Instant) -> Vec<Settlement> {
        self.last_call_was_apart = false;
        let mut ids = in_flight.take_unsettled();
        ids.extend(self.refused.take_if_due(now));
        self.writes_for(ids, in_flight, now)
    }

    fn plan_apart(&mut self, in_flight: &mut InFlight, now: Instant) -> Vec<Settlement> {
        while let Some(ids) = self.apart.pop_front() {
            let settlements = self.writes_for(ids, in_flight, now);
            if !settlements.is_empty() {
                self.last_call_was_apart = true;
                return settlements;
            }
        }
        Vec::new()
    }

    fn writes_for(
        &mut self,
        ids: Vec<MessageId>,
        in_flight: &mut InFlight,
        now: Instant,
    ) -> Vec<Settlement> {
        let mut settlements = Vec::with_capacity(ids.len());
        for id in ids {
            let Some(message) = in_flight.get_mut(id) else {
                continue;
            };
            // An id can be listed twice if its message was fetched again. The flag skips the
            // second.
            if !message.awaits_settle {
                continue;
            }
            message.awaits_settle = false;
            if let Some((settlement, purpose)) = self.next_write(id, message, now) {
                settlements.push(settlement);
                self.purposes.push(purpose);
            }
            message.report_refused = false;
        }
        settlements
    }

    fn next_write(
        &self,
        id: MessageId,
        message: &LeasedMessage,
        now: Instant,
    ) -> Option<(Settlement, Purpose)> {
        let write = |next, progress| Settlement::new(id, message.batch.owner, next, progress);
        let renew = Next::Renew {
            lease: self.lease_length,
        };
        let needs_renewal = message.lease.needs_renewal(now);
        match &message.phase {
            // What blocks a report, such as a locked lane, may not block a renewal. So the two
            // alternate.
            Phase::Reporting(_) if message.report_refused && needs_renewal => {
                Some((write(renew, None), Purpose::Renewal))
            }
            Phase::Reporting(report) => {
                let purpose = Purpose::Report {
                    metric_tags: report.counted.then(|| message.tags.clone()),
                    has_entity: message.has_entity,
                };
                Some((write(report.next, report.progress.clone()), purpose))
            }
            Phase::Checkpointing(progress) => {
                Some((write(renew, Some(progress.clone())), Purpose::Checkpoint))
            }
            _ if needs_renewal => Some((write(renew, None), Purpose::Renewal)),
            _ => None,
        }
    }

    /// Logs how a call failed, and says what that means for the writes that have no outcome.
    pub(super) fn judge(&mut self, settled: &Settled, queue: &str, now: Instant) -> Refusal {
        use StoreErrorKind::{Corrupt, Rejected};
        let Err(error) = &settled.answer else {
            self.last_call_failed = false;
            return Refusal::Unanswered;
        };
        if !matches!(error.kind(), Rejected | Corrupt) {
            if !self.last_call_failed {
                tracing::warn!(%error, queue, "could not settle messages; retrying");
            }
            self.last_call_failed = true;
            return Refusal::Unanswered;
        }
        let [Settlement { id, .. }] = settled.settlements.as_slice() else {
            return Refusal::BatchRejected;
        };
        if self.rejection_reminder.is_due(now) {
            tracing::error!(%error, queue, %id, "the store rejects a message's write; retrying");
        }
        Refusal::Rejected
    }

    /// The purposes of the batch that has just been answered, in its order.
    pub(super) fn take_purposes(&mut self) -> Vec<Purpose> {
        std::mem::take(&mut self.purposes)
    }

    /// The lease of a message that the latest batch renewed.
    pub(super) fn renewed_lease(&self) -> LeaseDeadlines {
        LeaseDeadlines::granted(self.sent_at, self.lease_length)
    }

    pub(super) fn retry_later(
        &mut self,
        id: MessageId,
        message: &mut LeasedMessage,
        refusal: Refusal,
    ) {
        let list = match refusal {
            Refusal::Locked | Refusal::Unanswered => &mut self.refused.ids,
            Refusal::BatchRejected => &mut self.to_halve,
            Refusal::Rejected => &mut self.rejected.ids,
        };
        list.push_once(id, message);
    }

    /// Decides when the writes that were given to [`retry_later`](Self::retry_later) go again.
    pub(super) fn schedule_retry(&mut self, now: Instant) {
        let mut first_half = self.to_halve.take();
        if !first_half.is_empty() {
            // They go first, so that the fault is narrowed down, and logged, in a few calls.
            self.apart
                .push_front(first_half.split_off(first_half.len() / 2));
            self.apart.push_front(first_half);
        }
        self.refused.schedule(now);
        if self.apart.is_empty() || !self.rejected.ids.is_empty() {
            self.rejected.schedule(now);
        }
    }
}

/// Writes that wait to be sent again, for longer each time.
struct Retries {
    ids: UnsettledIds,
    due_at: Option<Instant>,
    backoff: Delays,
}

impl Retries {
    fn new(max_backoff: Duration) -> Self {
        Self {
            ids: UnsettledIds::default(),
            due_at: None,
            backoff: Delays::doubling(FIRST_BACKOFF, max_backoff),
        }
    }

    /// Sets the time of the next try. With nothing left to try, the backoff starts afresh.
    fn schedule(&mut self, now: Instant) {
        if self.ids.is_empty() {
            self.backoff.reset();
        } else if self.due_at.is_none() {
            self.due_at = Some(now + self.backoff.next_delay());
        }
    }

    fn take_if_due(&mut self, now: Instant) -> Vec<MessageId> {
        match self.due_at.take_if(|due_at| *due_at <= now) {
            Some(_) => self.ids.take(),
            None => Vec::new(),
        }
    }
}
