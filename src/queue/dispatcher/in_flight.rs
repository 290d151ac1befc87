//! The messages that a dispatcher has leased, and the order in which they run.
//!
//! The lists hold only ids, and an id stays in its list when the message changes phase. So whoever
//! takes an id from a list checks the message's phase.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::chain::Report;
use super::leased_message::{LeasedMessage, Phase, UnsettledIds};
use super::setup::{Mode, Setup};
use super::tenants::TenantShares;
use crate::store::{MessageId, OwnerToken};

/// A message that has not started after this long goes back to the queue, where another instance
/// may be free.
const MAX_WAIT_FOR_SLOT: Duration = Duration::from_secs(2);

/// How busy the dispatcher is.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    pub(super) leased: usize,
    /// The messages that have a slot or are waiting for one.
    pub(super) active: usize,
    pub(super) payload_bytes: usize,
    /// How many messages have been run to an end since the dispatcher started.
    pub(super) finished: u64,
}

/// The one suspected poison message that is out of quarantine.
#[derive(Clone, Copy)]
struct ActiveSuspect {
    id: MessageId,
    owner: OwnerToken,
    /// Whether a crash would make it a dead letter. No other message starts then, since that one
    /// might cause the crash.
    on_last_try: bool,
}

#[derive(Default)]
pub(super) struct InFlight {
    messages: HashMap<MessageId, LeasedMessage>,
    /// The messages with a write for the next settle.
    unsettled: UnsettledIds,
    resuming: VecDeque<MessageId>,
    waiting: VecDeque<MessageId>,
    quarantined: VecDeque<MessageId>,
    /// Kept until the suspect is settled. Otherwise the next suspect could crash the process while
    /// this one's try is still recorded as interrupted.
    suspect: Option<ActiveSuspect>,
    load: Load,
    /// Present if tenants' shares are limited.
    pub(super) tenants: Option<TenantShares>,
}

impl InFlight {
    pub(super) fn new(setup: &Setup) -> Self {
        let options = &setup.options;
        let limit = options.max_per_tenant;
        Self {
            tenants: limit.map(|limit| TenantShares::new(limit, options.batch_size)),
            ..Self::default()
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    pub(super) fn load(&self) -> Load {
        Load {
            leased: self.messages.len(),
            ..self.load
        }
    }

    pub(super) fn get(&self, id: MessageId) -> Option<&LeasedMessage> {
        self.messages.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: MessageId) -> Option<&mut LeasedMessage> {
        self.messages.get_mut(&id)
    }

    /// The message, unless it has been removed or fetched again since `owner` leased it.
    pub(super) fn leased_to(
        &mut self,
        id: MessageId,
        owner: OwnerToken,
    ) -> Option<&mut LeasedMessage> {
        self.get_mut(id)
            .filter(|message| message.batch.owner == owner)
    }

    /// Adds a newly fetched message. If its tenant has its full share, it is parked or handed back.
    pub(super) fn insert(&mut self, id: MessageId, mut message: LeasedMessage) {
        self.load.payload_bytes += message.payload_bytes();
        self.load.finished += u64::from(matches!(message.phase, Phase::Reporting(_)));
        if let Some(tenants) = &mut self.tenants
            && let Some(chain) = &message.chain
            && let Some(tenant) = chain.message().tenant()
        {
            let tenant = tenant.into();
            match message.phase {
                Phase::Waiting => message.phase = tenants.admit(&tenant),
                Phase::Reporting(_) => tenants.count_finished(&tenant),
                _ => {}
            }
            message.limited_tenant = Some(tenant);
        }
        self.messages.insert(id, message);
        self.enter_phase(id);
    }

    /// Forgets a message, and cancels its handler if one is running.
    pub(super) fn remove(&mut self, id: MessageId) -> Option<LeasedMessage> {
        self.leave_phase(id);
        let message = self.messages.remove(&id)?;
        self.load.payload_bytes -= message.payload_bytes();
        if let Phase::Running(call) = &message.phase {
            call.abort();
        }
        Some(message)
    }

    /// As [`set_phase`](Self::set_phase), and counts a message that now has a report as finished.
    pub(super) fn advance(&mut self, id: MessageId, phase: Phase) {
        if matches!(phase, Phase::Reporting(_)) {
            self.load.finished += 1;
            if let Some(tenants) = &mut self.tenants
                && let Some(message) = self.messages.get(&id)
                && let Some(tenant) = &message.limited_tenant
            {
                tenants.count_finished(tenant);
            }
        }
        self.set_phase(id, phase);
    }

    pub(super) fn set_phase(&mut self, id: MessageId, phase: Phase) {
        self.leave_phase(id);
        if let Some(message) = self.messages.get_mut(&id) {
            message.phase = phase;
        }
        self.enter_phase(id);
    }

    /// Counts a message in its phase, and puts it in that phase's list.
    fn enter_phase(&mut self, id: MessageId) {
        let Some(message) = self.messages.get_mut(&id) else {
            return;
        };
        self.load.active += usize::from(message.phase.is_active());
        if let Some(tenants) = &mut self.tenants
            && let Some(tenant) = &message.limited_tenant
        {
            tenants.enter(tenant, id, &message.phase);
        }
        match message.phase {
            Phase::Waiting => self.waiting.push_back(id),
            Phase::Quarantined => self.quarantined.push_back(id),
            Phase::Resuming => self.resuming.push_back(id),
            Phase::Running(_) | Phase::Parked => {}
            Phase::Checkpointing(_) => self.unsettled.push_once(id, message),
            Phase::Reporting(_) => {
                self.load.payload_bytes -= message.payload_bytes();
                message.chain = None;
                self.unsettled.push_once(id, message);
            }
        }
    }

    /// Takes back what [`enter_phase`](Self::enter_phase) counted.
    fn leave_phase(&mut self, id: MessageId) {
        let Some(message) = self.messages.get(&id) else {
            return;
        };
        self.load.active -= usize::from(message.phase.is_active());
        if let Some(tenants) = &mut self.tenants
            && let Some(tenant) = &message.limited_tenant
        {
            tenants.leave(tenant, &message.phase);
        }
    }

    /// Returns a message to the queue with no try used. It does not count as finished.
    pub(super) fn hand_back(&mut self, id: MessageId) {
        let Some(message) = self.messages.get(&id) else {
            return;
        };
        let report = match &message.chain {
            None => return,
            Some(_) if message.phase.is_unstarted() => Report::UNTOUCHED,
            Some(chain) => chain.hand_back(),
        };
        self.set_phase(id, Phase::Reporting(report));
    }

    pub(super) fn mark_unsettled(&mut self, id: MessageId) {
        if let Some(message) = self.messages.get_mut(&id) {
            self.unsettled.push_once(id, message);
        }
    }

    pub(super) fn take_unsettled(&mut self) -> Vec<MessageId> {
        self.unsettled.take()
    }

    /// The next id to give a slot to. Messages that have started go before those that have not.
    pub(super) fn pop_ready(&mut self) -> Option<MessageId> {
        if !self.resuming.is_empty() {
            return self.resuming.pop_front();
        }
        if self.suspect.is_some_and(|suspect| suspect.on_last_try) {
            return None;
        }
        self.waiting.pop_front()
    }

    /// Takes the next suspected poison message out of quarantine, once the last one is settled.
    pub(super) fn start_next_suspect(&mut self, setup: &Setup) {
        if let Some(suspect) = self.suspect
            && self.leased_to(suspect.id, suspect.owner).is_some()
        {
            return;
        }
        self.suspect = None;
        for _ in 0..self.quarantined.len() {
            let Some(id) = self.quarantined.pop_front() else {
                return;
            };
            let Some(message) = self.messages.get(&id) else {
                continue;
            };
            if let Some(tenants) = &self.tenants
                && let Some(tenant) = &message.limited_tenant
                && !tenants.has_room(tenant)
            {
                self.quarantined.push_back(id);
                continue;
            }
            if let Phase::Quarantined = message.phase
                && let Some(chain) = &message.chain
            {
                self.suspect = Some(ActiveSuspect {
                    id,
                    owner: message.batch.owner,
                    on_last_try: chain.is_on_last_try(setup),
                });
                self.set_phase(id, Phase::Checkpointing(chain.checkpoint(setup)));
                return;
            }
        }
    }

    /// Lets parked messages wait for a slot, as far as their tenants' shares allow.
    pub(super) fn unpark(&mut self) {
        while let Some(id) = self.tenants.as_mut().and_then(TenantShares::pop_unparked) {
            let message = self.messages.get(&id);
            if message.is_some_and(|message| matches!(message.phase, Phase::Parked)) {
                self.set_phase(id, Phase::Waiting);
            }
        }
        if let Some(tenants) = &mut self.tenants {
            tenants.forget_idle();
        }
    }

    /// Asks for the renewals that are due, and gives up the messages that this dispatcher should no
    /// longer hold, whether because of the time or because it is stopping.
    pub(super) fn check_leases(&mut self, mode: Mode, now: Instant) {
        let mut to_hand_back = Vec::new();
        let mut to_abandon = Vec::new();
        for (&id, message) in &mut self.messages {
            match &message.phase {
                _ if should_hand_back(message, mode, now) => to_hand_back.push(id),
                // The handler may be what stalls the store, so this must count as a recovery. A
                // message that is handed back would not.
                Phase::Running(_) if message.lease.has_lapsed(now) => {
                    tracing::warn!(
                        %id,
                        "cancelled a handler whose lease could not be renewed in time"
                    );
                    to_abandon.push(id);
                }
                Phase::Running(call) if mode == Mode::Cancel => call.abort(),
                _ if message.lease.needs_renewal(now) => self.unsettled.push_once(id, message),
                _ => {}
            }
        }
        for id in to_hand_back {
            self.hand_back(id);
        }
        for id in to_abandon {
            self.remove(id);
        }
        let is_unstarted = |id: &MessageId| {
            let message = self.messages.get(id);
            message.is_some_and(|message| message.phase.is_unstarted())
        };
        self.waiting.retain(is_unstarted);
        self.quarantined.retain(is_unstarted);
    }
}

fn should_hand_back(message: &LeasedMessage, mode: Mode, now: Instant) -> bool {
    let lapsed = message.lease.has_lapsed(now);
    match message.phase {
        Phase::Waiting | Phase::Quarantined | Phase::Parked => {
            lapsed || mode != Mode::Run || message.batch.arrived_at + MAX_WAIT_FOR_SLOT <= now
        }
        Phase::Checkpointing(_) => mode == Mode::Cancel || (mode == Mode::Drain && lapsed),
        Phase::Resuming => mode == Mode::Cancel,
        Phase::Running(_) | Phase::Reporting(_) => false,
    }
}
