//! What has been tried for a message, and its stored form.
//!
//! An empty history is no bytes. Otherwise version 1 is the byte 1 and two lists, each a count and
//! then its items, all in [numbers and texts](super::codec):
//!
//! 1. Handlers: the name, 1 if it has succeeded or else 0, and its failures since the message was
//!    stored or revived.
//! 2. Attempts, oldest first: the handler, the try's number, the outcome's place in [`OUTCOMES`],
//!    the start in milliseconds since 1970, the duration in microseconds, the instance, and the
//!    error or an empty text.
//!
//! A [`Mark`] or a [`Stamp`] is stored as a handler that has succeeded, under a name that no handler
//! can have. So every release reads such a history, and keeps them.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;

use super::codec::{Reader, put_number, put_text};
use crate::text::truncated;

const VERSION: u8 = 1;
const MAX_ATTEMPTS: usize = 100;
const MAX_ERROR_BYTES: usize = 2000;
/// The end of the year 9999. A later start is damage, and would overflow whatever prints it.
const MAX_START_MILLIS: u64 = 253_402_300_799_999;

const OUTCOMES: [AttemptOutcome; 6] = [
    AttemptOutcome::Succeeded,
    AttemptOutcome::Failed,
    AttemptOutcome::Panicked,
    AttemptOutcome::TimedOut,
    AttemptOutcome::Postponed,
    AttemptOutcome::Interrupted,
];

/// One call of one handler.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attempt {
    /// The handler's name.
    pub handler: Arc<str>,
    /// Which try of the message this was, as in [`Delivery::attempt`](super::Delivery::attempt).
    pub number: u32,
    /// How it ended.
    pub outcome: AttemptOutcome,
    /// When it began, by the dispatcher's clock.
    pub started_at: SystemTime,
    /// How long it took.
    pub duration: Duration,
    /// The dispatcher's instance id.
    pub instance_id: Arc<str>,
    /// What went wrong, cut to 2,000 bytes, with U+FFFD in place of any NUL.
    pub error: Option<String>,
}

/// How a call of a handler ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AttemptOutcome {
    /// It returned `Ok`.
    Succeeded = 0,
    /// It returned an error.
    Failed = 1,
    /// It panicked.
    Panicked = 2,
    /// It ran past its timeout.
    TimedOut = 3,
    /// It asked for a later time, without using up a try. Of a run of these, only the last is kept.
    Postponed = 4,
    /// It began and has not reported back: its process died, it lost its lease, or it is still
    /// running.
    ///
    /// This is recorded only for a message that has already been abandoned twice. It uses up a try
    /// only if no other such message ran beside it.
    Interrupted = 5,
}

impl AttemptOutcome {
    /// The outcome in lower case, such as `timed_out`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Panicked => "panicked",
            Self::TimedOut => "timed_out",
            Self::Postponed => "postponed",
            Self::Interrupted => "interrupted",
        }
    }

    pub(super) fn uses_a_try(self) -> bool {
        !matches!(self, Self::Succeeded | Self::Postponed)
    }
}

/// What an operator has done to a processed message.
#[derive(Clone, Copy)]
pub(super) enum Mark {
    Cancelled,
    Erased,
}

impl Mark {
    fn stored_name(self) -> &'static str {
        match self {
            Self::Cancelled => "\0cancelled",
            Self::Erased => "\0erased",
        }
    }
}

/// Names the preview whose confirmation last changed a message.
#[derive(Clone, Copy)]
pub(super) struct Stamp(pub(super) u64);

impl Stamp {
    const PREFIX: &str = "\0by:";

    pub(super) fn random() -> Self {
        let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
        Self(high ^ low)
    }

    fn stored_name(self) -> String {
        format!("{}{:016x}", Self::PREFIX, self.0)
    }
}

/// One handler's totals. They are kept apart from the attempts, of which the oldest are dropped.
#[derive(Clone, Debug, PartialEq, Eq)]
struct HandlerStatus {
    handler: Arc<str>,
    succeeded: bool,
    failures: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct AttemptHistory {
    handlers: Vec<HandlerStatus>,
    pub(super) attempts: Vec<Attempt>,
}

impl AttemptHistory {
    pub(super) fn has_succeeded(&self, handler: &str) -> bool {
        self.handlers
            .iter()
            .any(|status| status.succeeded && *status.handler == *handler)
    }

    pub(super) fn forget_success(&mut self, handler: &str) {
        self.handlers.retain(|status| *status.handler != *handler);
    }

    pub(super) fn has_mark(&self, mark: Mark) -> bool {
        self.has_succeeded(mark.stored_name())
    }

    pub(super) fn mark(&mut self, mark: Mark) {
        self.status_mut(&mark.stored_name().into()).succeeded = true;
    }

    pub(super) fn unmark(&mut self, mark: Mark) {
        self.forget_success(mark.stored_name());
    }

    pub(super) fn has_stamp(&self, stamp: Stamp) -> bool {
        self.has_succeeded(&stamp.stored_name())
    }

    /// Replaces any earlier stamp.
    pub(super) fn stamp(&mut self, stamp: Stamp) {
        self.handlers
            .retain(|status| !status.handler.starts_with(Stamp::PREFIX));
        self.status_mut(&stamp.stored_name().into()).succeeded = true;
    }

    pub(super) fn failures(&self, handler: &str) -> u32 {
        self.handlers
            .iter()
            .find(|status| *status.handler == *handler)
            .map_or(0, |status| status.failures)
    }

    pub(super) fn reset_failures(&mut self) {
        self.handlers.retain(|status| status.succeeded);
        for status in &mut self.handlers {
            status.failures = 0;
        }
    }

    pub(super) fn record(&mut self, attempt: Attempt) {
        let status = self.status_mut(&attempt.handler);
        if attempt.outcome == AttemptOutcome::Succeeded {
            status.succeeded = true;
        }
        if attempt.outcome.uses_a_try() {
            status.failures = status.failures.saturating_add(1);
        }
        self.append(attempt);
    }

    /// Lists an attempt without counting it for or against its handler.
    pub(super) fn append(&mut self, mut attempt: Attempt) {
        // A long outage must not push the real failures out of the log.
        if self.repeats_postponement(&attempt) {
            self.attempts.pop();
        }
        let excess = self.attempts.len().saturating_sub(MAX_ATTEMPTS - 1);
        self.attempts.drain(..excess);
        attempt.error = attempt.error.map(|error| cut_to_size(&error));
        self.attempts.push(attempt);
    }

    fn status_mut(&mut self, handler: &Arc<str>) -> &mut HandlerStatus {
        let known = self
            .handlers
            .iter()
            .position(|status| status.handler == *handler);
        let index = known.unwrap_or(self.handlers.len());
        if known.is_none() {
            self.handlers.push(HandlerStatus {
                handler: handler.clone(),
                succeeded: false,
                failures: 0,
            });
        }
        &mut self.handlers[index]
    }

    fn repeats_postponement(&self, attempt: &Attempt) -> bool {
        let Some(last) = self.attempts.last() else {
            return false;
        };
        last.outcome == AttemptOutcome::Postponed
            && attempt.outcome == AttemptOutcome::Postponed
            && last.handler == attempt.handler
    }

    pub(super) fn encode(&self) -> Bytes {
        let mut out = Vec::with_capacity(128);
        out.push(VERSION);
        put_number(&mut out, self.handlers.len() as u64);
        for status in &self.handlers {
            put_text(&mut out, &status.handler);
            put_number(&mut out, status.succeeded.into());
            put_number(&mut out, status.failures.into());
        }
        put_number(&mut out, self.attempts.len() as u64);
        for attempt in &self.attempts {
            put_attempt(&mut out, attempt);
        }
        out.into()
    }

    /// Gives `None` for damaged bytes or an unknown version.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut history = Self::default();
        if bytes.is_empty() {
            return Some(history);
        }
        let mut reader = Reader::versioned(bytes, VERSION)?;
        for _ in 0..reader.number::<u32>()? {
            history.handlers.push(HandlerStatus {
                handler: reader.text()?.into(),
                succeeded: *[false, true].get(reader.number::<usize>()?)?,
                failures: reader.number()?,
            });
        }
        for _ in 0..reader.number::<u32>()? {
            history.attempts.push(read_attempt(&mut reader)?);
        }
        reader.is_empty().then_some(history)
    }
}

fn put_attempt(out: &mut Vec<u8>, attempt: &Attempt) {
    let start = attempt
        .started_at
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    let start_millis = start.as_millis().min(MAX_START_MILLIS.into()) as u64;
    let micros = attempt.duration.as_micros().try_into().unwrap_or(u64::MAX);
    put_text(out, &attempt.handler);
    put_number(out, attempt.number.into());
    put_number(out, attempt.outcome as u64);
    put_number(out, start_millis);
    put_number(out, micros);
    put_text(out, &attempt.instance_id);
    put_text(out, attempt.error.as_deref().unwrap_or_default());
}

fn read_attempt(reader: &mut Reader<'_>) -> Option<Attempt> {
    let handler = reader.text()?;
    let number = reader.number()?;
    let outcome = *OUTCOMES.get(reader.number::<usize>()?)?;
    let start_millis = reader.number()?;
    let micros = reader.number()?;
    let instance_id = reader.text()?;
    let error = reader.text()?;
    if start_millis > MAX_START_MILLIS {
        return None;
    }
    Some(Attempt {
        handler: handler.into(),
        number,
        outcome,
        started_at: UNIX_EPOCH + Duration::from_millis(start_millis),
        duration: Duration::from_micros(micros),
        instance_id: instance_id.into(),
        error: (!error.is_empty()).then(|| error.to_owned()),
    })
}

fn cut_to_size(error: &str) -> String {
    let text = truncated(error, MAX_ERROR_BYTES).replace('\0', "\u{fffd}");
    truncated(&text, MAX_ERROR_BYTES).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &[u8] = b"\x01\x02\x01a\x01\x00\x01b\x00\x01\x02\
        \x01a\x01\x00\xe8\x07\xd0\x0f\x03web\x00\
        \x01b\x01\x03\xe8\x07\xd0\x0f\x03web\x04slow";

    fn attempt(handler: &str, outcome: AttemptOutcome, error: Option<&str>) -> Attempt {
        Attempt {
            handler: handler.into(),
            number: 1,
            outcome,
            started_at: UNIX_EPOCH + Duration::from_secs(1),
            duration: Duration::from_millis(2),
            instance_id: "web".into(),
            error: error.map(str::to_owned),
        }
    }

    #[test]
    fn version_1_is_pinned() {
        let mut history = AttemptHistory::default();
        history.record(attempt("a", AttemptOutcome::Succeeded, None));
        history.record(attempt("b", AttemptOutcome::TimedOut, Some("slow")));
        assert_eq!(history.encode(), VERSION_1);
        assert_eq!(AttemptHistory::decode(VERSION_1), Some(history));
        assert_eq!(
            format!("{OUTCOMES:?}"),
            "[Succeeded, Failed, Panicked, TimedOut, Postponed, Interrupted]"
        );
        assert!(
            OUTCOMES
                .iter()
                .enumerate()
                .all(|(code, &outcome)| outcome as usize == code)
        );
    }

    #[test]
    fn marks_are_pinned_as_handlers_of_version_1() {
        let mut history = AttemptHistory::default();
        history.mark(Mark::Cancelled);
        history.mark(Mark::Erased);
        let stored = b"\x01\x02\x0a\0cancelled\x01\x00\x07\0erased\x01\x00\x00";
        assert_eq!(history.encode(), &stored[..]);
    }

    #[test]
    fn only_the_latest_stamp_is_kept_and_it_is_pinned_as_a_handler_of_version_1() {
        let mut history = AttemptHistory::default();
        history.stamp(Stamp(1));
        history.stamp(Stamp(0xab));
        let stored = b"\x01\x01\x14\0by:00000000000000ab\x01\x00\x00";
        assert_eq!(history.encode(), &stored[..]);
    }

    #[test]
    fn cut_extended_or_newer_bytes_are_unreadable() {
        assert!(
            (1..VERSION_1.len())
                .all(|length| AttemptHistory::decode(&VERSION_1[..length]).is_none())
        );
        assert_eq!(AttemptHistory::decode(&[VERSION_1, b"\0"].concat()), None);
        assert_eq!(AttemptHistory::decode(b"\x02\x00\x00"), None);
    }

    #[test]
    fn the_log_is_bounded_and_forgets_no_success_or_count() {
        let mut history = AttemptHistory::default();
        history.record(attempt("a", AttemptOutcome::Succeeded, None));
        for _ in 0..500 {
            history.record(attempt("b", AttemptOutcome::Failed, Some("no")));
        }
        for _ in 0..500 {
            history.record(attempt("b", AttemptOutcome::Postponed, Some("later")));
        }
        let failed = history
            .attempts
            .iter()
            .filter(|attempt| attempt.outcome == AttemptOutcome::Failed)
            .count();
        assert_eq!(history.attempts.len(), 100);
        assert_eq!(failed, 99);
        assert!(history.has_succeeded("a"));
        assert_eq!(history.failures("b"), 500);
    }
}
