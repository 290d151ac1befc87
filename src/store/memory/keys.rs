//! The memory store's table of keys.
//!
//! It is split into segments, each of which knows a time before which none of its records expires.
//! So a sweep visits only segments that may hold something to drop, and a full store with nothing
//! expired refuses a key without reading a record. Growing, shrinking and sweeping each lock one
//! segment.

use std::hash::BuildHasher;
use std::sync::Arc;

use bytes::Bytes;
use foldhash::fast::SeedableRandomState;
use parking_lot::Mutex;

use super::budget::Budget;
use super::clock::Tick;
use super::key_record::{EarlierAttempts, Record, trim};
use super::segment::{LockedSegment, Segment};
use crate::digest::secret_hasher;
use crate::store::{Claim, ClaimOutcome, KeyPage, KeyRecord, StoreKey, WriteOutcome};

const SEGMENTS: usize = 256;
/// A listing ends with the segment in which it has found this many keys, or examined this many.
const KEYS_PER_LISTING: usize = 100;
const MAX_SEARCH: usize = 50_000;

pub(super) struct KeyTable {
    segments: Box<[Segment]>,
    hasher: SeedableRandomState,
    /// The segment that is swept next. Its lock makes sweeps take turns.
    cursor: Mutex<usize>,
    budget: Arc<Budget>,
}

impl KeyTable {
    pub(super) fn new(budget: Arc<Budget>) -> Self {
        Self {
            segments: (0..SEGMENTS).map(|_| Segment::new()).collect(),
            hasher: secret_hasher(),
            cursor: Mutex::new(0),
            budget,
        }
    }

    /// Returns `None` for a new key that has no room.
    pub(super) fn claim(&self, claim: &Claim, now: Tick) -> Option<ClaimOutcome> {
        let mut segment = self.lock(&claim.key);
        let Some(record) = segment.get(&claim.key) else {
            let record = Record::open(claim, EarlierAttempts::default(), now);
            segment.try_add(&claim.key, record)?;
            return Some(ClaimOutcome::Acquired { recovered: false });
        };
        match record.judge(claim, now, segment.pages()) {
            Ok(earlier) => {
                let outcome = earlier.outcome();
                segment.put(&claim.key, Record::open(claim, earlier, now));
                Some(outcome)
            }
            Err(refusal) => Some(refusal),
        }
    }

    pub(super) fn renew(&self, claim: &Claim, now: Tick) -> WriteOutcome {
        self.write_as_owner(claim, now, |segment, earlier| {
            segment.put(&claim.key, Record::open(claim, earlier, now));
        })
    }

    pub(super) fn complete(&self, claim: &Claim, response: Bytes, now: Tick) -> WriteOutcome {
        let response = trim(response);
        let mut segment = self.lock(&claim.key);
        if let Some(record) = segment.get(&claim.key)
            && record.is_live(now)
            && let Err(refusal) = record.authorize(claim.owner, now, segment.pages())
        {
            return refusal;
        }
        let completed = Record::completed(claim, response, now, segment.pages_mut());
        segment.put(&claim.key, completed);
        WriteOutcome::Applied
    }

    pub(super) fn release(&self, claim: &Claim, now: Tick) -> WriteOutcome {
        self.write_as_owner(claim, now, |segment, earlier| {
            if earlier.is_empty() {
                segment.remove(&claim.key);
            } else {
                segment.put(&claim.key, Record::given_up(claim, earlier, now));
            }
        })
    }

    pub(super) fn keep_for_retry(&self, claim: &Claim, now: Tick) -> WriteOutcome {
        self.write_as_owner(claim, now, |segment, earlier| {
            segment.put(&claim.key, Record::given_up(claim, earlier, now));
        })
    }

    pub(super) fn save_step(&self, claim: &Claim, step: &[u8], now: Tick) -> WriteOutcome {
        self.write_as_owner(claim, now, |segment, _| {
            segment.append_step(&claim.key, step);
        })
    }

    /// Applies `write` if the record is unfinished under the claim's owner.
    fn write_as_owner(
        &self,
        claim: &Claim,
        now: Tick,
        write: impl FnOnce(&mut LockedSegment<'_>, EarlierAttempts),
    ) -> WriteOutcome {
        let mut segment = self.lock(&claim.key);
        let Some(record) = segment.get(&claim.key) else {
            return WriteOutcome::Lost;
        };
        match record.authorize(claim.owner, now, segment.pages()) {
            Ok(earlier) => write(&mut segment, earlier),
            Err(refusal) => return refusal,
        }
        WriteOutcome::Applied
    }

    pub(super) fn lookup(&self, key: &StoreKey, now: Tick) -> Option<KeyRecord> {
        let segment = self.lock(key);
        let record = segment.get(key).filter(|record| record.is_live(now))?;
        Some(record.describe(now, segment.pages()))
    }

    pub(super) fn forget(&self, key: &StoreKey, now: Tick) -> bool {
        let mut segment = self.lock(key);
        let was_live = segment.get(key).is_some_and(|record| record.is_live(now));
        segment.remove(key);
        was_live
    }

    pub(super) fn list_unfinished(&self, prefix: &str, first_segment: usize) -> KeyPage {
        let mut keys = Vec::new();
        let mut examined = 0;
        for (index, segment) in self.segments.iter().enumerate().skip(first_segment) {
            if keys.len() >= KEYS_PER_LISTING || examined >= MAX_SEARCH {
                return KeyPage::new(keys, Some(index.to_string()));
            }
            for record in segment.lock(&self.budget).records() {
                examined += 1;
                keys.extend(record.unfinished_key(prefix));
            }
        }
        KeyPage::new(keys, None)
    }

    /// Drops up to `limit` expired records from the next segment that may have any. Returns `None`
    /// if none may.
    pub(super) fn sweep_next(&self, now: Tick, limit: usize) -> Option<usize> {
        let mut cursor = self.cursor.lock();
        let mut order = (*cursor..SEGMENTS).chain(0..*cursor);
        let index = order.find(|index| self.segments[*index].may_hold_expired(now))?;
        *cursor = (index + 1) % SEGMENTS;
        Some(self.segments[index].lock(&self.budget).sweep(now, limit))
    }

    fn lock(&self, key: &StoreKey) -> LockedSegment<'_> {
        let index = self.hasher.hash_one(key.digest()) as usize % SEGMENTS;
        self.segments[index].lock(&self.budget)
    }
}
