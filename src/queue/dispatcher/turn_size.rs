//! How many messages make one tenant's turn.
//!
//! Short turns are fair, but each takes a fetch. So a turn is just long enough to keep the slots
//! busy until the next has been fetched. That is worked out from how long handlers take, and not
//! from the dispatcher's pace, which short turns would themselves bring down.

use std::mem::take;
use std::time::Duration;

use super::pace::RecentAverage;

const MIN_TURN_TIME: Duration = Duration::from_millis(10);
/// One refill may find nothing, and the next must still be in time.
const REFILLS_PER_TURN: u32 = 2;

#[derive(Default)]
pub(super) struct TurnSize {
    /// How long a message occupies a slot.
    per_message: RecentAverage,
    /// The time of the handler calls since a message last ended.
    since_last_message: Duration,
    per_refill: RecentAverage,
}

impl TurnSize {
    pub(super) fn call_took(&mut self, took: Duration) {
        self.since_last_message += took;
    }

    pub(super) fn message_ended(&mut self) {
        self.per_message.add(take(&mut self.since_last_message));
    }

    pub(super) fn refill_took(&mut self, took: Duration) {
        self.per_refill.add(took);
    }

    /// At least 1, and otherwise at most `max`.
    pub(super) fn messages(&self, slots: usize, max: usize) -> usize {
        let Some(per_message) = self.per_message.get() else {
            return 1;
        };
        let per_refill = self.per_refill.get().unwrap_or_default();
        let turn_time = MIN_TURN_TIME.max(per_refill * REFILLS_PER_TURN);
        let messages = slots as u128 * turn_time.as_micros() / per_message.as_micros().max(1);
        (messages.min(max as u128) as usize).max(1)
    }
}
