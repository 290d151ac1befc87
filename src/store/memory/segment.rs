//! A share of the memory store's keys, under one lock.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;

use bytes::Bytes;
use foldhash::fast::SeedableRandomState;
use hashbrown::HashTable;
use parking_lot::{Mutex, MutexGuard};

use super::budget::Budget;
use super::key_record::{OVERHEAD, Record};
use super::pages::Pages;
use crate::digest::secret_hasher;
use crate::store::rules::Time;
use crate::store::rules::key::{Content, KeyRow};
use crate::store::{Claim, StoreKey};

pub(super) struct Segment {
    contents: Mutex<Contents>,
    /// No record expires before this. It changes only under the lock, and is read without it.
    earliest: AtomicI64,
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
            earliest: AtomicI64::new(Time::NEVER.as_micros()),
        }
    }

    pub(super) fn may_hold_expired(&self, now: Time) -> bool {
        self.earliest.load(SeqCst) <= now.as_micros()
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
    earliest: &'a AtomicI64,
    budget: &'a Budget,
}

impl<'a> LockedSegment<'a> {
    pub(super) fn records(&self) -> impl Iterator<Item = &Record> {
        self.contents.records.iter()
    }

    pub(super) fn into_slot(self, key: &StoreKey) -> Slot<'a> {
        let Contents {
            records,
            hasher,
            pages,
        } = &*self.contents;
        let hash = hasher.hash_one(key.digest());
        let bucket = records.find_bucket_index(hash, has_key(key, pages));
        Slot {
            segment: self,
            hash,
            bucket,
        }
    }

    /// Drops up to `limit` expired records, and says how many.
    pub(super) fn sweep(&mut self, now: Time, limit: usize) -> usize {
        let Contents {
            records,
            hasher,
            pages,
        } = &mut *self.contents;
        let mut dropped = 0;
        let mut freed = 0;
        let expired = records.extract_if(|record| record.expires_at <= now);
        for record in expired.take(limit) {
            dropped += 1;
            freed += record.cost();
            if let Some(position) = record.into_position() {
                pages.remove(position);
            }
        }
        self.budget.refund(freed);

        if records.len() <= records.capacity() / 4 {
            records.shrink_to_fit(hash_with(hasher, pages));
        }
        let earliest = records.iter().map(|record| record.expires_at).min();
        let earliest = earliest.unwrap_or(Time::NEVER);
        self.earliest.store(earliest.as_micros(), SeqCst);
        self.contents.compact();
        dropped
    }

    fn note_expiry(&self, expires_at: Time) {
        if expires_at.as_micros() < self.earliest.load(SeqCst) {
            self.earliest.store(expires_at.as_micros(), SeqCst);
        }
    }
}

/// One key's place in its locked segment, found once for both a read and a write.
pub(super) struct Slot<'a> {
    segment: LockedSegment<'a>,
    hash: u64,
    /// Absent if the key has no record.
    bucket: Option<usize>,
}

impl Slot<'_> {
    pub(super) fn row(&self) -> Option<KeyRow> {
        Some(self.record()?.row(&self.segment.contents.pages))
    }

    pub(super) fn content(&self) -> Bytes {
        let pages = &self.segment.contents.pages;
        let content = self.record().map(|record| record.content(pages));
        content.unwrap_or_default()
    }

    /// As [`put`](Self::put), but gives `None` for a new key that the budget has no room for.
    pub(super) fn try_put(self, claim: &Claim, row: &KeyRow, content: Content<'_>) -> Option<()> {
        let mut paid = 0;
        if self.bucket.is_none() {
            self.segment.budget.reserve(OVERHEAD)?;
            paid = OVERHEAD;
        }
        self.write(claim, row, content, paid);
        Some(())
    }

    /// Adds or replaces the record, even past the budget's limit.
    pub(super) fn put(self, claim: &Claim, row: &KeyRow, content: Content<'_>) {
        self.write(claim, row, content, 0);
    }

    pub(super) fn delete(mut self) {
        let records = &mut self.segment.contents.records;
        let Some(Ok(entry)) = self.bucket.map(|bucket| records.get_bucket_entry(bucket)) else {
            return;
        };
        let (record, _) = entry.remove();
        self.segment.budget.refund(record.cost());
        self.segment.contents.free(record);
    }

    /// `paid` is what the budget has given for the record already.
    fn write(mut self, claim: &Claim, row: &KeyRow, content: Content<'_>, paid: usize) {
        self.segment.note_expiry(row.expires_at);
        let steps = self.record().map(Record::steps).unwrap_or_default();
        let budget = self.segment.budget;
        let contents = &mut *self.segment.contents;
        let record = Record::new(claim, row, content, steps, &mut contents.pages);
        let cost = record.cost();
        let stored = self
            .bucket
            .and_then(|bucket| contents.records.get_bucket_mut(bucket));
        match stored {
            Some(stored) => {
                let replaced = std::mem::replace(stored, record);
                budget.resize(replaced.cost(), cost);
                contents.free(replaced);
            }
            None => {
                let rehash = hash_with(&contents.hasher, &contents.pages);
                contents.records.insert_unique(self.hash, record, rehash);
                budget.resize(paid, cost);
            }
        }
    }

    fn record(&self) -> Option<&Record> {
        self.segment.contents.records.get_bucket(self.bucket?)
    }
}

impl Contents {
    fn free(&mut self, record: Record) {
        if let Some(position) = record.into_position() {
            self.pages.remove(position);
            self.compact();
        }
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
