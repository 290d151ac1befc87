//! The limit on one tenant's share of a dispatcher, and how many of its messages to hold.
//!
//! A message whose tenant has its full share is *parked*: leased, but not waiting for a slot.
//! Nothing here takes longer with more tenants than there are messages leased.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::chain::Report;
use super::leased_message::{Phase, ShareUse};
use super::pace::{PACE_PERIOD, RecentAverage};
use super::rotation::{Member, Rotation};
use crate::store::MessageId;

pub(super) struct TenantShares {
    limit: usize,
    /// Only for the tenants that have a message with a [`ShareUse`].
    shares: HashMap<Arc<str>, Share>,
    /// The tenants that may have room for a parked message.
    to_unpark: Vec<Arc<str>>,
    pub(super) rotation: Rotation,
}

#[derive(Default)]
struct Share {
    /// The messages that have a slot or are waiting for one.
    active: usize,
    between_handlers: usize,
    parked: usize,
    /// The parked ids, oldest first, among some that have left.
    parked_ids: VecDeque<MessageId>,
    /// The same for those that have started, which go first.
    midway_ids: VecDeque<MessageId>,
}

impl Share {
    fn held(&self) -> usize {
        self.active + self.between_handlers + self.parked
    }

    fn count_of(&mut self, share_use: ShareUse) -> &mut usize {
        match share_use {
            ShareUse::Slot => &mut self.active,
            ShareUse::BetweenHandlers => &mut self.between_handlers,
            ShareUse::Parked | ShareUse::ParkedMidway => &mut self.parked,
        }
    }

    fn pop_parked(&mut self) -> Option<MessageId> {
        let started = self.midway_ids.pop_front();
        started.or_else(|| self.parked_ids.pop_front())
    }
}

impl TenantShares {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            limit,
            shares: HashMap::new(),
            to_unpark: Vec::new(),
            rotation: Rotation::default(),
        }
    }

    /// The phase of a newly fetched message that is ready to run.
    ///
    /// If its tenant already holds `max_held` and it cannot start now, it goes back, to come again
    /// in that tenant's turn.
    pub(super) fn admit(&mut self, tenant: &str, max_held: usize, slot_is_free: bool) -> Phase {
        let Some(share) = self.shares.get(tenant) else {
            return Phase::Waiting;
        };
        let is_within_limit = share.parked == 0 && share.active < self.limit;
        let may_hold_more = share.held() < max_held;
        if is_within_limit && (may_hold_more || slot_is_free) {
            Phase::Waiting
        } else if may_hold_more {
            Phase::Parked
        } else {
            self.rotation.join(tenant);
            Phase::Reporting(Report::UNTOUCHED)
        }
    }

    pub(super) fn has_room(&self, tenant: &str) -> bool {
        let share = self.shares.get(tenant);
        share.is_none_or(|share| share.active < self.limit)
    }

    pub(super) fn enter(&mut self, tenant: &Arc<str>, id: MessageId, share_use: ShareUse) {
        let share = self.shares.entry(tenant.clone()).or_default();
        *share.count_of(share_use) += 1;
        match share_use {
            ShareUse::Parked => share.parked_ids.push_back(id),
            ShareUse::ParkedMidway => share.midway_ids.push_back(id),
            ShareUse::Slot | ShareUse::BetweenHandlers => {}
        }
    }

    pub(super) fn leave(&mut self, tenant: &Arc<str>, share_use: ShareUse) {
        let Some(share) = self.shares.get_mut(tenant) else {
            return;
        };
        *share.count_of(share_use) -= 1;
        if share.held() == 0 {
            self.shares.remove(tenant);
        } else if share.parked == 0 {
            share.parked_ids.clear();
            share.midway_ids.clear();
        } else if share_use == ShareUse::Slot {
            self.to_unpark.push(tenant.clone());
        }
    }

    /// The next parked id whose tenant has room. The caller checks that it is still parked.
    pub(super) fn pop_unparked(&mut self) -> Option<MessageId> {
        loop {
            let tenant = self.to_unpark.last()?;
            if let Some(share) = self.shares.get_mut(tenant)
                && share.active < self.limit
                && let Some(id) = share.pop_parked()
            {
                return Some(id);
            }
            self.to_unpark.pop();
        }
    }

    /// Takes note of how long one of the tenant's messages was active.
    pub(super) fn message_took(&mut self, tenant: &str, took: Duration) {
        if let Some(member) = self.rotation.member_mut(tenant) {
            member.time_per_message.add(took);
        }
    }

    /// Takes note that a parked message was given up, so the tenant is slower than it seemed.
    pub(super) fn parked_in_vain(&mut self, tenant: &str) {
        if let Some(member) = self.rotation.member_mut(tenant) {
            member.time_per_message = RecentAverage::default();
        }
    }

    /// The member of the rotation whose turn it is, if any can use more messages, and how many.
    ///
    /// The members share the `capacity` of the dispatcher, but each may have a whole `turn`.
    pub(super) fn next_refill(&mut self, capacity: usize, turn: usize) -> Option<(String, usize)> {
        let fair_share = capacity.div_ceil(self.rotation.len().max(1)).max(turn);
        self.rotation.next_turn(|tenant, member| {
            let usable = self.limit.saturating_add(lookahead(member, self.limit));
            let target = usable.min(fair_share);
            let held = self.shares.get(tenant).map_or(0, Share::held);
            let room = target.saturating_sub(held);
            // Waiting for half of what it parks to be gone keeps the batches large.
            let min_batch = (target.saturating_sub(self.limit) / 2).max(1);
            (room >= min_batch).then_some(room)
        })
    }
}

/// How many messages to hold beyond the limit, so that quick handlers never wait for a fetch.
fn lookahead(member: &Member, limit: usize) -> usize {
    let Some(time_per_message) = member.time_per_message.get() else {
        return 0;
    };
    let per_slot = PACE_PERIOD.as_micros() / time_per_message.as_micros().max(1);
    limit.saturating_mul(per_slot as usize)
}
