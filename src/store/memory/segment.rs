//! A share of the memory store's keys, under one lock.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use foldhash::fast::SeedableRandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use parking_lot::{Mutex, MutexGuard};

use super::budget::Budget;
use super::clock::Tick;
use super::key_record::Record;
use super::pages::Pages;
use crate::digest::secret_hasher;
use crate::store::StoreKey;

pub(super) struct Segment {
    contents: Mutex<Contents>,
    /// No record expires before this. It changes only under the lock, and is read without it.
    earliest: AtomicU64,
}

struct Contents {
    records: HashTable<Record>,
    hasher: SeedableRandomState,
    pages: Pages,
}

impl Segment {
    pub(super) fn new() -> Self {
        let contents = Contents {
            records: HashTable::new(),
            hasher: secret_hasher(),
            pages: Pages::default(),
        };
        Self {
            contents: Mutex::new(contents),
            earliest: AtomicU64::new(Tick::MAX),
        }
    }

    pub(super) fn may_hold_expired(&self, now: Tick) -> bool {
        self.earliest.load(SeqCst) <= now
    }

    pub(super) fn lock<'a>(&'a self, budget: &'a Budget) -> LockedSegment<'a> {
        LockedSegment {
            contents: self.contents.lock(),
            earliest: &self.earliest,
            budget,
        }
    }
}

/// Keeps the budget, the pages and the earliest expiry in step with the records.
pub(super) struct LockedSegment<'a> {
    contents: MutexGuard<'a, Contents>,
    earliest: &'a AtomicU64,
    budget: &'a Budget,
}

impl LockedSegment<'_> {
    pub(super) fn get(&self, key: &StoreKey) -> Option<&Record> {
        let Contents {
            records,
            hasher,
            pages,
        } = &*self.contents;
        records.find(hasher.hash_one(key.digest()), has_key(key, pages))
    }

    pub(super) fn records(&self) -> impl ExactSizeIterator<Item = &Record> {
        self.contents.records.iter()
    }

    pub(super) fn pages(&self) -> &Pages {
        &self.contents.pages
    }

    pub(super) fn pages_mut(&mut self) -> &mut Pages {
        &mut self.contents.pages
    }

    /// Adds the record of a new key, if the budget has room for it.
    pub(super) fn try_add(&mut self, key: &StoreKey, record: Record) -> Option<()> {
        self.budget.reserve(record.cost())?;
        self.note_expiry(&record);
        self.contents.entry(key).insert(record);
        Some(())
    }

    /// Adds or replaces a record, even past the budget's limit.
    pub(super) fn put(&mut self, key: &StoreKey, record: Record) {
        self.note_expiry(&record);
        let cost = record.cost();
        match self.contents.entry(key) {
            Entry::Occupied(mut slot) => {
                let replaced = std::mem::replace(slot.get_mut(), record);
                self.budget.resize(replaced.cost(), cost);
                self.contents.free(replaced);
            }
            Entry::Vacant(slot) => {
                slot.insert(record);
                self.budget.resize(0, cost);
            }
        }
    }

    pub(super) fn append_step(&mut self, key: &StoreKey, step: &[u8]) {
        if let Entry::Occupied(mut slot) = self.contents.entry(key) {
            slot.get_mut().append_step(step);
            self.budget.resize(0, step.len());
        }
    }

    pub(super) fn remove(&mut self, key: &StoreKey) {
        if let Entry::Occupied(slot) = self.contents.entry(key) {
            let (record, _) = slot.remove();
            self.budget.refund(record.cost());
            self.contents.free(record);
        }
    }

    /// Drops up to `limit` expired records, and says how many.
    pub(super) fn sweep(&mut self, now: Tick, limit: usize) -> usize {
        let Contents {
            records,
            hasher,
            pages,
        } = &mut *self.contents;
        let mut dropped = 0;
        let mut freed = 0;
        let expired = records.extract_if(|record| !record.is_live(now));
        for record in expired.take(limit) {
            dropped += 1;
            freed += record.cost();
            record.free(pages);
        }
        self.budget.refund(freed);

        if records.len() <= records.capacity() / 4 {
            records.shrink_to_fit(hash_with(hasher, pages));
        }
        let earliest = records.iter().map(|record| record.expires).min();
        self.earliest.store(earliest.unwrap_or(Tick::MAX), SeqCst);
        self.contents.compact();
        dropped
    }

    fn note_expiry(&self, record: &Record) {
        if record.expires < self.earliest.load(SeqCst) {
            self.earliest.store(record.expires, SeqCst);
        }
    }
}

impl Contents {
    fn entry(&mut self, key: &StoreKey) -> Entry<'_, Record> {
        let hash = self.hasher.hash_one(key.digest());
        let rehash = hash_with(&self.hasher, &self.pages);
        self.records.entry(hash, has_key(key, &self.pages), rehash)
    }

    fn free(&mut self, record: Record) {
        record.free(&mut self.pages);
        self.compact();
    }

    fn compact(&mut self) {
        let positions = self.records.iter_mut().filter_map(Record::position_mut);
        self.pages.compact(positions);
    }
}

fn has_key(key: &StoreKey, pages: &Pages) -> impl Fn(&Record) -> bool {
    |record| record.header(pages).digest == *key.digest()
}

fn hash_with(hasher: &SeedableRandomState, pages: &Pages) -> impl Fn(&Record) -> u64 {
    |record| hasher.hash_one(record.header(pages).digest)
}
