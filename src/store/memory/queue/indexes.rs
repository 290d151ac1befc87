//! The ways into a queue's messages, which are named by their sequence.
//!
//! A message's place in each index follows from its stage. Every index is a B-tree, so no step
//! scans the backlog or stops to rehash, and memory returns as messages go.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::entry::Entry;
use crate::store::rules::Time;
use crate::store::rules::message::Stage;
use crate::store::{LaneId, MessageState};

type ByTime = BTreeSet<(Time, u64)>;

#[derive(Default)]
pub(super) struct Indexes {
    by_state: HashMap<MessageState, BTreeSet<u64>, foldhash::fast::FixedState>,
    /// The messages that can be fetched now, or will be in time.
    ready: ByTime,
    ready_by_tenant: BTreeMap<String, ByTime>,
    purgeable: ByTime,
    heads: BTreeMap<LaneId, u64>,
    followers: BTreeSet<(LaneId, u64)>,
}

impl Indexes {
    pub(super) fn add(&mut self, entry: &Entry) {
        let sequence = entry.sequence;
        let stage = entry.row.stage;
        let in_state = self.by_state.entry(stage.state()).or_default();
        in_state.insert(sequence);
        if let Some(ready_at) = stage.ready_at() {
            self.ready.insert((ready_at, sequence));
            if let Some(tenant) = &entry.labels.tenant {
                let own = self.ready_by_tenant.entry(tenant.clone()).or_default();
                own.insert((ready_at, sequence));
            }
        }
        if let Some(expires_at) = stage.expires_at() {
            self.purgeable.insert((expires_at, sequence));
        }
        let Some(lane) = entry.lane else { return };
        if stage.is_head() {
            self.heads.insert(lane, sequence);
        } else if stage == Stage::Following {
            self.followers.insert((lane, sequence));
        }
    }

    pub(super) fn remove(&mut self, entry: &Entry) {
        let sequence = entry.sequence;
        let stage = entry.row.stage;
        let in_state = self.by_state.entry(stage.state()).or_default();
        in_state.remove(&sequence);
        if let Some(ready_at) = stage.ready_at() {
            self.ready.remove(&(ready_at, sequence));
            if let Some(tenant) = &entry.labels.tenant
                && let Some(own) = self.ready_by_tenant.get_mut(tenant)
            {
                own.remove(&(ready_at, sequence));
                if own.is_empty() {
                    self.ready_by_tenant.remove(tenant);
                }
            }
        }
        if let Some(expires_at) = stage.expires_at() {
            self.purgeable.remove(&(expires_at, sequence));
        }
        let Some(lane) = entry.lane else { return };
        if stage.is_head() {
            self.heads.remove(&lane);
        } else if stage == Stage::Following {
            self.followers.remove(&(lane, sequence));
        }
    }

    pub(super) fn in_state(&self, state: MessageState) -> Option<&BTreeSet<u64>> {
        self.by_state.get(&state)
    }

    /// The messages that can be fetched, the longest ready first.
    pub(super) fn ready(&self, tenant: Option<&str>, now: Time) -> impl Iterator<Item = u64> {
        let index = match tenant {
            Some(tenant) => self.ready_by_tenant.get(tenant),
            None => Some(&self.ready),
        };
        index.into_iter().flat_map(move |index| until(index, now))
    }

    pub(super) fn first_expired(&self, now: Time) -> Option<u64> {
        until(&self.purgeable, now).next()
    }

    pub(super) fn head(&self, lane: LaneId) -> Option<u64> {
        self.heads.get(&lane).copied()
    }

    pub(super) fn first_follower(&self, lane: LaneId) -> Option<u64> {
        let mut followers = self.followers.range((lane, 0)..=(lane, u64::MAX));
        followers.next().map(|(_, sequence)| *sequence)
    }
}

fn until(index: &ByTime, now: Time) -> impl Iterator<Item = u64> {
    let due = index.range(..=(now, u64::MAX));
    due.map(|(_, sequence)| *sequence)
}
