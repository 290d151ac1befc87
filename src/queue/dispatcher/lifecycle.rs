//! A message's life in a dispatcher, from top to bottom.
//!
//! 1. **Fetch.** The store leases a batch of messages, and each waits for a slot.
//! 2. **Run.** The message's handlers are called one at a time. A success is saved as a checkpoint
//!    before the next handler starts. A failure, or the last success, gives a report.
//! 3. **Settle.** The report is stored, and the message is forgotten. Checkpoints and lease
//!    renewals travel in the same batches.
//!
//! Nothing here waits. Each stage has a `next_` method, whose future the event loop spawns, and an
//! `_ended` method, which takes that future's output.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::AbortHandle;
use tokio::time::Instant;
use tracing::{Instrument, warn};

use super::call::{EndedCall, call_handler};
use super::chain::{HandlerChain, Report, Suspicion};
use super::fetch_planner::FetchPlanner;
use super::in_flight::InFlight;
use super::leased_message::{FetchedBatch, LeaseDeadlines, LeasedMessage, Phase, UnsentReport};
use super::settle_planner::{Purpose, Refusal, SettlePlanner};
use super::setup::{Mode, Setup};
use super::store_calls::{self, FetchRequest, Fetched, Settled};
use crate::queue::telemetry::TagPool;
use crate::store::{MessageId, Next, Settlement, StoredMessage, WriteOutcome};

pub(super) struct Lifecycle {
    setup: Arc<Setup>,
    pub(super) in_flight: InFlight,
    pub(super) fetch_planner: FetchPlanner,
    pub(super) settle_planner: SettlePlanner,
    /// Reports whose leases were lost since the latest fetch was sent, perhaps to that very fetch.
    unsent_reports: HashMap<MessageId, UnsentReport>,
    tags: TagPool,
}

impl Lifecycle {
    pub(super) fn new(setup: Arc<Setup>, now: Instant) -> Self {
        Self {
            in_flight: InFlight::new(&setup),
            fetch_planner: FetchPlanner::new(now),
            settle_planner: SettlePlanner::new(setup.options.lease, now),
            unsent_reports: HashMap::new(),
            tags: TagPool::default(),
            setup,
        }
    }
}

/// Stage 1: fetch.
impl Lifecycle {
    /// The fetch to send now, if any. Call it only while no other is under way.
    pub(super) fn next_fetch(
        &mut self,
        now: Instant,
    ) -> Option<impl Future<Output = Fetched> + use<>> {
        let load = self.in_flight.load();
        let tenants = self.in_flight.tenants.as_mut();
        let request = self.fetch_planner.plan(load, tenants, &self.setup, now)?;
        self.unsent_reports.clear();
        Some(store_calls::fetch(self.setup.queue.clone(), request, now))
    }

    pub(super) fn fetch_ended(&mut self, fetched: Fetched) {
        let now = Instant::now();
        let messages = match fetched.answer {
            Ok(messages) => messages,
            Err(error) => {
                let queue = self.setup.queue.name();
                warn!(%error, queue, "could not fetch messages; retrying");
                self.fetch_planner.failed(now);
                if let Some(tenants) = &mut self.in_flight.tenants {
                    tenants.rotation.shrink();
                }
                return;
            }
        };
        self.plan_after_fetch(&fetched.request, &messages, fetched.sent_at);
        if messages.is_empty() {
            return;
        }
        let owner = fetched.request.fetch().owner;
        let batch = FetchedBatch::start(owner, messages.len(), &self.setup, now);
        let lease = LeaseDeadlines::granted(fetched.sent_at, self.setup.options.lease);
        let max_held_per_tenant = match (&fetched.request, &self.in_flight.tenants) {
            // A refill asks for no more than its tenant can use.
            (FetchRequest::Refill(_), _) | (_, None) => usize::MAX,
            (_, Some(tenants)) => self.fetch_planner.max_held_per_tenant(&tenants.rotation),
        };
        for stored in messages {
            let id = stored.id;
            let message = self.take_on(stored, &batch, lease);
            self.in_flight.insert(id, message, max_held_per_tenant);
        }
    }

    fn plan_after_fetch(
        &mut self,
        request: &FetchRequest,
        found: &[StoredMessage],
        sent_at: Instant,
    ) {
        let now = Instant::now();
        let planner = &mut self.fetch_planner;
        match request {
            FetchRequest::Plain(_) => planner.succeeded(found.len(), &self.setup, now),
            FetchRequest::Except(..) => {
                planner.succeeded(found.len(), &self.setup, now);
                planner.rest_after(now - sent_at, found.len(), now);
            }
            FetchRequest::Refill(_) => {
                planner.turn_size.refill_took(now - sent_at);
                if found.is_empty() {
                    // A message of this tenant may have come, and been passed over, meanwhile.
                    planner.expect_work();
                }
            }
        }

        let slot_is_free = self.in_flight.slot_is_free();
        let Some(tenants) = &mut self.in_flight.tenants else {
            return;
        };
        let rotation = &mut tenants.rotation;
        if let Some(tenant) = &request.fetch().tenant {
            rotation.refill_ended(tenant, found.len());
        } else {
            let owners = found.iter().map(|one| one.labels.tenant.as_deref());
            rotation.ordinary_fetch_ended(&Vec::from_iter(owners), planner.turn(), slot_is_free);
        }
    }

    fn take_on(
        &mut self,
        stored: StoredMessage,
        batch: &Arc<FetchedBatch>,
        lease: LeaseDeadlines,
    ) -> LeasedMessage {
        let saved = stored.progress.clone();
        let earlier_report = self.take_unsent_report(&stored);
        let mut chain = HandlerChain::new(stored, batch.owner, &batch.span, &self.setup);
        let phase = match earlier_report.or_else(|| chain.begin(&self.setup)) {
            Some(report) => Phase::Reporting(report),
            None if chain.suspicion == Suspicion::Unsuspected => Phase::Waiting,
            None => Phase::Quarantined,
        };
        let tags = self.tags.tags(chain.message());
        if !self.setup.has_handler_for(chain.message()) {
            self.setup.role.message_unmatched(tags.clone());
        }
        LeasedMessage::new(chain, phase, batch.clone(), lease, saved, tags)
    }

    /// After an outage, a dispatcher can fetch a message whose result it has not yet stored. That
    /// result is stored under the new lease, so the handlers need not run again.
    fn take_unsent_report(&mut self, stored: &StoredMessage) -> Option<Report> {
        let earlier = self.in_flight.remove(stored.id);
        let unsent = match earlier.and_then(LeasedMessage::into_unsent_report) {
            Some(unsent) => unsent,
            None => self.unsent_reports.remove(&stored.id)?,
        };
        (unsent.saved == stored.progress).then_some(unsent.report)
    }
}

/// Stage 2: run.
impl Lifecycle {
    /// The next handler call, if a message is ready for one. Call it only while a slot is free.
    pub(super) fn next_call(
        &mut self,
        now: Instant,
    ) -> Option<impl Future<Output = EndedCall> + use<>> {
        loop {
            let id = self.in_flight.pop_ready()?;
            let Some(message) = self.in_flight.get(id) else {
                continue;
            };
            let Some(chain) = message.chain_if_ready() else {
                continue;
            };
            if message.lease.has_lapsed(now) {
                self.in_flight.hand_back(id);
                continue;
            }
            let (abort, registration) = AbortHandle::new_pair();
            let delivery = chain.delivery(&self.setup);
            let call = call_handler(self.setup.clone(), chain.handler, delivery, registration);
            let call = call.instrument(chain.span.clone());
            self.in_flight.set_phase(id, Phase::Running(abort));
            return Some(call);
        }
    }

    pub(super) fn call_ended(&mut self, call: EndedCall) {
        let Some(message) = self.in_flight.leased_to(call.id, call.owner) else {
            return;
        };
        let Some(chain) = &mut message.chain else {
            return;
        };
        let Some((attempt, advice)) = call.result else {
            self.in_flight.hand_back(call.id);
            return;
        };
        self.setup.role.handler_ended(&attempt, &message.tags);
        let turn_size = &mut self.fetch_planner.turn_size;
        turn_size.call_took(attempt.duration);
        let phase = match chain.record(attempt, advice, &self.setup) {
            Some(report) => {
                turn_size.message_ended();
                Phase::Reporting(report)
            }
            None => Phase::Checkpointing(chain.checkpoint(&self.setup)),
        };
        self.in_flight.advance(call.id, phase);
    }
}

/// Stage 3: settle.
impl Lifecycle {
    /// The batch of writes to send now, if any. Call it only while no other is under way.
    pub(super) fn next_settle(
        &mut self,
        now: Instant,
    ) -> Option<impl Future<Output = Settled> + use<>> {
        let settlements = self.settle_planner.plan(&mut self.in_flight, now);
        if settlements.is_empty() {
            return None;
        }
        Some(store_calls::settle(self.setup.queue.clone(), settlements))
    }

    pub(super) fn settle_ended(&mut self, settled: Settled, mode: Mode) {
        let now = Instant::now();
        let queue = self.setup.queue.name();
        let refusal = self.settle_planner.judge(&settled, queue, now);
        let purposes = self.settle_planner.take_purposes();
        // A call that failed has no outcomes, so all of its writes count as refused.
        let mut outcomes = settled.answer.unwrap_or_default().into_iter();
        for (settlement, purpose) in settled.settlements.into_iter().zip(purposes) {
            match outcomes.next() {
                Some(WriteOutcome::Applied) => {
                    self.plan_fetch_after(&settlement, &purpose, now);
                    self.write_applied(settlement, purpose);
                }
                Some(WriteOutcome::Lost) => {
                    // An earlier try of this write may have been applied, and its reply lost.
                    self.plan_fetch_after(&settlement, &purpose, now);
                    self.lease_lost(&settlement);
                }
                Some(_) => self.write_refused(&settlement, &purpose, Refusal::Locked, mode),
                None => self.write_refused(&settlement, &purpose, refusal, mode),
            }
        }
        self.settle_planner.schedule_retry(now);
    }

    /// A stored report makes a retry due, or may let the entity's next message run.
    fn plan_fetch_after(&mut self, settlement: &Settlement, purpose: &Purpose, now: Instant) {
        let Purpose::Report { has_entity, .. } = purpose else {
            return;
        };
        if let Next::Retry { delay } = settlement.next {
            self.fetch_planner.expect_work_in(delay, now);
        } else if *has_entity {
            self.fetch_planner.expect_work();
        }
    }

    fn write_applied(&mut self, settlement: Settlement, purpose: Purpose) {
        let id = settlement.id;
        let message = self.in_flight.leased_to(id, settlement.owner);
        if let Purpose::Report { metric_tags, .. } = purpose {
            if let Some(tags) = metric_tags {
                self.setup.role.message_settled(tags, settlement.next);
            }
            if message.is_some() {
                self.in_flight.remove(id);
            }
            return;
        }
        let Some(message) = message else {
            return;
        };
        message.lease = self.settle_planner.renewed_lease();
        if let Some(progress) = settlement.progress {
            message.saved = progress;
        }
        match (&message.phase, purpose) {
            (Phase::Checkpointing(_), Purpose::Checkpoint) => self.in_flight.resume(id),
            (Phase::Reporting(_), _) => self.in_flight.mark_unsettled(id),
            _ => {}
        }
    }

    fn lease_lost(&mut self, settlement: &Settlement) {
        let id = settlement.id;
        if self.in_flight.leased_to(id, settlement.owner).is_none() {
            return;
        }
        warn!(%id, "a message is no longer leased to this dispatcher");
        let message = self.in_flight.remove(id);
        if let Some(unsent) = message.and_then(LeasedMessage::into_unsent_report) {
            self.unsent_reports.insert(id, unsent);
        }
    }

    fn write_refused(
        &mut self,
        settlement: &Settlement,
        purpose: &Purpose,
        refusal: Refusal,
        mode: Mode,
    ) {
        let id = settlement.id;
        let Some(message) = self.in_flight.leased_to(id, settlement.owner) else {
            return;
        };
        // No fetch can take a row that the handler's own transaction has locked, so that lock is
        // as good as a renewal.
        if refusal == Refusal::Locked && message.may_be_locked_by_its_handler() {
            message.lease.trusted_until = self.settle_planner.renewed_lease().trusted_until;
        }
        if matches!(purpose, Purpose::Report { .. }) && refusal != Refusal::BatchRejected {
            // Renewals for a report that the store rejects would keep a drain from ever ending.
            message.report_refused = mode == Mode::Run || refusal != Refusal::Rejected;
            let give_up = match mode {
                Mode::Run | Mode::Pause => false,
                Mode::Drain => message.lease.has_lapsed(Instant::now()),
                Mode::Cancel => true,
            };
            if give_up {
                warn!(%id, "stopped without settling a message, which will be fetched again");
                self.in_flight.remove(id);
                return;
            }
        }
        self.settle_planner.retry_later(id, message, refusal);
        if matches!(purpose, Purpose::Report { .. }) && refusal == Refusal::Rejected {
            self.in_flight.quarantine.dismiss(id);
        }
    }
}
