//! The count of bytes that keys and messages share.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

pub(super) struct Budget {
    limit: usize,
    used: AtomicUsize,
}

impl Budget {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            limit,
            used: AtomicUsize::new(0),
        }
    }

    pub(super) fn limit(&self) -> usize {
        self.limit
    }

    pub(super) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    /// Spends `bytes` if they fit.
    pub(super) fn reserve(&self, bytes: usize) -> Option<()> {
        let spend = |used: usize| used.checked_add(bytes).filter(|total| *total <= self.limit);
        self.used
            .fetch_update(Relaxed, Relaxed, spend)
            .ok()
            .map(drop)
    }

    /// Follows a record's change of size, even past the limit.
    pub(super) fn resize(&self, from: usize, to: usize) {
        if from != to {
            // The addition wraps too, so a record that shrinks subtracts.
            self.used.fetch_add(to.wrapping_sub(from), Relaxed);
        }
    }

    pub(super) fn refund(&self, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }
}
