//! When a failed message is tried again.

use std::time::Duration;

use crate::ConfigError;
use crate::config::MAX_DURATION;
use crate::delays::{Delays, spread};

/// Exponential backoff with jitter, ending in the dead-letter state.
///
/// ```
/// use std::time::Duration;
///
/// use idempotency_guard::queue::RetryPolicy;
///
/// // Retries after about 1, 2 and 4 seconds.
/// let policy = RetryPolicy::new()
///     .max_retries(3)
///     .base_delay(Duration::from_secs(1));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct RetryPolicy {
    pub(super) max_retries: u32,
    base_delay: Duration,
    max_delay: Duration,
    multiplier: f64,
    jitter: f64,
}

impl Default for RetryPolicy {
    fn default() -> Self {
        Self {
            max_retries: 5,
            base_delay: Duration::from_secs(5),
            max_delay: Duration::from_secs(300),
            multiplier: 2.0,
            jitter: 0.2,
        }
    }
}

impl RetryPolicy {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The retries after the first try. Default: 5. A message holds back its entity for as long as
    /// it is retried.
    pub fn max_retries(self, max_retries: u32) -> Self {
        Self {
            max_retries,
            ..self
        }
    }

    /// The delay before the first retry. Default: 5 seconds. A short one spends the retries within
    /// a brief outage.
    pub fn base_delay(self, base_delay: Duration) -> Self {
        Self { base_delay, ..self }
    }

    /// The longest delay, before jitter. Default: 5 minutes.
    pub fn max_delay(self, max_delay: Duration) -> Self {
        Self { max_delay, ..self }
    }

    /// What each delay is multiplied by to give the next: at least 1. Default: 2.
    pub fn multiplier(self, multiplier: f64) -> Self {
        Self { multiplier, ..self }
    }

    /// The share by which a delay varies either way, from 0 to 1. Default: 0.2. With none, messages
    /// that failed together are retried together.
    pub fn jitter(self, jitter: f64) -> Self {
        Self { jitter, ..self }
    }

    /// The delay after the failure numbered `failures`, from 1.
    pub(super) fn delay(&self, failures: u32) -> Duration {
        let delays = Delays::growing(self.base_delay, self.max_delay, self.multiplier);
        let delay = spread(delays.after(failures), 1.0 - self.jitter, 1.0 + self.jitter);
        delay.min(MAX_DURATION)
    }

    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        check_limit("retry.max_retries", self.max_retries)?;
        ConfigError::check_duration("retry.base_delay", self.base_delay)?;
        ConfigError::check_duration("retry.max_delay", self.max_delay)?;
        if self.max_delay < self.base_delay {
            return Err(ConfigError::new(
                "retry.max_delay",
                "must not be shorter than `base_delay`",
            ));
        }
        if !(1.0..f64::INFINITY).contains(&self.multiplier) {
            return Err(ConfigError::new(
                "retry.multiplier",
                "must be a finite number of at least 1",
            ));
        }
        if !(0.0..=1.0).contains(&self.jitter) {
            return Err(ConfigError::new("retry.jitter", "must be between 0 and 1"));
        }
        Ok(())
    }
}

/// Stores count attempts in an `i32`.
pub(super) fn check_limit(field: &'static str, max_retries: u32) -> Result<(), ConfigError> {
    if max_retries > 1_000_000_000 {
        Err(ConfigError::new(field, "must not exceed 1,000,000,000"))
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_double_from_five_seconds_to_five_minutes() {
        let policy = RetryPolicy::new().jitter(0.0);
        let seconds =
            [1, 2, 3, 4, 5, 6, 7, u32::MAX].map(|failures| policy.delay(failures).as_secs());
        assert_eq!(seconds, [5, 10, 20, 40, 80, 160, 300, 300]);
    }

    #[test]
    fn jitter_spreads_a_delay_by_a_fifth_either_way() {
        let delays: Vec<f64> = (0..1000)
            .map(|_| RetryPolicy::new().delay(2).as_secs_f64())
            .collect();
        assert!(delays.iter().all(|delay| (8.0..=12.0).contains(delay)));
        assert!(
            delays.iter().any(|&delay| delay < 9.0) && delays.iter().any(|&delay| delay > 11.0)
        );
    }
}
