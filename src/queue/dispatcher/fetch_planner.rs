//! When to fetch, and how much.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::Instant;

use super::in_flight::Load;
use super::pace::Pace;
use super::rotation::Rotation;
use super::setup::Setup;
use super::store_calls::FetchRequest;
use super::tenants::TenantShares;
use super::turn_size::TurnSize;
use crate::delays::Delays;
use crate::store::Fetch;

const FIRST_BACKOFF: Duration = Duration::from_millis(25);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// Retries beyond this many are left to the poll.
const MAX_TRACKED_RETRIES: usize = 10_000;
/// Stores round their deadlines, and a fetch that is a moment early would find nothing.
const RETRY_SLACK: Duration = Duration::from_millis(2);
/// A store may have to read a whole backlog to pass over it. After such a fetch has taken this
/// long, the next waits as long again.
const SLOW_FETCH: Duration = Duration::from_millis(20);
/// If it found nothing, the next waits this many times as long, however quick it was.
const REST_AFTER_NOTHING: u32 = 4;
const MAX_REST: Duration = Duration::from_secs(2);

pub(super) struct FetchPlanner {
    /// Whether the store may have a message that can run.
    work_expected: bool,
    next_poll: Instant,
    /// While fetches fail, only the poll starts another.
    backoff: Delays,
    /// When this dispatcher's retries are due.
    retries_due: BTreeSet<Instant>,
    pace: Pace,
    pub(super) turn_size: TurnSize,
    /// How many messages to hold beyond the slots, as of the last plan.
    lookahead: usize,
    /// How many messages make a tenant's turn, as of the last plan.
    turn: usize,
    /// Until then, no ordinary fetch passes over the rotation.
    resting_until: Option<Instant>,
}

impl FetchPlanner {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            work_expected: true,
            next_poll: now,
            backoff: Delays::doubling(FIRST_BACKOFF, MAX_BACKOFF),
            retries_due: BTreeSet::new(),
            pace: Pace::new(now),
            turn_size: TurnSize::default(),
            lookahead: 0,
            turn: 1,
            resting_until: None,
        }
    }

    pub(super) fn turn(&self) -> usize {
        self.turn
    }

    /// How many messages one tenant may hold after an ordinary fetch. The lookahead is shared with
    /// the rotation's members, and with a tenant that may come next.
    pub(super) fn max_held_per_tenant(&self, rotation: &Rotation) -> usize {
        (self.lookahead / (rotation.len() + 2)).max(self.turn)
    }

    pub(super) fn expect_work(&mut self) {
        if !self.backoff.is_failing() {
            self.work_expected = true;
        }
    }

    pub(super) fn expect_work_in(&mut self, delay: Duration, now: Instant) {
        if delay.is_zero() {
            self.expect_work();
            return;
        }
        self.retries_due.insert(now + delay + RETRY_SLACK);
        if self.retries_due.len() > MAX_TRACKED_RETRIES {
            self.retries_due.pop_last();
        }
    }

    /// When time alone will give a reason to fetch. Absent if there already is one.
    pub(super) fn next_deadline(&self) -> Option<Instant> {
        if self.work_expected {
            return self.resting_until;
        }
        match self.retries_due.first() {
            Some(&due) => Some(due.min(self.next_poll)),
            None => Some(self.next_poll),
        }
    }

    /// The fetch to send now, if any. Call it only while no other is under way.
    pub(super) fn plan(
        &mut self,
        load: Load,
        tenants: Option<&mut TenantShares>,
        setup: &Setup,
        now: Instant,
    ) -> Option<FetchRequest> {
        while self.retries_due.first().is_some_and(|&due| due <= now) {
            self.retries_due.pop_first();
            self.expect_work();
        }
        if self.next_poll <= now {
            self.work_expected = true;
        }
        let tenants = tenants.filter(|tenants| !tenants.rotation.is_empty());
        self.resting_until = self
            .resting_until
            .filter(|&until| now < until && tenants.is_some());

        let options = &setup.options;
        let recently_finished = self.pace.recently_finished(load.finished, now);
        let lookahead = recently_finished.min(2 * options.batch_size);
        self.lookahead = lookahead;
        // Without recent messages, what is known of the handlers' speed may be out of date.
        let max_turn = recently_finished.min(options.batch_size);
        self.turn = self.turn_size.messages(options.concurrency, max_turn);
        let capacity = options.concurrency + lookahead;
        let room_to_run = capacity.saturating_sub(load.active);
        // This bound stops fetching from outrunning a store that is slow to settle.
        let max_leased = options.concurrency + 4 * options.batch_size;
        let room = room_to_run.min(max_leased.saturating_sub(load.leased));
        let max_bytes = options.max_held_bytes.saturating_sub(load.payload_bytes);
        // Waiting for half of the lookahead to be free keeps the batches large.
        if room < (lookahead / 2).max(1) || max_bytes == 0 {
            return None;
        }
        let fetch = |limit: usize, tenant| Fetch {
            max_bytes,
            tenant,
            ..Fetch::new(
                setup.queue.name(),
                options.lease,
                limit.min(options.batch_size),
            )
        };

        let ordinary_is_due = self.work_expected && self.resting_until.is_none();
        let mut except = Vec::new();
        if let Some(tenants) = tenants {
            let slot_is_free = load.active < options.concurrency;
            if self.may_refill(&tenants.rotation, slot_is_free)
                && let Some((tenant, wanted)) = tenants.next_refill(capacity, self.turn)
            {
                return Some(FetchRequest::Refill(fetch(wanted.min(room), Some(tenant))));
            }
            if ordinary_is_due {
                except = tenants.rotation.names();
            }
        }
        if !ordinary_is_due {
            return None;
        }
        self.work_expected = false;
        // A failure may mean that the batch was too large to arrive in time, and the same batch
        // would fail for ever.
        let limit = if self.backoff.is_failing() { 1 } else { room };
        let fetch = fetch(limit, options.tenant.clone());
        if except.is_empty() {
            Some(FetchRequest::Plain(fetch))
        } else {
            Some(FetchRequest::Except(fetch, except))
        }
    }

    /// Whether a refill may go before the ordinary fetch.
    fn may_refill(&self, rotation: &Rotation, slot_is_free: bool) -> bool {
        if self.backoff.is_failing() {
            return false;
        }
        if rotation.is_owed_a_turn() || !self.work_expected {
            return true;
        }
        // While new tenants turn up, the lookahead is kept for them, since they have had no turn.
        self.resting_until.is_some() && (slot_is_free || !rotation.is_growing())
    }

    /// Takes note of how long a fetch took to pass over the rotation, and how many it found.
    pub(super) fn rest_after(&mut self, took: Duration, count: usize, now: Instant) {
        let rest = match count {
            0 => took * REST_AFTER_NOTHING,
            _ if took >= SLOW_FETCH => took,
            _ => return,
        };
        self.resting_until = Some(now + rest.min(MAX_REST));
    }

    /// A short batch does not prove that the queue is empty, so only an empty one ends the
    /// fetching.
    pub(super) fn succeeded(&mut self, count: usize, setup: &Setup, now: Instant) {
        if self.backoff.is_failing() {
            self.backoff.reset();
            tracing::info!(queue = setup.queue.name(), "fetching works again");
        }
        if count > 0 {
            self.work_expected = true;
        }
        self.next_poll = now + setup.options.poll_interval;
    }

    pub(super) fn failed(&mut self, now: Instant) {
        self.work_expected = false;
        self.next_poll = now + self.backoff.next_delay();
    }
}
