//! The dispatcher's loop.
//!
//! One task owns all the state. It spawns whatever waits (one fetch, one settle, and up to
//! `concurrency` handler calls), so that none of those delays another, or delays the cancelling of
//! a handler whose lease is ending.

use std::pin::pin;
use std::sync::Arc;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};
use tokio_util::task::AbortOnDropHandle;

use super::call::EndedCall;
use super::leased_message::LeaseDeadlines;
use super::lifecycle::Lifecycle;
use super::pause::PauseWatch;
use super::setup::{Mode, Setup};
use super::store_calls::{Fetched, Settled};
use crate::queue::operator::erase_old_payloads;

/// Dispatches until it has stopped as `mode` says. The handle learns that when `mode` is dropped.
pub(super) async fn run(setup: Arc<Setup>, mut mode: watch::Receiver<Mode>) {
    let queue = &setup.queue;
    let mut new_messages = queue.store().subscribe(queue.name());
    let sweeper = queue.sweeper(setup.options.cleanup);
    sweeper.ensure_running();
    let gauges = setup
        .role
        .watch_backlog(queue.clone(), setup.options.gauge_interval);
    let _gauges = AbortOnDropHandle::new(tokio::spawn(gauges));
    let _erasing = setup.options.payload_retention.map(|retention| {
        let erasing = erase_old_payloads(queue.clone(), setup.options.tenant.clone(), retention);
        AbortOnDropHandle::new(tokio::spawn(erasing))
    });
    let mut pause = PauseWatch::start(queue);

    let mut state = EventLoop::new(setup.clone(), pause.is_paused());
    let mut timer = pin!(sleep_until(Instant::now()));
    loop {
        state.start_ready_work();
        if state.has_stopped() {
            return;
        }
        let deadline = state.next_deadline();
        if let Some(deadline) = deadline
            && deadline != timer.deadline()
        {
            timer.as_mut().reset(deadline);
        }
        // The timer comes last. If it came before a renewal that has already been answered, that
        // message's handler might be cancelled for nothing.
        tokio::select! {
            biased;
            Ok(()) = mode.changed() => state.set_mode(*mode.borrow_and_update()),
            paused = pause.changed() => state.set_paused(paused),
            Some(Ok(settled)) = state.settle.join_next() => {
                state.lifecycle.settle_ended(settled, state.mode);
            }
            Some(Ok(fetched)) = state.fetch.join_next() => state.lifecycle.fetch_ended(fetched),
            Some(Ok(call)) = state.calls.join_next() => state.lifecycle.call_ended(call),
            () = new_messages.rung() => state.lifecycle.fetch_planner.expect_work(),
            () = &mut timer, if deadline.is_some() => {}
        }
    }
}

struct EventLoop {
    setup: Arc<Setup>,
    mode: Mode,
    paused: bool,
    lifecycle: Lifecycle,
    next_lease_check: Instant,
    /// At most one task.
    fetch: JoinSet<Fetched>,
    /// At most one task.
    settle: JoinSet<Settled>,
    /// At most `concurrency` tasks. A place among them is called a slot.
    calls: JoinSet<EndedCall>,
}

impl EventLoop {
    fn new(setup: Arc<Setup>, paused: bool) -> Self {
        let now = Instant::now();
        Self {
            lifecycle: Lifecycle::new(setup.clone(), now),
            setup,
            mode: Mode::Run,
            paused,
            next_lease_check: now,
            fetch: JoinSet::new(),
            settle: JoinSet::new(),
            calls: JoinSet::new(),
        }
    }

    fn set_mode(&mut self, mode: Mode) {
        self.mode = mode;
        self.next_lease_check = Instant::now();
    }

    fn set_paused(&mut self, paused: bool) {
        self.paused = paused;
        self.lifecycle.fetch_planner.expect_work();
    }

    /// How to treat the leased messages. Only `self.mode` can make the dispatcher stop.
    fn working_mode(&self) -> Mode {
        if self.paused {
            self.mode.max(Mode::Pause)
        } else {
            self.mode
        }
    }

    fn start_ready_work(&mut self) {
        while let Some(Ok(call)) = self.calls.try_join_next() {
            self.lifecycle.call_ended(call);
        }
        let now = Instant::now();
        // While stopping, leases are checked on every pass. Otherwise a message that a fetch or a
        // checkpoint has just made ready could start before the check hands it back.
        let mode = self.working_mode();
        if self.next_lease_check <= now || mode != Mode::Run {
            self.lifecycle.in_flight.check_leases(mode, now);
            self.next_lease_check = now + LeaseDeadlines::check_interval(self.setup.options.lease);
        }
        self.lifecycle.in_flight.release_suspects(&self.setup);
        self.lifecycle.in_flight.unpark();
        while self.calls.len() < self.setup.options.concurrency {
            let Some(call) = self.lifecycle.next_call(now) else {
                break;
            };
            self.calls.spawn(call);
        }
        if self.settle.is_empty() {
            self.start_settle(now);
        }
        if self.may_fetch() {
            self.start_fetch(now);
        }
    }

    fn start_settle(&mut self, now: Instant) {
        if let Some(settle) = self.lifecycle.next_settle(now) {
            self.settle.spawn(settle);
        }
    }

    fn start_fetch(&mut self, now: Instant) {
        if let Some(fetch) = self.lifecycle.next_fetch(now) {
            self.fetch.spawn(fetch);
        }
    }

    fn may_fetch(&self) -> bool {
        self.working_mode() == Mode::Run && self.fetch.is_empty()
    }

    fn has_stopped(&self) -> bool {
        let tasks = self.fetch.len() + self.settle.len() + self.calls.len();
        self.mode != Mode::Run && tasks == 0 && self.lifecycle.in_flight.is_empty()
    }

    /// When the passing of time will next give the loop something to do.
    fn next_deadline(&self) -> Option<Instant> {
        let mut lease_check = None;
        if !self.lifecycle.in_flight.is_empty() {
            lease_check = Some(self.next_lease_check);
        }
        let mut fetch = None;
        if self.may_fetch() {
            fetch = self.lifecycle.fetch_planner.next_deadline();
        }
        let mut settle = None;
        if self.settle.is_empty() {
            settle = self.lifecycle.settle_planner.next_deadline();
        }
        [lease_check, fetch, settle].into_iter().flatten().min()
    }
}
