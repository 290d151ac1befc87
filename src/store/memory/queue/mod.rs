//! One queue of the memory store: it finds a message, asks the rules, and makes their write.

mod entry;
mod indexes;
mod read;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use self::entry::Entry;
use self::indexes::Indexes;
use super::budget::Budget;
use crate::store::rules::Time;
use crate::store::rules::message::{self as rules, Lane, MessageRow, MessageWrite};
use crate::store::{
    Amendment, EnqueueOutcome, Fetch, LaneId, MessageId, NewMessage, Settlement, StoredMessage,
    WriteOutcome,
};

pub(super) struct MemoryQueue {
    budget: Arc<Budget>,
    last_sequence: u64,
    entries: BTreeMap<u64, Box<Entry>>,
    ids: BTreeMap<MessageId, u64>,
    indexes: Indexes,
    pub(super) paused: bool,
}

impl MemoryQueue {
    pub(super) fn new(budget: Arc<Budget>) -> Self {
        Self {
            budget,
            last_sequence: 0,
            entries: BTreeMap::new(),
            ids: BTreeMap::new(),
            indexes: Indexes::default(),
            paused: false,
        }
    }

    /// Returns `None` for a new message that has no room.
    pub(super) fn enqueue(&mut self, message: &NewMessage, now: Time) -> Option<EnqueueOutcome> {
        let Some(entry) = self.find(message.id) else {
            let row = rules::admit(self.lane(message.lane), now);
            self.insert(Entry::new(message, self.last_sequence + 1, row, now))?;
            return Some(EnqueueOutcome::Stored);
        };
        let (write, outcome) = rules::redeliver(entry.row.clone(), self.lane(entry.lane), now);
        self.apply(entry.sequence, write, now);
        Some(outcome)
    }

    /// Passes over the messages of the tenants in `except`.
    pub(super) fn fetch(
        &mut self,
        fetch: &Fetch,
        except: &[String],
        now: Time,
    ) -> Vec<StoredMessage> {
        let except: HashSet<&str> = except.iter().map(String::as_str).collect();
        let mut leases = Vec::new();
        let mut bytes = 0;
        for sequence in self.indexes.ready(fetch.tenant.as_deref(), now) {
            if !rules::has_room(fetch, leases.len(), bytes) {
                break;
            }
            let entry = &self.entries[&sequence];
            let tenant = entry.labels.tenant.as_deref();
            if tenant.is_some_and(|tenant| except.contains(tenant)) {
                continue;
            }
            if let Some(row) = rules::lease(entry.row.clone(), fetch, now) {
                leases.push((sequence, row));
                bytes += entry.payload.len();
            }
        }
        let mut fetched = Vec::with_capacity(leases.len());
        for (sequence, row) in leases {
            self.apply(sequence, MessageWrite::Put(row), now);
            fetched.push(self.entries[&sequence].whole());
        }
        fetched
    }

    pub(super) fn settle(&mut self, settlement: &Settlement, now: Time) -> WriteOutcome {
        let Some(entry) = self.find(settlement.id) else {
            return WriteOutcome::Lost;
        };
        let (write, outcome) = rules::settle(entry.row.clone(), settlement, now);
        self.apply(entry.sequence, write, now);
        outcome
    }

    pub(super) fn amend(&mut self, amendment: &Amendment, now: Time) -> bool {
        let rule = |row, lane| rules::amend(row, amendment, lane, now);
        self.change(amendment.id, rule, now)
    }

    pub(super) fn revive(&mut self, id: MessageId, now: Time) -> bool {
        self.change(id, |row, lane| rules::revive(row, lane, now), now)
    }

    pub(super) fn discard(&mut self, id: MessageId, now: Time) -> bool {
        self.change(id, |row, _| rules::discard(row.stage), now)
    }

    pub(super) fn purge(&mut self, now: Time, limit: usize) -> usize {
        let mut purged = 0;
        while purged < limit
            && let Some(sequence) = self.indexes.first_expired(now)
        {
            self.delete(sequence);
            purged += 1;
        }
        purged
    }

    fn find(&self, id: MessageId) -> Option<&Entry> {
        Some(&self.entries[self.ids.get(&id)?])
    }

    fn lane(&self, lane: Option<LaneId>) -> Lane {
        match lane.and_then(|lane| self.indexes.head(lane)) {
            Some(_) => Lane::Taken,
            None => Lane::Free,
        }
    }

    /// Makes an operator's change, and says whether there was one to make.
    fn change(
        &mut self,
        id: MessageId,
        rule: impl FnOnce(MessageRow, Lane) -> MessageWrite,
        now: Time,
    ) -> bool {
        let Some(entry) = self.find(id) else {
            return false;
        };
        let write = rule(entry.row.clone(), self.lane(entry.lane));
        let changed = write.changes_anything();
        self.apply(entry.sequence, write, now);
        changed
    }

    fn apply(&mut self, sequence: u64, write: MessageWrite, now: Time) {
        let entry = &self.entries[&sequence];
        let freed_lane = entry.lane.filter(|_| write.frees_lane(entry.row.stage));
        match write {
            MessageWrite::None => {}
            MessageWrite::Put(row) => self.edit(sequence, |entry| entry.set_row(row, now)),
            MessageWrite::Erase(row) => self.edit(sequence, |entry| {
                entry.set_row(row, now);
                entry.erase();
            }),
            MessageWrite::Delete => self.delete(sequence),
        }
        if let Some(next) = freed_lane.and_then(|lane| self.indexes.first_follower(lane)) {
            self.edit(next, |entry| entry.row.stage = rules::promote(now));
        }
    }

    /// Returns `None` if the budget has no room.
    fn insert(&mut self, entry: Entry) -> Option<()> {
        self.budget.reserve(entry.cost())?;
        self.last_sequence = entry.sequence;
        self.ids.insert(entry.id, entry.sequence);
        self.indexes.add(&entry);
        self.entries.insert(entry.sequence, Box::new(entry));
        Some(())
    }

    /// Keeps the indexes and the budget in step with a change.
    fn edit(&mut self, sequence: u64, edit: impl FnOnce(&mut Entry)) {
        let Some(entry) = self.entries.get_mut(&sequence) else {
            return;
        };
        let cost = entry.cost();
        self.indexes.remove(entry);
        edit(entry);
        self.indexes.add(entry);
        self.budget.resize(cost, entry.cost());
    }

    fn delete(&mut self, sequence: u64) {
        let Some(entry) = self.entries.remove(&sequence) else {
            return;
        };
        self.ids.remove(&entry.id);
        self.indexes.remove(&entry);
        self.budget.refund(entry.cost());
    }
}
