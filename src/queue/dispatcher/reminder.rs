//! Keeps a lasting fault in the log without flooding it.

use std::time::Duration;

use tokio::time::Instant;

const REPEAT_AFTER: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Reminder {
    last_logged: Option<Instant>,
}

impl Reminder {
    /// Whether to log the fault now. If so, it counts as logged.
    pub(super) fn is_due(&mut self, now: Instant) -> bool {
        let is_due = self
            .last_logged
            .is_none_or(|last| last + REPEAT_AFTER <= now);
        if is_due {
            self.last_logged = Some(now);
        }
        is_due
    }
}
