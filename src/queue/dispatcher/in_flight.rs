//! The messages that a dispatcher has leased, and the order in which they run.
//!
//! The lists hold only ids, and an id stays in its list when the message changes phase. So whoever
//! takes an id from a list checks the message's phase.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::chain::{Report, Suspicion};
use super::leased_message::{LeasedMessage, Phase, ShareUse, UnsettledIds};
use super::quarantine::Quarantine;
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
    /// Those of them that are in the middle of their handlers.
    started: usize,
    pub(super) payload_bytes: usize,
    /// How many messages have been run to an end since the dispatcher started.
    pub(super) finished: u64,
}

#[derive(Default)]
pub(super) struct InFlight {
    messages: HashMap<MessageId, LeasedMessage>,
    /// The messages with a write for the next settle.
    unsettled: UnsettledIds,
    resuming: VecDeque<MessageId>,
    waiting: VecDeque<MessageId>,
    pub(super) quarantine: Quarantine,
    load: Load,
    slots: usize,
    /// Present if tenants' shares are limited.
    pub(super) tenants: Option<TenantShares>,
}

impl InFlight {
    pub(super) fn new(setup: &Setup) -> Self {
        Self {
            slots: setup.options.concurrency,
            tenants: setup.options.max_per_tenant.map(TenantShares::new),
            ..Self::default()
        }
    }

    /// Whether one more message could start at once.
    pub(super) fn slot_is_free(&self) -> bool {
        self.load.active < self.slots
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

    /// Adds a newly fetched message. If its tenant has its full share, it is parked. If its tenant
    /// also holds `max_held`, it is handed back.
    pub(super) fn insert(&mut self, id: MessageId, mut message: LeasedMessage, max_held: usize) {
        self.load.payload_bytes += message.payload_bytes();
        self.load.finished += u64::from(matches!(message.phase, Phase::Reporting(_)));
        let slot_is_free = self.slot_is_free();
        if let Some(tenants) = &mut self.tenants
            && let Some(chain) = &message.chain
            && let Some(tenant) = chain.message().tenant()
        {
            if let Phase::Waiting = message.phase {
                message.phase = tenants.admit(tenant, max_held, slot_is_free);
            }
            message.limited_tenant = Some(tenant.into());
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
                && let Some(since) = message.active_since
            {
                tenants.message_took(tenant, since.elapsed());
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
        self.load.started += usize::from(message.phase.is_started());
        if let Some(tenants) = &mut self.tenants
            && let Some(tenant) = &message.limited_tenant
        {
            if let Some(share_use) = message.share_use() {
                tenants.enter(tenant, id, share_use);
            }
            if message.phase.is_active() {
                message.active_since.get_or_insert_with(Instant::now);
            }
        }
        match message.phase {
            Phase::Waiting => self.waiting.push_back(id),
            Phase::Quarantined => self.quarantine.push(id),
            Phase::Resuming => self.resuming.push_back(id),
            Phase::Running(_) | Phase::Parked | Phase::ParkedMidway => {}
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
        self.load.started -= usize::from(message.phase.is_started());
        if let Some(tenants) = &mut self.tenants
            && let Some(tenant) = &message.limited_tenant
            && let Some(share_use) = message.share_use()
        {
            tenants.leave(tenant, share_use);
        }
    }

    /// Returns a message to the queue with no try used. It does not count as finished.
    pub(super) fn hand_back(&mut self, id: MessageId) {
        let Some(message) = self.messages.get(&id) else {
            return;
        };
        if let Phase::Parked | Phase::ParkedMidway = message.phase
            && let Some(tenants) = &mut self.tenants
            && let Some(tenant) = &message.limited_tenant
        {
            tenants.parked_in_vain(tenant);
        }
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
        if self.quarantine.on_last_try().is_some() {
            return None;
        }
        self.waiting.pop_front()
    }

    /// Takes as many suspected poison messages out of quarantine as may run together.
    pub(super) fn release_suspects(&mut self, setup: &Setup) {
        while let Some((id, suspicion)) = self.next_suspect(setup) {
            let message = self.messages.get_mut(&id);
            if let Some(chain) = message.and_then(|message| message.chain.as_mut()) {
                chain.suspicion = suspicion;
                let checkpoint = chain.checkpoint(setup);
                self.set_phase(id, Phase::Checkpointing(checkpoint));
            }
        }
    }

    fn next_suspect(&mut self, setup: &Setup) -> Option<(MessageId, Suspicion)> {
        let has_room = |message: &LeasedMessage| tenant_has_room(self.tenants.as_ref(), message);
        self.quarantine
            .release_next(&self.messages, self.load.started, has_room, setup)
    }

    /// Lets a message whose checkpoint is stored go on, once its tenant has room.
    pub(super) fn resume(&mut self, id: MessageId) {
        let Some(message) = self.messages.get(&id) else {
            return;
        };
        let has_slot = message.share_use() == Some(ShareUse::Slot);
        let phase = if has_slot || tenant_has_room(self.tenants.as_ref(), message) {
            Phase::Resuming
        } else {
            Phase::ParkedMidway
        };
        self.set_phase(id, phase);
    }

    /// Lets parked messages wait for a slot, as far as their tenants' shares allow.
    pub(super) fn unpark(&mut self) {
        while let Some(id) = self.tenants.as_mut().and_then(TenantShares::pop_unparked) {
            match self.messages.get(&id).map(|message| &message.phase) {
                Some(Phase::Parked) => self.set_phase(id, Phase::Waiting),
                Some(Phase::ParkedMidway) => self.set_phase(id, Phase::Resuming),
                _ => {}
            }
        }
    }

    /// Asks for the renewals that are due, and gives up the messages that this dispatcher should no
    /// longer hold, whether because of the time or because it is stopping.
    pub(super) fn check_leases(&mut self, mode: Mode, now: Instant) {
        let mut to_hand_back = Vec::new();
        let mut to_abandon = Vec::new();
        for (&id, message) in &mut self.messages {
            // A suspect on its last try waits for the running handlers, however long they take.
            let may_wait_long = self.quarantine.on_last_try() == Some(id);
            match &message.phase {
                _ if should_hand_back(message, may_wait_long, mode, now) => to_hand_back.push(id),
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
        self.quarantine.retain(is_unstarted);
    }
}

fn tenant_has_room(tenants: Option<&TenantShares>, message: &LeasedMessage) -> bool {
    match (tenants, &message.limited_tenant) {
        (Some(tenants), Some(tenant)) => tenants.has_room(tenant),
        _ => true,
    }
}

fn should_hand_back(
    message: &LeasedMessage,
    may_wait_long: bool,
    mode: Mode,
    now: Instant,
) -> bool {
    let lapsed = message.lease.has_lapsed(now);
    let has_waited_long = message.batch.arrived_at + MAX_WAIT_FOR_SLOT <= now;
    match message.phase {
        Phase::Waiting | Phase::Quarantined | Phase::Parked => {
            lapsed || mode != Mode::Run || (has_waited_long && !may_wait_long)
        }
        Phase::Checkpointing(_) => mode >= Mode::Pause || (mode == Mode::Drain && lapsed),
        Phase::ParkedMidway => lapsed || mode >= Mode::Pause || has_waited_long,
        Phase::Resuming => mode >= Mode::Pause,
        Phase::Running(_) | Phase::Reporting(_) => false,
    }
}
