//! Stores the messages of a batch together, and each entity's in order.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::stream::{self, StreamExt};

use crate::store::{EnqueueOutcome, NewMessage, QueueStore, StoreErrorKind};

/// As many calls as a store's batcher joins into one round trip.
pub(super) const CALLS_AT_ONCE: usize = 256;

/// The most bytes that `enqueue_in_order` takes in several messages.
const BYTES_AT_ONCE: usize = 4 << 20;

/// What became of a request's events.
#[derive(Clone, Copy, Default)]
pub(super) struct Outcomes {
    /// Those that were new, or dead letters.
    pub(super) accepted: usize,
    /// The dead letters among those.
    pub(super) revived: usize,
    pub(super) duplicates: usize,
    pub(super) ignored: usize,
    pub(super) any_failed: bool,
}

impl Outcomes {
    pub(super) fn count(&mut self, outcome: EnqueueOutcome) {
        match outcome {
            EnqueueOutcome::Stored => self.accepted += 1,
            EnqueueOutcome::Revived => {
                self.accepted += 1;
                self.revived += 1;
            }
            EnqueueOutcome::Duplicate => self.duplicates += 1,
        }
    }

    pub(super) fn add(&mut self, more: Self) {
        self.accepted += more.accepted;
        self.revived += more.revived;
        self.duplicates += more.duplicates;
        self.ignored += more.ignored;
        self.any_failed |= more.any_failed;
    }
}

/// Stores all that it can of `messages`.
///
/// A store joins concurrent calls, but promises no order among them. So messages that share a lane
/// go in ordered runs. The others go side by side, as does whatever the runs could not store.
pub(super) async fn enqueue_all(store: &dyn QueueStore, messages: Vec<NewMessage>) -> Outcomes {
    let (ordered, alone): (Vec<_>, Vec<_>) = by_lane(messages)
        .into_iter()
        .partition(|lane| lane.len() > 1);
    let mut ordered: Vec<_> = ordered.into_iter().flatten().collect();
    let mut all = Outcomes::default();
    let stored = enqueue_runs(store, &ordered, &mut all).await;
    if all.any_failed {
        return all;
    }
    let rest = by_lane(ordered.split_off(stored)).into_iter().chain(alone);

    let store_is_down = AtomicBool::new(false);
    let mut lanes = stream::iter(rest)
        .map(|lane| enqueue_lane(store, lane, &store_is_down))
        .buffer_unordered(CALLS_AT_ONCE);
    while let Some(lane) = lanes.next().await {
        all.add(lane);
    }
    all
}

/// Returns how many of `messages` it stored. After an error, single calls find the message at
/// fault, unless the store has already taken all its time.
async fn enqueue_runs(
    store: &dyn QueueStore,
    messages: &[NewMessage],
    outcomes: &mut Outcomes,
) -> usize {
    let mut stored = 0;
    while stored < messages.len() {
        let run = next_run(&messages[stored..]);
        match store.enqueue_in_order(run).await {
            Ok(replies) => replies.into_iter().for_each(|reply| outcomes.count(reply)),
            Err(error) => {
                tracing::warn!(%error, "could not store a run of a batch's events");
                outcomes.any_failed = error.kind() == StoreErrorKind::Timeout;
                break;
            }
        }
        stored += run.len();
    }
    stored
}

/// As many of the first messages as one call may take.
fn next_run(messages: &[NewMessage]) -> &[NewMessage] {
    let mut ids = HashSet::new();
    let mut bytes = 0;
    for message in messages.iter().take(CALLS_AT_ONCE) {
        bytes += message.headers.len() + message.payload.len();
        if ids.contains(&message.id) || (bytes > BYTES_AT_ONCE && !ids.is_empty()) {
            break;
        }
        ids.insert(message.id);
    }
    &messages[..ids.len()]
}

/// Stops at the first failure, so that the sender's retry stores the rest in their order.
async fn enqueue_lane(
    store: &dyn QueueStore,
    lane: Vec<NewMessage>,
    store_is_down: &AtomicBool,
) -> Outcomes {
    let mut outcomes = Outcomes::default();
    for message in lane {
        // Otherwise every further round of calls would wait for a timeout of its own.
        if store_is_down.load(Ordering::Relaxed) {
            outcomes.any_failed = true;
            break;
        }
        match store.enqueue(message).await {
            Ok(outcome) => outcomes.count(outcome),
            Err(error) => {
                let is_outage = matches!(
                    error.kind(),
                    StoreErrorKind::Unavailable | StoreErrorKind::Timeout
                );
                let was_known = store_is_down.fetch_or(is_outage, Ordering::Relaxed);
                if !was_known {
                    tracing::error!(%error, "could not store an event of a batch");
                }
                outcomes.any_failed = true;
                break;
            }
        }
    }
    outcomes
}

/// A message without a lane is a group by itself.
fn by_lane(messages: Vec<NewMessage>) -> Vec<Vec<NewMessage>> {
    let mut groups: Vec<Vec<NewMessage>> = Vec::new();
    let mut positions = HashMap::new();
    for message in messages {
        let position = match message.lane {
            Some(lane) => *positions.entry(lane).or_insert(groups.len()),
            None => groups.len(),
        };
        match groups.get_mut(position) {
            Some(group) => group.push(message),
            None => groups.push(vec![message]),
        }
    }
    groups
}
