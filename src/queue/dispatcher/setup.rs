//! What a dispatcher is told: its settings, and whether to run or stop.

use std::sync::Arc;
use std::time::Duration;

use crate::queue::handler::Handler;
use crate::queue::message::Message;
use crate::queue::operator::Queue;
use crate::queue::options::DispatchOptions;
use crate::queue::telemetry::Role;

/// Everything about a dispatcher that does not change.
#[derive(Clone, Debug)]
pub(super) struct Setup {
    pub(super) queue: Queue,
    pub(super) handlers: Vec<Handler>,
    pub(super) options: DispatchOptions,
    pub(super) role: &'static Role,
    pub(super) instance_id: Arc<str>,
    pub(super) retention: Duration,
}

impl Setup {
    pub(super) fn has_handler_for(&self, message: &Message) -> bool {
        self.handlers.iter().any(|handler| handler.matches(message))
    }
}

/// What the dispatcher has been told to do. Each mode lets less run than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mode {
    Run,
    /// Messages that have started run all their handlers.
    Drain,
    /// Running handlers end, and no other starts. Only the store's flag sets this, and lifts it.
    Pause,
    Cancel,
}
