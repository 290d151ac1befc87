//! Exponential backoff, for everything that tries again.
//!
//! The backoff crates give iterators with a jitter of their own. A message's retry needs the delay
//! for a count of failures that comes from the store, and the jitter that its user chose.

use std::time::Duration;

/// Delays that grow with each failure, up to a longest one.
#[derive(Clone, Copy, Debug)]
pub struct Delays {
    first: Duration,
    longest: Duration,
    multiplier: f64,
    failures: u32,
}

impl Delays {
    /// Each delay is twice the last.
    pub const fn doubling(first: Duration, longest: Duration) -> Self {
        Self::growing(first, longest, 2.0)
    }

    pub(crate) const fn growing(first: Duration, longest: Duration, multiplier: f64) -> Self {
        Self {
            first,
            longest,
            multiplier,
            failures: 0,
        }
    }

    /// Counts a failure, and gives the delay before the next try.
    pub fn next_delay(&mut self) -> Duration {
        self.failures = self.failures.saturating_add(1);
        self.after(self.failures)
    }

    /// Starts again from the first delay.
    pub fn reset(&mut self) {
        self.failures = 0;
    }

    /// Whether a failure has been counted since the start or the last reset.
    pub fn is_failing(&self) -> bool {
        self.failures > 0
    }

    /// The delay after the failure numbered `failures`, from 1.
    pub(crate) fn after(&self, failures: u32) -> Duration {
        let growth = self.multiplier.powf(f64::from(failures.saturating_sub(1)));
        let grown = Duration::try_from_secs_f64(self.first.as_secs_f64() * growth);
        grown.map_or(self.longest, |grown| grown.min(self.longest))
    }
}

/// A random delay between `least` and `most` times `delay`.
pub(crate) fn spread(delay: Duration, least: f64, most: f64) -> Duration {
    delay.mul_f64(least + (most - least) * fastrand::f64())
}
