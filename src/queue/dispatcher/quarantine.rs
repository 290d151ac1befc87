//! Finds the message that kills the process, by halving.
//!
//! A message whose lease was abandoned twice is a *suspect*. Most suspects are innocent, and were
//! only leased when their process was killed. So they run in a group, of at most half the slots.
//! Each is first recorded as interrupted, and that record remains only after a crash. Every such
//! record halves the group in which a message may run, until it runs alone.
//!
//! A crash uses up a try only for a suspect that ran without other suspects. On its last try,
//! nothing else runs at all. So no message becomes a dead letter for another's crash.

use std::collections::{HashMap, VecDeque};

use super::chain::Suspicion;
use super::leased_message::{LeasedMessage, Phase};
use super::setup::Setup;
use crate::store::{MessageId, OwnerToken};

#[derive(Default)]
pub(super) struct Quarantine {
    /// The suspects that have not started, among some ids that have left.
    waiting: VecDeque<MessageId>,
    /// A suspect stays here until it is settled. Otherwise the next could crash the process while
    /// this one is still recorded as interrupted.
    released: Vec<Released>,
    /// The suspect that is on its last try, from when it starts waiting for all else to end.
    on_last_try: Option<MessageId>,
}

struct Released {
    id: MessageId,
    owner: OwnerToken,
    /// The most suspects that may be out together with this one among them.
    max_group: usize,
}

impl Quarantine {
    pub(super) fn push(&mut self, id: MessageId) {
        self.waiting.push_back(id);
    }

    pub(super) fn retain(&mut self, is_waiting: impl Fn(&MessageId) -> bool) {
        self.waiting.retain(is_waiting);
    }

    /// Stops waiting for a suspect whose handlers have ended, but which may never be settled.
    pub(super) fn dismiss(&mut self, id: MessageId) {
        self.released.retain(|suspect| suspect.id != id);
    }

    /// While there is one, no other message may start.
    pub(super) fn on_last_try(&self) -> Option<MessageId> {
        self.on_last_try
    }

    /// The next suspect to let out, if one may go now.
    ///
    /// `started` counts the messages that are in the middle of their handlers.
    pub(super) fn release_next(
        &mut self,
        messages: &HashMap<MessageId, LeasedMessage>,
        started: usize,
        tenant_has_room: impl Fn(&LeasedMessage) -> bool,
        setup: &Setup,
    ) -> Option<(MessageId, Suspicion)> {
        self.released.retain(|suspect| {
            let message = messages.get(&suspect.id);
            message.is_some_and(|message| message.batch.owner == suspect.owner)
        });
        let group = self.released.len() + 1;
        if self.released.iter().any(|other| other.max_group < group) {
            return None;
        }
        self.on_last_try = None;

        let (id, message) = self.first_in_line(messages, tenant_has_room)?;
        let chain = message.chain.as_ref()?;
        let is_only_suspect = self.released.is_empty() && self.waiting.len() == 1;
        let max_group = if is_only_suspect {
            1
        } else {
            halved(setup.options.concurrency, 1 + chain.interruptions())
        };
        if max_group < group {
            return None;
        }
        let suspicion = match max_group {
            1 => Suspicion::Alone,
            _ => Suspicion::Shared,
        };
        if suspicion == Suspicion::Alone && chain.is_on_last_try(setup) {
            self.on_last_try = Some(id);
            if started > 0 {
                return None;
            }
        }
        self.waiting.pop_front();
        self.released.push(Released {
            id,
            owner: message.batch.owner,
            max_group,
        });
        Some((id, suspicion))
    }

    /// Brings to the front the first suspect whose tenant has room.
    fn first_in_line<'a>(
        &mut self,
        messages: &'a HashMap<MessageId, LeasedMessage>,
        tenant_has_room: impl Fn(&LeasedMessage) -> bool,
    ) -> Option<(MessageId, &'a LeasedMessage)> {
        for _ in 0..self.waiting.len() {
            let id = *self.waiting.front()?;
            let message = messages.get(&id);
            match message.filter(|message| matches!(message.phase, Phase::Quarantined)) {
                Some(message) if tenant_has_room(message) => return Some((id, message)),
                Some(_) => self.waiting.rotate_left(1),
                None => drop(self.waiting.pop_front()),
            }
        }
        None
    }
}

fn halved(number: usize, times: usize) -> usize {
    (0..times).fold(number, |number, _| number / 2).max(1)
}
