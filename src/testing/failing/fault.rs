//! What can fail, and how.

use std::time::Duration;

use crate::store::StoreErrorKind;

/// What a [`FailingStore`](super::FailingStore) does with a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StoreFault {
    /// The call fails with this kind of error, and changes nothing.
    Error(StoreErrorKind),
    /// The call takes effect, and then fails as `Unavailable`.
    LoseReply,
    /// The call takes effect, and its reply takes this long.
    DelayReply(Duration),
}

impl StoreFault {
    /// The store cannot be reached.
    pub const DOWN: Self = Self::Error(StoreErrorKind::Unavailable);
}

/// A method of the store traits, by its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StoreCall {
    /// Checking the store's health.
    Health,
    /// Deleting expired records.
    Purge,
    /// Taking a key, or reading its response for a replay.
    Claim,
    /// Extending a key's lease.
    Renew,
    /// Saving a response.
    Complete,
    /// Freeing a key after a refusal.
    Release,
    /// Reading a key.
    Lookup,
    /// Deleting a key, `forget_if_unchanged` included.
    Forget,
    /// Giving up a key after a failure.
    KeepForRetry,
    /// Saving a step.
    SaveStep,
    /// Listing the unfinished keys.
    ListUnfinished,
    /// Storing a message, or several with `enqueue_in_order`.
    Enqueue,
    /// Leasing messages, `fetch_except` included.
    Fetch,
    /// Storing what became of messages, or extending their leases.
    Settle,
    /// Counting messages.
    Count,
    /// Listing messages, `list_entity` included.
    List,
    /// Reading a message.
    Get,
    /// Retrying a dead letter, with `revive` or with `amend`.
    Revive,
    /// Deleting a dead letter, with `discard` or with `amend`.
    Discard,
    /// Changing messages for an operator.
    Amend,
    /// Finding the message that an entity waits for.
    LaneHead,
    /// Pausing or resuming a queue.
    SetPaused,
    /// Reading whether a queue is paused.
    IsPaused,
}

impl StoreCall {
    pub(super) fn of(method: &str) -> Self {
        match method {
            "health" => Self::Health,
            "purge" => Self::Purge,
            "claim" => Self::Claim,
            "renew" => Self::Renew,
            "complete" => Self::Complete,
            "release" => Self::Release,
            "lookup" => Self::Lookup,
            "forget" | "forget_if_unchanged" => Self::Forget,
            "keep_for_retry" => Self::KeepForRetry,
            "save_step" => Self::SaveStep,
            "list_unfinished" => Self::ListUnfinished,
            "enqueue" | "enqueue_in_order" => Self::Enqueue,
            "fetch" | "fetch_except" => Self::Fetch,
            "settle" => Self::Settle,
            "count" => Self::Count,
            "list" | "list_entity" => Self::List,
            "get" => Self::Get,
            "revive" => Self::Revive,
            "discard" => Self::Discard,
            "amend" => Self::Amend,
            "lane_head" => Self::LaneHead,
            "set_paused" => Self::SetPaused,
            "is_paused" => Self::IsPaused,
            _ => unreachable!("`{method}` has no `StoreCall`"),
        }
    }
}
