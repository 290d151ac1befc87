//! What the models of a key and of a queue share.

use super::{LAPSE, lapse};
use crate::store::rules::Time;

/// The methods that a model calls.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Calls {
    /// Those that a store of the first release has.
    Required,
    /// The provided ones too.
    All,
}

/// The time that a model gives the rules.
///
/// It stands still except in [`lapse`](Self::lapse). So it agrees with any store's clock about
/// durations that either outlast the test, or are waited out before the next call.
pub(super) struct ModelClock(Time);

impl ModelClock {
    pub(super) fn new() -> Self {
        Self(Time::START)
    }

    pub(super) fn now(&self) -> Time {
        self.0
    }

    pub(super) async fn lapse(&mut self) {
        lapse().await;
        self.0 = self.0.after(LAPSE);
    }
}
