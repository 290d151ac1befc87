//! The tenants that have a backlog, and whose turn it is.
//!
//! The ordinary fetch takes the oldest messages. A tenant that has had a turn's worth from it,
//! while more were waiting, joins the rotation. From then on the ordinary fetch passes over that
//! tenant, and so reaches those behind it. The members get fetches of their own, called *refills*,
//! one after the other. A member leaves when its refill finds nothing.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::pace::RecentAverage;

/// The ordinary fetch names every member, so their number and their names are bounded. A tenant
/// that is pushed out waits behind older messages again.
const MAX_MEMBERS: usize = 20_000;
const MAX_NAME_BYTES: usize = 2 << 20;

#[derive(Default)]
pub(super) struct Rotation {
    /// The members, in the order of their turns.
    order: VecDeque<Arc<str>>,
    members: HashMap<Arc<str>, Member>,
    name_bytes: usize,
    /// How many messages each other tenant has had since the ordinary fetch was last empty. Absent
    /// until it has found something, since one fetch with messages does not show a backlog.
    served: Option<HashMap<Arc<str>, usize>>,
    /// How many messages the members may fetch before the next ordinary fetch.
    owed: usize,
    is_growing: bool,
}

#[derive(Default)]
pub(super) struct Member {
    /// How long its recent messages took, from waiting for a slot to their report.
    pub(super) time_per_message: RecentAverage,
}

impl Rotation {
    pub(super) fn len(&self) -> usize {
        self.order.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.order.iter().map(|name| name.to_string()).collect()
    }

    pub(super) fn member_mut(&mut self, tenant: &str) -> Option<&mut Member> {
        self.members.get_mut(tenant)
    }

    /// Whether the members should be fetched for before the next ordinary fetch.
    pub(super) fn is_owed_a_turn(&self) -> bool {
        self.owed > 0
    }

    /// Whether the last ordinary fetch brought new members. Behind them there may be more tenants
    /// that have had no turn yet.
    pub(super) fn is_growing(&self) -> bool {
        self.is_growing
    }

    /// The first member that `wants` some messages, and how many. It goes to the back, as do those
    /// before it, which are still busy with their last turn.
    pub(super) fn next_turn(
        &mut self,
        wants: impl Fn(&str, &Member) -> Option<usize>,
    ) -> Option<(String, usize)> {
        for _ in 0..self.order.len() {
            self.order.rotate_left(1);
            let tenant = self.order.back()?;
            if let Some(wanted) = wants(tenant, self.members.get(tenant)?) {
                return Some((tenant.to_string(), wanted));
            }
        }
        None
    }

    pub(super) fn refill_ended(&mut self, tenant: &str, count: usize) {
        self.owed = self.owed.saturating_sub(count.max(1));
        if count == 0 {
            // It has just had its turn, so the search ends at once.
            let place = self.order.iter().rposition(|name| **name == *tenant);
            if let Some(place) = place {
                self.remove(place);
            }
        }
    }

    /// Takes note of whose messages an ordinary fetch brought.
    ///
    /// The members are then owed as many messages as went to others, so that neither side starves.
    /// A fetch that only brought new members is followed by another, unless slots are idle.
    pub(super) fn ordinary_fetch_ended(
        &mut self,
        tenants: &[Option<&str>],
        turn: usize,
        slot_is_free: bool,
    ) {
        let members_before = self.len();
        match self.served.take() {
            _ if tenants.is_empty() => {}
            None => self.served = Some(HashMap::new()),
            Some(mut served) => {
                for &tenant in tenants.iter().flatten() {
                    let count = served.entry(tenant.into()).or_default();
                    *count += 1;
                    if *count >= turn {
                        served.remove(tenant);
                        self.join(tenant);
                    }
                }
                if served.len() > MAX_MEMBERS {
                    served.clear();
                }
                self.served = Some(served);
            }
        }
        self.is_growing = self.len() > members_before;
        let is_member = |tenant: &str| self.members.contains_key(tenant);
        let others = tenants.iter().filter(|one| !one.is_some_and(is_member));
        let at_least = usize::from(slot_is_free || !self.is_growing);
        self.owed = others.count().max(at_least);
    }

    pub(super) fn join(&mut self, tenant: &str) {
        if self.members.contains_key(tenant) {
            return;
        }
        let tenant = Arc::<str>::from(tenant);
        self.name_bytes += tenant.len();
        self.members.insert(tenant.clone(), Member::default());
        self.order.push_back(tenant);
        while self.len() > MAX_MEMBERS || self.name_bytes > MAX_NAME_BYTES {
            self.remove(0);
        }
    }

    /// Drops half of the members, in case a fetch failed because it named too many.
    pub(super) fn shrink(&mut self) {
        for _ in 0..self.len().div_ceil(2) {
            self.remove(0);
        }
    }

    fn remove(&mut self, place: usize) {
        if let Some(tenant) = self.order.remove(place) {
            self.name_bytes -= tenant.len();
            self.members.remove(&tenant);
        }
    }
}
