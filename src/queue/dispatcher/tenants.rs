//! The limit on one tenant's share of a dispatcher.
//!
//! A message whose tenant has its full share is *parked*: leased, but not waiting for a slot. Such
//! a tenant is *backlogged*. The ordinary fetch passes over it, and it gets fetches of its own, no
//! larger than it can use, until one of those finds nothing. The backlogged tenants and the
//! ordinary fetch take turns.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use tokio::time::Instant;

use super::chain::Report;
use super::leased_message::Phase;
use super::pace::Pace;
use crate::store::MessageId;

/// Beyond this many, a tenant with no message here stops being backlogged, to keep fetches cheap.
const MAX_BACKLOGGED: usize = 64;

pub(super) struct TenantShares {
    limit: usize,
    max_lookahead: usize,
    shares: HashMap<Arc<str>, Share>,
    /// In the order of their turns to be fetched for.
    backlogged: VecDeque<Arc<str>>,
}

struct Share {
    /// The messages that have a slot or are waiting for one.
    active: usize,
    parked: usize,
    /// The parked ids, oldest first, among some that have left.
    parked_ids: VecDeque<MessageId>,
    finished: u64,
    pace: Pace,
    is_backlogged: bool,
}

impl Share {
    fn held(&self) -> usize {
        self.active + self.parked
    }

    /// How many messages to hold beyond the limit, so that quick handlers never wait for a fetch.
    fn lookahead(&mut self, max: usize, now: Instant) -> usize {
        self.pace.recently_finished(self.finished, now).min(max)
    }
}

impl TenantShares {
    pub(super) fn new(limit: usize, batch_size: usize) -> Self {
        Self {
            limit,
            max_lookahead: batch_size,
            shares: HashMap::new(),
            backlogged: VecDeque::new(),
        }
    }

    /// The phase of a newly fetched message that is ready to run. It goes back if the tenant has
    /// too many parked.
    pub(super) fn admit(&mut self, tenant: &Arc<str>) -> Phase {
        let limit = self.limit;
        let max_lookahead = self.max_lookahead;
        let share = self.share(tenant);
        if share.parked == 0 && share.active < limit {
            return Phase::Waiting;
        }
        // The lookahead is doubled, since a refill was sized by the pace of a moment ago.
        let has_room = share.parked < limit + 2 * share.lookahead(max_lookahead, Instant::now());
        self.mark_backlogged(tenant);
        if has_room {
            Phase::Parked
        } else {
            Phase::Reporting(Report::UNTOUCHED)
        }
    }

    pub(super) fn has_room(&self, tenant: &str) -> bool {
        let share = self.shares.get(tenant);
        share.is_none_or(|share| share.active < self.limit)
    }

    pub(super) fn enter(&mut self, tenant: &Arc<str>, id: MessageId, phase: &Phase) {
        let share = self.share(tenant);
        share.active += usize::from(phase.is_active());
        if let Phase::Parked = phase {
            share.parked += 1;
            share.parked_ids.push_back(id);
        }
    }

    pub(super) fn leave(&mut self, tenant: &Arc<str>, phase: &Phase) {
        let share = self.share(tenant);
        share.active -= usize::from(phase.is_active());
        share.parked -= usize::from(matches!(phase, Phase::Parked));
        if share.parked == 0 {
            share.parked_ids.clear();
        }
    }

    pub(super) fn count_finished(&mut self, tenant: &Arc<str>) {
        self.share(tenant).finished += 1;
    }

    /// The next parked id whose tenant has room. The caller checks that it is still parked.
    pub(super) fn pop_unparked(&mut self) -> Option<MessageId> {
        self.shares
            .values_mut()
            .filter(|share| share.active < self.limit)
            .find_map(|share| share.parked_ids.pop_front())
    }

    /// Forgets the tenants that have no message here and no known backlog.
    pub(super) fn forget_idle(&mut self) {
        self.shares
            .retain(|_, share| share.held() > 0 || share.is_backlogged);
    }

    pub(super) fn backlogged(&self) -> Vec<String> {
        self.backlogged
            .iter()
            .map(|name| name.to_string())
            .collect()
    }

    /// The backlogged tenant whose turn it is, if any can use more messages, and how many.
    pub(super) fn next_refill(&mut self, now: Instant) -> Option<(String, usize)> {
        for index in 0..self.backlogged.len() {
            let share = self.shares.get_mut(&self.backlogged[index])?;
            let lookahead = share.lookahead(self.max_lookahead, now);
            let room = (self.limit + lookahead).saturating_sub(share.held());
            if room >= (lookahead / 2).max(1) {
                let tenant = self.backlogged.remove(index)?;
                self.backlogged.push_back(tenant.clone());
                return Some((tenant.to_string(), room));
            }
        }
        None
    }

    /// Takes note that an ordinary fetch may have left messages behind.
    ///
    /// When several tenants are busy, the slots run out before each has its full share. One that
    /// never reached it would keep every quiet tenant behind its backlog.
    pub(super) fn mark_busiest(&mut self) {
        let unmarked = self.shares.iter().filter(|(_, share)| !share.is_backlogged);
        let busiest = unmarked.max_by_key(|(_, share)| share.held());
        if let Some((tenant, share)) = busiest
            && share.held() > 1
        {
            self.mark_backlogged(&tenant.clone());
        }
    }

    pub(super) fn clear_backlog(&mut self, tenant: &str) {
        self.backlogged.retain(|name| **name != *tenant);
        if let Some(share) = self.shares.get_mut(tenant) {
            share.is_backlogged = false;
        }
    }

    fn mark_backlogged(&mut self, tenant: &Arc<str>) {
        let share = self.share(tenant);
        if share.is_backlogged {
            return;
        }
        share.is_backlogged = true;
        if self.backlogged.len() >= MAX_BACKLOGGED {
            let is_idle = |name: &&Arc<str>| self.shares[*name].held() == 0;
            if let Some(idle) = self.backlogged.iter().find(is_idle).cloned() {
                self.clear_backlog(&idle);
            }
        }
        self.backlogged.push_back(tenant.clone());
    }

    fn share(&mut self, tenant: &Arc<str>) -> &mut Share {
        self.shares.entry(tenant.clone()).or_insert_with(|| Share {
            active: 0,
            parked: 0,
            parked_ids: VecDeque::new(),
            finished: 0,
            pace: Pace::new(Instant::now()),
            is_backlogged: false,
        })
    }
}
