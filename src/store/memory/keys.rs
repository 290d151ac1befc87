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
use super::segment::{Segment, Slot};
use crate::digest::secret_hasher;
use crate::store::rules::Time;
use crate::store::rules::key::{self, Action, KeyWrite};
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
    pub(super) fn claim(&self, claim: &Claim, now: Time) -> Option<ClaimOutcome> {
        let slot = self.lock(&claim.key);
        let (write, verdict) = key::claim(slot.row().as_ref(), claim, now);
        let outcome = verdict.outcome(slot.content());
        match write {
            KeyWrite::None => {}
            KeyWrite::Put(row, content) => slot.try_put(claim, &row, content)?,
            KeyWrite::Delete => slot.delete(),
        }
        Some(outcome)
    }

    pub(super) fn write(&self, claim: &Claim, action: &Action, now: Time) -> WriteOutcome {
        let slot = self.lock(&claim.key);
        let (write, outcome) = key::write(slot.row().as_ref(), claim, action, now);
        match write {
            KeyWrite::None => {}
            KeyWrite::Put(row, content) => slot.put(claim, &row, content),
            KeyWrite::Delete => slot.delete(),
        }
        outcome
    }

    pub(super) fn lookup(&self, key: &StoreKey, now: Time) -> Option<KeyRecord> {
        let slot = self.lock(key);
        slot.row()?.describe(slot.content(), now)
    }

    pub(super) fn forget(&self, key: &StoreKey, now: Time) -> bool {
        let slot = self.lock(key);
        let was_live = slot.row().is_some_and(|row| row.is_live(now));
        slot.delete();
        was_live
    }

    pub(super) fn forget_if_unchanged(&self, key: &StoreKey, shown: &KeyRecord, now: Time) -> bool {
        let slot = self.lock(key);
        let found = slot.row().and_then(|row| row.describe(Bytes::new(), now));
        let KeyWrite::Delete = key::forget_if_unchanged(found.as_ref(), shown) else {
            return false;
        };
        slot.delete();
        true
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
    pub(super) fn sweep_next(&self, now: Time, limit: usize) -> Option<usize> {
        let mut cursor = self.cursor.lock();
        let mut order = (*cursor..SEGMENTS).chain(0..*cursor);
        let index = order.find(|index| self.segments[*index].may_hold_expired(now))?;
        *cursor = (index + 1) % SEGMENTS;
        Some(self.segments[index].lock(&self.budget).sweep(now, limit))
    }

    fn lock(&self, key: &StoreKey) -> Slot<'_> {
        let index = self.hasher.hash_one(key.digest()) as usize % SEGMENTS;
        self.segments[index].lock(&self.budget).into_slot(key)
    }
}
