//! A reading of a store's clock.

use std::time::Duration;

/// A moment on a store's own clock, in microseconds since any start that the store chooses.
///
/// Its arithmetic saturates, so no stored value can make a rule panic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(i64);

impl Time {
    /// The start of the clock.
    pub const START: Self = Self(0);
    /// A moment that never comes.
    pub const NEVER: Self = Self(i64::MAX);

    /// Reads the stored form.
    #[inline]
    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    /// The stored form.
    #[inline]
    pub const fn as_micros(self) -> i64 {
        self.0
    }

    /// The moment that is `duration` later.
    #[inline]
    #[must_use]
    pub fn after(self, duration: Duration) -> Self {
        let micros = duration.as_micros().try_into().unwrap_or(i64::MAX);
        Self(self.0.saturating_add(micros))
    }

    /// How long it is from this moment to `later`, or zero if that has passed.
    #[inline]
    pub fn until(self, later: Self) -> Duration {
        let micros = later.0.saturating_sub(self.0);
        Duration::from_micros(micros.try_into().unwrap_or(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extreme_times_saturate() {
        let earliest = Time::from_micros(i64::MIN);
        assert_eq!(Time::NEVER.after(Duration::from_secs(1)), Time::NEVER);
        assert_eq!(Time::START.after(Duration::MAX), Time::NEVER);
        assert_eq!(Time::NEVER.until(earliest), Duration::ZERO);
        assert_eq!(earliest.until(Time::NEVER), Time::START.until(Time::NEVER));
    }
}
