//! One message's chain of handlers: which is next, and what each result means. Nothing here waits.

use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use tracing::Span;

use super::setup::Setup;
use crate::queue::delivery::{Delivery, SharedDelivery};
use crate::queue::error::RetryAdvice;
use crate::queue::handler::Handler;
use crate::queue::headers;
use crate::queue::history::{Attempt, AttemptHistory, AttemptOutcome};
use crate::queue::message::Message;
use crate::store::{Next, OwnerToken, Progress, StoredMessage};

/// One abandoned lease is ordinary, as at a deploy. After two, the message is a suspected poison
/// message: it may be what kills the process.
const POISON_RECOVERIES: u32 = 2;

/// What to tell the store when the dispatcher is done with a message.
#[derive(Clone)]
pub(super) struct Report {
    pub(super) next: Next,
    pub(super) progress: Option<Progress>,
    /// Whether the metrics count it. They leave out a message that is only handed back or
    /// postponed.
    pub(super) counted: bool,
}

impl Report {
    /// Returns a message to the queue as it was fetched.
    pub(super) const UNTOUCHED: Self = Self {
        next: Next::Retry {
            delay: Duration::ZERO,
        },
        progress: None,
        counted: false,
    };
}

/// Whether a message may be what kills the process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Suspicion {
    Unsuspected,
    /// It is one of several suspects, so a crash is recorded but uses up no try.
    Shared,
    /// It runs without other suspects, so a crash uses up a try.
    Alone,
}

pub(super) struct HandlerChain {
    shared: Arc<SharedDelivery>,
    pub(super) span: Span,
    pub(super) suspicion: Suspicion,
    /// The handler that runs next, as an index into the setup's.
    pub(super) handler: usize,
    readable: bool,
    tries: u32,
    history: AttemptHistory,
    committed: Vec<String>,
}

impl HandlerChain {
    pub(super) fn new(
        mut stored: StoredMessage,
        owner: OwnerToken,
        batch: &Span,
        setup: &Setup,
    ) -> Self {
        let decoded = AttemptHistory::decode(&stored.progress.history);
        let readable = decoded.is_some() && headers::is_readable(&stored.headers);
        let mut history = decoded.unwrap_or_default();
        let tries = stored.progress.attempts;
        // An operator who retries a dead letter sets its tries to zero.
        if tries == 0 {
            history.reset_failures();
        }
        let suspicion = if stored.recoveries >= POISON_RECOVERIES {
            Suspicion::Shared
        } else {
            Suspicion::Unsuspected
        };
        let committed = take(&mut stored.committed);
        let message = Message::new(stored);
        let span = (setup.role.dispatch_span)(batch, &message);
        #[cfg(feature = "opentelemetry")]
        crate::trace_context::resume(&span, batch, &message);
        let shared = Arc::new(SharedDelivery {
            message,
            owner,
            locked_by_handler: false.into(),
        });
        Self {
            shared,
            span,
            suspicion,
            handler: 0,
            readable,
            tries,
            history,
            committed,
        }
    }

    pub(super) fn message(&self) -> &Message {
        &self.shared.message
    }

    pub(super) fn handler_has_locked_row(&self) -> bool {
        self.shared.locked_by_handler.load(Ordering::Acquire)
    }

    /// Finds the first handler to run, or reports on a message for which none may.
    pub(super) fn begin(&mut self, setup: &Setup) -> Option<Report> {
        if !self.readable {
            let why = "its attempts or headers are damaged, or come from a newer release";
            return Some(Report {
                progress: None,
                ..self.dead(setup, why)
            });
        }
        let Some(first) = self.next_handler(setup) else {
            return Some(self.processed(setup));
        };
        self.handler = first;
        if self.interruptions() > 0 && self.is_exhausted(setup) {
            return Some(self.dead(setup, "its handler keeps dying without a result"));
        }
        None
    }

    /// How many of its latest attempts in a row never reported back.
    pub(super) fn interruptions(&self) -> usize {
        let latest_first = self.history.attempts.iter().rev();
        latest_first
            .take_while(|attempt| attempt.outcome == AttemptOutcome::Interrupted)
            .count()
    }

    pub(super) fn delivery(&self, setup: &Setup) -> Delivery {
        self.shared
            .locked_by_handler
            .store(false, Ordering::Release);
        Delivery {
            shared: self.shared.clone(),
            handler: self.current(setup).name.clone(),
            attempt: self.next_try(),
        }
    }

    /// Takes in the current handler's result. With no report, another handler is to run.
    pub(super) fn record(
        &mut self,
        attempt: Attempt,
        advice: RetryAdvice,
        setup: &Setup,
    ) -> Option<Report> {
        let outcome = attempt.outcome;
        self.history.record(attempt);
        if outcome == AttemptOutcome::Succeeded {
            let Some(next) = self.next_handler(setup) else {
                return Some(self.processed(setup));
            };
            self.handler = next;
            return None;
        }
        if outcome.uses_a_try() {
            self.tries = self.next_try();
            tracing::warn!(
                parent: &self.span,
                id = %self.message().id(),
                handler = &*self.current(setup).name,
                attempt = self.tries,
                outcome = outcome.as_str(),
                "a handler failed; its error is in the message's attempts",
            );
        }
        Some(match advice {
            RetryAdvice::Postpone(delay) => Report {
                counted: false,
                ..self.report(Next::Retry { delay })
            },
            RetryAdvice::GiveUp => self.dead(setup, "a handler failed permanently"),
            _ if self.is_exhausted(setup) => self.dead(setup, "its retries are used up"),
            RetryAdvice::RetryAfter(delay) => self.report(Next::Retry { delay }),
            RetryAdvice::Retry => self.report(Next::Retry {
                delay: setup.options.retry.delay(self.tries),
            }),
        })
    }

    /// What must be stored before the current handler starts.
    ///
    /// For a suspected poison message, the try is recorded in advance as interrupted. Any report
    /// overwrites that record, so it remains only after a crash.
    pub(super) fn checkpoint(&self, setup: &Setup) -> Progress {
        if self.suspicion == Suspicion::Unsuspected {
            return self.progress();
        }
        let interrupted = Attempt {
            handler: self.current(setup).name.clone(),
            number: self.next_try(),
            outcome: AttemptOutcome::Interrupted,
            started_at: SystemTime::now(),
            duration: Duration::ZERO,
            instance_id: setup.instance_id.clone(),
            error: Some("the handler began and has not reported back".to_owned()),
        };
        let mut history = self.history.clone();
        if self.suspicion == Suspicion::Alone {
            history.record(interrupted);
            Progress::new(self.next_try(), history.encode())
        } else {
            history.append(interrupted);
            Progress::new(self.tries, history.encode())
        }
    }

    /// Returns the message to the queue, with its successes and with no try used.
    pub(super) fn hand_back(&self) -> Report {
        Report {
            progress: Some(self.progress()),
            ..Report::UNTOUCHED
        }
    }

    /// The index of the next handler that matches the message and has yet to succeed.
    fn next_handler(&self, setup: &Setup) -> Option<usize> {
        let from_current = &setup.handlers[self.handler..];
        let skipped = from_current.iter().position(|one| self.needs(one))?;
        Some(self.handler + skipped)
    }

    fn needs(&self, handler: &Handler) -> bool {
        handler.matches(self.message())
            && !self.history.has_succeeded(&handler.name)
            && !self.committed.iter().any(|name| **name == *handler.name)
    }

    /// Whether one more failure, of any handler that has yet to run, makes it a dead letter.
    pub(super) fn is_on_last_try(&self, setup: &Setup) -> bool {
        let mut to_run = setup.handlers.iter().filter(|one| self.needs(one));
        to_run.any(|handler| {
            let (failures, max_retries) = self.failures_and_limit(handler, setup);
            failures >= max_retries
        })
    }

    fn is_exhausted(&self, setup: &Setup) -> bool {
        let (failures, max_retries) = self.failures_and_limit(self.current(setup), setup);
        failures > max_retries
    }

    fn failures_and_limit(&self, current: &Handler, setup: &Setup) -> (u32, u32) {
        if let Some(limit) = current.max_retries {
            return (self.history.failures(&current.name), limit);
        }
        // Handlers with a limit of their own do not use up the tries that the others share.
        let mut failures = self.tries;
        for handler in &setup.handlers {
            if handler.max_retries.is_some() {
                failures = failures.saturating_sub(self.history.failures(&handler.name));
            }
        }
        (failures, setup.options.retry.max_retries)
    }

    fn current<'a>(&self, setup: &'a Setup) -> &'a Handler {
        &setup.handlers[self.handler]
    }

    fn next_try(&self) -> u32 {
        self.tries.saturating_add(1).min(i32::MAX.unsigned_abs())
    }

    fn processed(&self, setup: &Setup) -> Report {
        Report {
            next: Next::Processed {
                retention: setup.retention,
            },
            progress: Some(Progress::new(self.next_try(), self.history.encode())),
            counted: true,
        }
    }

    fn dead(&self, setup: &Setup, why: &str) -> Report {
        let id = self.message().id();
        tracing::error!(parent: &self.span, %id, "a message is a dead letter: {why}");
        self.report(Next::Dead {
            hold_lane: setup.options.dead_letters_hold_order,
        })
    }

    fn report(&self, next: Next) -> Report {
        Report {
            next,
            progress: Some(self.progress()),
            counted: true,
        }
    }

    fn progress(&self) -> Progress {
        Progress::new(self.tries, self.history.encode())
    }
}
