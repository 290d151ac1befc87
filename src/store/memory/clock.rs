//! The store's clock.

use tokio::time::Instant;

use crate::store::rules::Time;

/// Starts with the store, and follows tokio's clock, so that a test can pause and advance it.
pub(super) struct Clock(Instant);

impl Clock {
    pub(super) fn new() -> Self {
        Self(Instant::now())
    }

    pub(super) fn now(&self) -> Time {
        Time::START.after(self.0.elapsed())
    }
}
