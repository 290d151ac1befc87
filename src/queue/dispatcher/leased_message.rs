//! One leased message, as its dispatcher tracks it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::AbortHandle;
use tokio::time::Instant;
use tracing::Span;

use super::chain::{HandlerChain, Report, Suspicion};
use super::setup::Setup;
use crate::queue::telemetry::{Role, Tags};
use crate::store::{MessageId, OwnerToken, Progress};

pub(super) struct LeasedMessage {
    pub(super) batch: Arc<FetchedBatch>,
    pub(super) phase: Phase,
    /// Dropped once there is a report, to free the payload.
    pub(super) chain: Option<HandlerChain>,
    pub(super) lease: LeaseDeadlines,
    /// The progress that the store is known to have.
    pub(super) saved: Progress,
    pub(super) tags: Tags,
    /// Its tenant, if tenants' shares are limited.
    pub(super) limited_tenant: Option<Arc<str>>,
    /// When it began to wait for a slot, if tenants' shares are limited.
    pub(super) active_since: Option<Instant>,
    /// Whether another message may be waiting for this one to end.
    pub(super) has_entity: bool,
    /// Whether its id is in an [`UnsettledIds`].
    pub(super) awaits_settle: bool,
    /// Whether the store refused its report at the last try.
    pub(super) report_refused: bool,
}

impl LeasedMessage {
    pub(super) fn new(
        chain: HandlerChain,
        phase: Phase,
        batch: Arc<FetchedBatch>,
        lease: LeaseDeadlines,
        saved: Progress,
        tags: Tags,
    ) -> Self {
        Self {
            batch,
            phase,
            has_entity: chain.message().entity().is_some(),
            chain: Some(chain),
            lease,
            saved,
            tags,
            limited_tenant: None,
            active_since: None,
            awaits_settle: false,
            report_refused: false,
        }
    }

    pub(super) fn payload_bytes(&self) -> usize {
        match &self.chain {
            Some(chain) => chain.message().payload().len(),
            None => 0,
        }
    }

    /// Its handlers, if the next of them needs only a slot to start.
    pub(super) fn chain_if_ready(&self) -> Option<&HandlerChain> {
        match self.phase {
            Phase::Waiting | Phase::Resuming => self.chain.as_ref(),
            _ => None,
        }
    }

    /// How it counts against its tenant's share, if it does.
    pub(super) fn share_use(&self) -> Option<ShareUse> {
        let suspicion = self.chain.as_ref()?.suspicion;
        match self.phase {
            Phase::Waiting | Phase::Running(_) | Phase::Resuming => Some(ShareUse::Slot),
            // A suspect's checkpoint says that its handler has begun, so it must not wait long.
            Phase::Checkpointing(_) if suspicion != Suspicion::Unsuspected => Some(ShareUse::Slot),
            Phase::Checkpointing(_) => Some(ShareUse::BetweenHandlers),
            Phase::Parked => Some(ShareUse::Parked),
            Phase::ParkedMidway => Some(ShareUse::ParkedMidway),
            Phase::Quarantined | Phase::Reporting(_) => None,
        }
    }

    /// Whether a handler is running and has written to the message's row in its own transaction.
    pub(super) fn may_be_locked_by_its_handler(&self) -> bool {
        match (&self.phase, &self.chain) {
            (Phase::Running(_), Some(chain)) => chain.handler_has_locked_row(),
            _ => false,
        }
    }

    /// What its handlers have done that is not yet stored.
    pub(super) fn into_unsent_report(self) -> Option<UnsentReport> {
        let report = match self.phase {
            Phase::Reporting(report) if report.counted || report.progress.is_some() => report,
            Phase::Checkpointing(_) => self.chain?.hand_back(),
            _ => return None,
        };
        Some(UnsentReport {
            saved: self.saved,
            report,
        })
    }
}

pub(super) enum Phase {
    /// Not started, and waiting for a slot.
    Waiting,
    /// Not started. It is a suspected poison message, and only so many of those run together.
    Quarantined,
    /// Not started, because its tenant has its full share of the slots.
    Parked,
    /// A handler is running.
    Running(AbortHandle),
    /// Its next handler may start once this progress is stored.
    Checkpointing(Progress),
    /// Its checkpoint is stored, but its tenant has its full share of the slots.
    ParkedMidway,
    /// Its checkpoint is stored, and it is waiting for a slot.
    Resuming,
    /// All that is left is to store this report.
    Reporting(Report),
}

impl Phase {
    /// Whether the message has a slot, or will soon need one.
    pub(super) fn is_active(&self) -> bool {
        !matches!(
            self,
            Self::Quarantined | Self::Parked | Self::ParkedMidway | Self::Reporting(_)
        )
    }

    /// Whether the message is in the middle of its handlers.
    pub(super) fn is_started(&self) -> bool {
        matches!(
            self,
            Self::Running(_) | Self::Checkpointing(_) | Self::ParkedMidway | Self::Resuming
        )
    }

    pub(super) fn is_unstarted(&self) -> bool {
        matches!(self, Self::Waiting | Self::Quarantined | Self::Parked)
    }
}

/// What a leased message takes of its tenant's share.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ShareUse {
    /// It has a slot or is waiting for one. Only these count against the limit.
    Slot,
    /// It waits for the store. If it kept its slot, each commit could move only a few messages.
    BetweenHandlers,
    Parked,
    ParkedMidway,
}

pub(super) struct UnsentReport {
    /// The report is valid only while the store still has this progress.
    pub(super) saved: Progress,
    pub(super) report: Report,
}

/// A list of the messages that have a write to send.
#[derive(Default)]
pub(super) struct UnsettledIds(Vec<MessageId>);

impl UnsettledIds {
    /// Adds the message, unless it is already in this list or another.
    pub(super) fn push_once(&mut self, id: MessageId, message: &mut LeasedMessage) {
        if !message.awaits_settle {
            message.awaits_settle = true;
            self.0.push(id);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn take(&mut self) -> Vec<MessageId> {
        std::mem::take(&mut self.0)
    }
}

/// What the messages of one fetch share. It is dropped with the last of them.
pub(super) struct FetchedBatch {
    pub(super) owner: OwnerToken,
    pub(super) span: Span,
    pub(super) arrived_at: Instant,
    role: &'static Role,
}

impl FetchedBatch {
    pub(super) fn start(owner: OwnerToken, size: usize, setup: &Setup, now: Instant) -> Arc<Self> {
        setup.role.batch_fetched(size);
        Arc::new(Self {
            owner,
            span: (setup.role.batch_span)(size, &setup.instance_id),
            arrived_at: now,
            role: setup.role,
        })
    }
}

impl Drop for FetchedBatch {
    fn drop(&mut self) {
        self.role.batch_ended(self.arrived_at.elapsed());
    }
}

/// When to renew a lease and when to stop relying on it, by this process's clock.
#[derive(Clone, Copy)]
pub(super) struct LeaseDeadlines {
    renew_at: Instant,
    pub(super) trusted_until: Instant,
}

impl LeaseDeadlines {
    /// Counts from when the request was sent, which is earlier than the store starts counting.
    ///
    /// The last tenth is the margin in which to notice and cancel, before another dispatcher can
    /// take over.
    pub(super) fn granted(sent_at: Instant, length: Duration) -> Self {
        Self {
            renew_at: sent_at + length / 3,
            trusted_until: sent_at + length - length / 10,
        }
    }

    /// How often leases are checked: at least twice within the margin.
    pub(super) fn check_interval(length: Duration) -> Duration {
        (length / 20).min(Duration::from_millis(250))
    }

    pub(super) fn needs_renewal(&self, now: Instant) -> bool {
        self.renew_at <= now
    }

    pub(super) fn has_lapsed(&self, now: Instant) -> bool {
        self.trusted_until <= now
    }
}
