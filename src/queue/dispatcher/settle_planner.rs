//! Which renewals, checkpoints and reports go in the next call to `settle`.
//!
//! There is no timer: a batch is whatever gathered while the last one was under way. Only one batch
//! is sent at a time, so a message's writes reach the store in order.

use std::time::Duration;

use tokio::time::Instant;

use super::in_flight::InFlight;
use super::leased_message::{LeaseDeadlines, LeasedMessage, Phase, UnsettledIds};
use crate::delays::Delays;
use crate::queue::telemetry::Tags;
use crate::store::{MessageId, Next, Settlement, StoreError};

const FIRST_BACKOFF: Duration = Duration::from_millis(2);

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

pub(super) struct SettlePlanner {
    lease_length: Duration,
    /// One for each settlement in the batch that is under way.
    purposes: Vec<Purpose>,
    sent_at: Instant,
    /// The messages whose writes the store refused, to send again at `retry_at`.
    refused: UnsettledIds,
    retry_at: Option<Instant>,
    backoff: Delays,
    last_call_failed: bool,
}

impl SettlePlanner {
    pub(super) fn new(lease_length: Duration, now: Instant) -> Self {
        Self {
            lease_length,
            purposes: Vec::new(),
            sent_at: now,
            refused: UnsettledIds::default(),
            retry_at: None,
            backoff: Delays::doubling(FIRST_BACKOFF, LeaseDeadlines::check_interval(lease_length)),
            last_call_failed: false,
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.retry_at
    }

    /// The batch to send now, which may be empty. Call it only while no other is under way.
    pub(super) fn plan(&mut self, in_flight: &mut InFlight, now: Instant) -> Vec<Settlement> {
        let mut ids = in_flight.take_unsettled();
        if self.retry_at.is_some_and(|retry_at| retry_at <= now) {
            self.retry_at = None;
            self.refused.move_to(&mut ids);
        }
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
        self.sent_at = now;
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

    /// Takes note of how a call ended. Of a run of failures, only the first is logged.
    pub(super) fn log_first_failure(&mut self, error: Option<&StoreError>, queue: &str) {
        if let Some(error) = error
            && !self.last_call_failed
        {
            tracing::warn!(%error, queue, "could not settle messages; retrying");
        }
        self.last_call_failed = error.is_some();
    }

    /// The purposes of the batch that has just been answered, in its order.
    pub(super) fn take_purposes(&mut self) -> Vec<Purpose> {
        std::mem::take(&mut self.purposes)
    }

    /// The lease of a message that the latest batch renewed.
    pub(super) fn renewed_lease(&self) -> LeaseDeadlines {
        LeaseDeadlines::granted(self.sent_at, self.lease_length)
    }

    pub(super) fn retry_later(&mut self, id: MessageId, message: &mut LeasedMessage) {
        self.refused.push_once(id, message);
    }

    /// Sets the time at which the refused writes are sent again.
    pub(super) fn schedule_retry(&mut self, now: Instant) {
        if self.refused.is_empty() {
            self.backoff.reset();
        } else if self.retry_at.is_none() {
            self.retry_at = Some(now + self.backoff.next_delay());
        }
    }
}
