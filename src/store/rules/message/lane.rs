//! How a message gets its place in a lane.

use super::row::Stage;
use crate::store::rules::Time;

/// The lane of a message that may become pending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// It has no head, or the message has no lane.
    Free,
    /// It has a head, which may be this message.
    Taken,
}

/// The stage of a message that enters its lane.
pub(super) fn join(lane: Lane, now: Time) -> Stage {
    match lane {
        Lane::Free => promote(now),
        Lane::Taken => Stage::Following,
    }
}

/// The stage of a message that becomes the head of its lane.
pub fn promote(now: Time) -> Stage {
    Stage::Ready { since: now }
}
