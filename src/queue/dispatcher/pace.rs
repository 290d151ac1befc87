//! How fast messages are being finished, which decides how far to fetch ahead.

use std::time::Duration;

use tokio::time::Instant;

/// The dispatcher fetches ahead as many messages as it finished in the last one or two of these
/// periods.
pub(super) const PACE_PERIOD: Duration = Duration::from_millis(250);

pub(super) struct Pace {
    period_start: Instant,
    finished_before_last_period: u64,
    finished_before_this_period: u64,
}

impl Pace {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            period_start: now,
            finished_before_last_period: 0,
            finished_before_this_period: 0,
        }
    }

    /// How many of the `finished` messages were finished in this period or the last.
    pub(super) fn recently_finished(&mut self, finished: u64, now: Instant) -> usize {
        let elapsed = now.saturating_duration_since(self.period_start);
        if elapsed >= PACE_PERIOD {
            self.finished_before_last_period = if elapsed < 2 * PACE_PERIOD {
                self.finished_before_this_period
            } else {
                finished
            };
            self.finished_before_this_period = finished;
            self.period_start = now;
        }
        usize::try_from(finished - self.finished_before_last_period).unwrap_or(usize::MAX)
    }
}

/// An average in which the last eight or so durations count most.
#[derive(Default)]
pub(super) struct RecentAverage(Option<Duration>);

impl RecentAverage {
    pub(super) fn add(&mut self, latest: Duration) {
        let earlier = self.0.unwrap_or(latest);
        self.0 = Some((earlier * 7 + latest) / 8);
    }

    pub(super) fn get(&self) -> Option<Duration> {
        self.0
    }
}
