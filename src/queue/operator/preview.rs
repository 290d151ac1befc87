//! What an operator was shown, and the bytes in which that travels.
//!
//! Version 1 is the byte 1 and then, in [numbers and texts](crate::queue::codec): the queue, the
//! action, the list of handlers to run again, the subject as a kind and a text, the stamp, the
//! count of skipped messages, whether all are handled, and the list of messages. Each message is
//! its sequence less the one before, and its version.

use std::fmt;

use sha2::{Digest, Sha256};

use super::action::Action;
use super::handle::Queue;
use crate::ConfigError;
use crate::queue::codec::{Reader, put_number, put_text};
use crate::queue::history::Stamp;
use crate::queue::record::MessageRecord;
use crate::store::{MessageId, MessageState};

const VERSION: u8 = 1;

/// The messages that an action would take, each as it was when the preview was made.
///
/// ```
/// use idempotency_guard::queue::{Action, Queue, Search};
/// use idempotency_guard::store::StoreError;
///
/// # async fn agrees(_: &str) -> bool { true }
/// async fn discard(queue: &Queue) -> Result<(), StoreError> {
///     let of_tenant = queue.bulk(Search::new().tenant("acct_1"));
///     let preview = of_tenant.preview(Action::Discard).await?;
///     if agrees(&format!("Discard {} dead letters?", preview.count())).await {
///         queue.confirm(&preview).await?;
///     }
///     Ok(())
/// }
/// ```
///
/// Making one writes nothing, and no clock decides what it covers. So any process can
/// [confirm](Queue::confirm) it, at any later time.
#[derive(Clone)]
pub struct Preview {
    pub(super) queue: String,
    pub(super) action: Action,
    pub(super) subject: Subject,
    /// What its confirmation leaves in the history of each message that it changes.
    pub(super) stamp: Stamp,
    pub(super) skipped: usize,
    /// Whether every message has been through its handlers.
    all_handled: bool,
    /// In rising order of sequence.
    pub(super) shown: Vec<Shown>,
}

/// How the messages were chosen.
#[derive(Clone)]
pub(super) enum Subject {
    Message(MessageId),
    /// The search, as it is logged.
    Search(String),
}

/// One message of a preview.
#[derive(Clone, Copy)]
pub(super) struct Shown {
    pub(super) sequence: u64,
    version: u32,
}

impl Shown {
    fn of(record: &MessageRecord) -> Self {
        Self {
            sequence: record.sequence,
            version: version_of(record),
        }
    }

    pub(super) fn is_still(self, record: &MessageRecord) -> bool {
        self.version == version_of(record)
    }
}

/// Every call of a handler and every confirmation changes a message's history. So a message that
/// has run or been confirmed, and is back in its state, has another version.
fn version_of(record: &MessageRecord) -> u32 {
    let state = match record.state {
        // A dispatcher leases messages ahead, and may hand them back untouched.
        MessageState::Pending | MessageState::Running => 0,
        MessageState::Processed => 1,
        MessageState::Dead => 2,
    };
    let digest = Sha256::new()
        .chain_update(record.message.id().as_bytes())
        .chain_update([state])
        .chain_update(&record.progress.history)
        .finalize();
    u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]])
}

impl Preview {
    pub(super) fn empty(queue: &Queue, action: Action, subject: Subject) -> Self {
        Self {
            queue: queue.name().to_owned(),
            action,
            subject,
            stamp: Stamp::random(),
            skipped: 0,
            all_handled: true,
            shown: Vec::new(),
        }
    }

    /// Adds a message, in any order. Call [`finish`](Self::finish) after the last.
    pub(super) fn add(&mut self, record: &MessageRecord) {
        self.all_handled &= !record.cancelled && !record.unmatched;
        self.shown.push(Shown::of(record));
    }

    /// A message that changed state during the search may have been added twice.
    pub(super) fn finish(&mut self) {
        self.shown.sort_by_key(|shown| shown.sequence);
        self.shown.dedup_by_key(|shown| shown.sequence);
    }

    /// What a confirmation does to the messages.
    pub fn action(&self) -> &Action {
        &self.action
    }

    /// How many messages it covers. A confirmation changes no more than these.
    pub fn count(&self) -> usize {
        self.shown.len()
    }

    /// How many more matched the search, and are left because the action does not apply to them.
    pub fn skipped(&self) -> usize {
        self.skipped
    }

    /// The preview in a form that another process can read. It takes about 6 bytes for each
    /// message, and holds nothing of a payload or an error.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![VERSION];
        put_text(&mut out, &self.queue);
        put_text(&mut out, self.action.name());
        put_number(&mut out, self.action.rerun().len() as u64);
        for handler in self.action.rerun() {
            put_text(&mut out, handler);
        }
        let (kind, subject) = match &self.subject {
            Subject::Message(id) => (0, id.to_string()),
            Subject::Search(search) => (1, search.clone()),
        };
        put_number(&mut out, kind);
        put_text(&mut out, &subject);
        put_number(&mut out, self.stamp.0);
        put_number(&mut out, self.skipped as u64);
        put_number(&mut out, self.all_handled.into());
        put_number(&mut out, self.shown.len() as u64);
        let mut previous = 0;
        for shown in &self.shown {
            put_number(&mut out, shown.sequence - previous);
            put_number(&mut out, shown.version.into());
            previous = shown.sequence;
        }
        out
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave.
    ///
    /// The bytes are not signed. Take them only from someone who may make the change, and check
    /// their [`action`](Self::action).
    ///
    /// # Errors
    /// If they are cut short, malformed, or from a newer release.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ConfigError> {
        let problem = "is cut short, malformed, or from a newer release";
        Self::decode(bytes).ok_or_else(|| ConfigError::new("preview", problem))
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader::versioned(bytes, VERSION)?;
        let queue = reader.text()?.to_owned();
        let action_name = reader.text()?;
        let mut rerun = Vec::new();
        for _ in 0..reader.number::<u16>()? {
            rerun.push(reader.text()?.to_owned());
        }
        let preview = Self {
            queue,
            action: Action::named(action_name, rerun)?,
            subject: read_subject(&mut reader)?,
            stamp: Stamp(reader.number()?),
            skipped: reader.number::<u32>()?.try_into().ok()?,
            all_handled: reader.number::<u8>()? == 1,
            shown: read_shown(&mut reader)?,
        };
        reader.is_empty().then_some(preview)
    }
}

fn read_subject(reader: &mut Reader<'_>) -> Option<Subject> {
    let kind = reader.number::<u8>()?;
    let text = reader.text()?;
    match kind {
        0 => text.parse().ok().map(Subject::Message),
        // It goes into the log, where it must stay one line.
        1 if !text.contains(char::is_control) => Some(Subject::Search(text.to_owned())),
        _ => None,
    }
}

fn read_shown(reader: &mut Reader<'_>) -> Option<Vec<Shown>> {
    let mut all = Vec::new();
    let mut sequence = 0_u64;
    for _ in 0..reader.number::<u64>()? {
        // A store's sequences may start at 0.
        let step = reader.number().filter(|&step| step > 0 || all.is_empty())?;
        sequence = sequence.checked_add(step)?;
        let version = reader.number()?;
        all.push(Shown { sequence, version });
    }
    Some(all)
}

/// What the operator's page and API need besides.
#[cfg(feature = "admin")]
impl Preview {
    pub(crate) fn of_message(queue: &Queue, action: Action, record: &MessageRecord) -> Self {
        let mut preview = Self::empty(queue, action, Subject::Message(record.message.id()));
        preview.add(record);
        preview
    }

    /// The message that it was made for, unless it was made for a search.
    pub(crate) fn message(&self) -> Option<MessageId> {
        match self.subject {
            Subject::Message(id) => Some(id),
            Subject::Search(_) => None,
        }
    }

    /// Whether it is a replay for which only a handler that is new could run.
    pub(crate) fn replays_nothing(&self) -> bool {
        let names_none = matches!(&self.action, Action::Replay { rerun } if rerun.is_empty());
        names_none && self.all_handled
    }

    /// Names the handlers of a replay, which a person chooses after seeing the messages.
    ///
    /// Another choice is another confirmation, so it has another stamp.
    pub(crate) fn choose_rerun(&mut self, handlers: Vec<String>) {
        let Action::Replay { rerun } = &mut self.action else {
            return;
        };
        let mut seed = self.stamp.0.to_be_bytes().to_vec();
        for handler in &handlers {
            put_text(&mut seed, handler);
        }
        let digest = Sha256::digest(seed);
        self.stamp = Stamp(u64::from_be_bytes(std::array::from_fn(|at| digest[at])));
        *rerun = handlers;
    }
}

impl fmt::Debug for Preview {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Preview")
            .field("queue", &self.queue)
            .field("action", &self.action)
            .field("count", &self.count())
            .field("skipped", &self.skipped)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &[u8] =
        b"\x01\x05inbox\x06replay\x01\x04mail\x01\x06Search\x07\x03\x01\x02\x05\x09\x80\x01\x0a";

    #[test]
    fn version_1_is_pinned() {
        let preview = Preview::from_bytes(VERSION_1).unwrap();
        assert_eq!(preview.action, Action::replay(&["mail"]));
        let sequences: Vec<_> = preview.shown.iter().map(|one| one.sequence).collect();
        assert_eq!((sequences, preview.skipped), (vec![5, 133], 3));
        assert_eq!(preview.to_bytes(), VERSION_1);
    }

    #[test]
    fn cut_or_extended_bytes_are_refused() {
        for length in 0..VERSION_1.len() {
            assert!(Preview::from_bytes(&VERSION_1[..length]).is_err());
        }
        assert!(Preview::from_bytes(&[VERSION_1, b"\0"].concat()).is_err());
    }
}
