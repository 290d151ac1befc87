//! The filters by which an operator picks messages.

use std::fmt;
use std::time::SystemTime;

use crate::queue::history::Attempt;
use crate::queue::record::MessageRecord;
use crate::store::{Labels, MessageFilter, MessageState};

/// Which messages to find or to change. A message must match every filter that is set.
///
/// ```
/// use idempotency_guard::queue::{MessageState, Search};
///
/// let search = Search::new()
///     .state(MessageState::Dead)
///     .tenant("acct_1")
///     .error("timed out");
/// ```
///
/// Text is compared exactly, case included, and is never a pattern.
#[derive(Clone, Default)]
#[must_use]
pub struct Search {
    /// The filters that every store applies. Its `limit` is not used.
    pub(super) stored: MessageFilter,
    pub(super) entity: Option<String>,
    pub(super) since: Option<SystemTime>,
    pub(super) until: Option<SystemTime>,
    handler: Option<String>,
    error: Option<String>,
    exact_error: bool,
    unmatched: Option<bool>,
    pub(super) cancelled: Option<bool>,
    pub(super) payload: Option<String>,
    pub(super) limit: Option<usize>,
}

impl Search {
    /// Every message.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only messages in this state. A cancelled or unmatched message is processed.
    pub fn state(mut self, state: MessageState) -> Self {
        self.stored.state = Some(state);
        self
    }

    /// Only messages with this provider.
    pub fn provider(mut self, provider: impl Into<String>) -> Self {
        self.stored.provider = Some(provider.into());
        self
    }

    /// Only messages with this event type.
    pub fn event_type(mut self, event_type: impl Into<String>) -> Self {
        self.stored.event_type = Some(event_type.into());
        self
    }

    /// Only messages with this tenant.
    pub fn tenant(mut self, tenant: impl Into<String>) -> Self {
        self.stored.tenant = Some(tenant.into());
        self
    }

    /// Only messages with this event id.
    pub fn event_id(mut self, event_id: impl Into<String>) -> Self {
        self.stored.event_id = Some(event_id.into());
        self
    }

    /// Only messages about this entity.
    pub fn entity(mut self, entity: impl Into<String>) -> Self {
        self.entity = Some(entity.into());
        self
    }

    /// Only messages stored at this time or later.
    pub fn since(mut self, since: SystemTime) -> Self {
        self.since = Some(since);
        self
    }

    /// Only messages stored before this time.
    pub fn until(mut self, until: SystemTime) -> Self {
        self.until = Some(until);
        self
    }

    /// Only messages that this handler is [failing](MessageRecord::failure), and those with no
    /// failing handler that it has been called for.
    pub fn handler(mut self, handler: impl Into<String>) -> Self {
        self.handler = Some(handler.into());
        self
    }

    /// Only messages whose [failure](MessageRecord::failure) has this text in its error, and those
    /// with no failure that had it in an earlier one.
    pub fn error(mut self, text: impl Into<String>) -> Self {
        self.error = Some(text.into());
        self
    }

    /// Whether [`error`](Self::error) must be the whole error of a message's failure, as in a
    /// [`FailureGroup`](super::FailureGroup). Without that filter, the message must then have no
    /// such error. Default: `false`.
    pub fn exact_error(mut self, exact: bool) -> Self {
        self.exact_error = exact;
        self
    }

    /// Only messages that are [unmatched](MessageRecord::unmatched), or only those that are not.
    pub fn unmatched(mut self, unmatched: bool) -> Self {
        self.unmatched = Some(unmatched);
        self
    }

    /// Only messages that were [cancelled](MessageRecord::cancelled), or only those that were not.
    pub fn cancelled(mut self, cancelled: bool) -> Self {
        self.cancelled = Some(cancelled);
        self
    }

    /// Only messages whose payload has this text in it: as it was sent, or once the escapes of JSON
    /// or of a form are decoded.
    ///
    /// This reads the payload of each message that passes the other filters, so set those too.
    pub fn payload(mut self, text: impl Into<String>) -> Self {
        self.payload = Some(text.into());
        self
    }

    /// Goes on from an earlier answer's `next`.
    pub fn before(mut self, before: u64) -> Self {
        // SQL stores keep sequences as signed numbers.
        self.stored.before = i64::try_from(before).is_ok().then_some(before);
        self
    }

    /// The most messages in a page, brought within 1 to 1,000. Default: 50.
    ///
    /// Only [`Queue::search`](super::Queue::search) has pages. The other methods refuse a limit.
    pub fn limit(mut self, limit: usize) -> Self {
        self.limit = Some(limit);
        self
    }

    fn labels(&self) -> impl Iterator<Item = &String> {
        let stored = &self.stored;
        let labels = [
            &stored.provider,
            &stored.event_type,
            &stored.tenant,
            &stored.event_id,
            &self.entity,
        ];
        labels.into_iter().flatten()
    }

    /// Whether a store could hold a message with these labels.
    pub(super) fn is_possible(&self) -> bool {
        self.labels().all(|text| Labels::can_hold(text))
    }

    /// The one state in which a message can match, if there is one.
    pub(super) fn implied_state(&self) -> Option<MessageState> {
        let needs_mark = self.unmatched == Some(true) || self.cancelled == Some(true);
        let implied = needs_mark.then_some(MessageState::Processed);
        self.stored.state.or(implied)
    }

    /// Whether the store's listing may hold messages that do not match.
    pub(super) fn needs_sifting(&self) -> bool {
        self.entity.is_some()
            || self.since.is_some()
            || self.until.is_some()
            || self.handler.is_some()
            || self.error.is_some()
            || self.exact_error
            || self.unmatched.is_some()
            || self.cancelled.is_some()
            || self.payload.is_some()
    }

    /// Whether it says which messages are wanted, and not only their state or which are not.
    pub(super) fn picks_messages(&self) -> bool {
        let has_text = |text: &Option<String>| text.as_ref().is_some_and(|text| !text.is_empty());
        self.labels().next().is_some()
            || self.since.is_some()
            || self.until.is_some()
            || self.handler.is_some()
            || has_text(&self.error)
            || has_text(&self.payload)
            || self.unmatched == Some(true)
            || self.cancelled == Some(true)
    }

    /// Applies the filters that no store does, except the one on the payload.
    pub(super) fn admits(&self, record: &MessageRecord) -> bool {
        let stored_at = record.message.stored_at();
        self.since.is_none_or(|since| since <= stored_at)
            && self.until.is_none_or(|until| stored_at < until)
            && self
                .unmatched
                .is_none_or(|wanted| wanted == record.unmatched)
            && self
                .cancelled
                .is_none_or(|wanted| wanted == record.cancelled)
            && self.admits_attempts(record)
    }

    fn admits_attempts(&self, record: &MessageRecord) -> bool {
        if self.exact_error {
            return self.admits_exactly(record.failure());
        }
        if self.handler.is_none() && self.error.is_none() {
            return true;
        }
        match record.failure() {
            Some(failure) => self.admits_attempt(failure),
            None => record.attempts.iter().any(|one| self.admits_attempt(one)),
        }
    }

    fn admits_exactly(&self, failure: Option<&Attempt>) -> bool {
        let handler = failure.map(|attempt| &*attempt.handler);
        let error = failure.and_then(|attempt| attempt.error.as_deref());
        let is_its_handler = self.handler.is_none() || self.handler.as_deref() == handler;
        is_its_handler && error.unwrap_or_default() == self.error.as_deref().unwrap_or_default()
    }

    fn admits_attempt(&self, attempt: &Attempt) -> bool {
        let error = attempt.error.as_deref().unwrap_or_default();
        let is_its_handler = |name: &str| *name == *attempt.handler;
        self.handler.as_deref().is_none_or(is_its_handler)
            && self.error.as_ref().is_none_or(|text| error.contains(text))
    }
}

impl From<MessageFilter> for Search {
    fn from(filter: MessageFilter) -> Self {
        let before = filter.before.unwrap_or(u64::MAX);
        let search = Self {
            limit: Some(filter.limit),
            stored: filter,
            ..Self::default()
        };
        search.before(before)
    }
}

/// Lists the filters that are set. It is logged, so it leaves out text that may quote a payload.
impl fmt::Debug for Search {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn show(out: &mut fmt::DebugStruct<'_, '_>, name: &str, value: Option<impl fmt::Debug>) {
            if let Some(value) = value {
                out.field(name, &value);
            }
        }
        let out = &mut f.debug_struct("Search");
        show(out, "state", self.stored.state);
        show(out, "provider", self.stored.provider.as_ref());
        show(out, "event_type", self.stored.event_type.as_ref());
        show(out, "tenant", self.stored.tenant.as_ref());
        show(out, "event_id", self.stored.event_id.as_ref());
        show(out, "entity", self.entity.as_ref());
        show(out, "since", self.since);
        show(out, "until", self.until);
        show(out, "handler", self.handler.as_ref());
        show(out, "error", self.error.as_ref().map(|_| ..));
        show(out, "exact_error", self.exact_error.then_some(true));
        show(out, "unmatched", self.unmatched);
        show(out, "cancelled", self.cancelled);
        show(out, "payload", self.payload.as_ref().map(|_| ..));
        show(out, "before", self.stored.before);
        show(out, "limit", self.limit);
        out.finish()
    }
}
