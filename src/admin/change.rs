//! The changes that an operator can make to a queue, under their names in URLs and in answers.

use super::failure::Failure;
use super::query::Params;
use crate::queue::{
    Action, BulkOutcome, MessageId, MessageRecord, MessageState, Preview, Queue, Search,
};
use crate::store::StoreError;

const CHANGED: &str = "the message has changed since it was shown";

/// A change to one message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum MessageAction {
    Retry,
    Discard,
    Replay,
    RunNow,
    Cancel,
    Erase,
}

impl MessageAction {
    pub(super) const ALL: [Self; 6] = [
        Self::Retry,
        Self::Discard,
        Self::Replay,
        Self::RunNow,
        Self::Cancel,
        Self::Erase,
    ];

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|action| action.name() == name)
    }

    pub(super) fn name(self) -> &'static str {
        self.with_rerun(Vec::new()).name()
    }

    pub(super) fn with_rerun(self, rerun: Vec<String>) -> Action {
        match self {
            Self::Retry => Action::Retry,
            Self::Discard => Action::Discard,
            Self::Replay => Action::Replay { rerun },
            Self::RunNow => Action::RunNow,
            Self::Cancel => Action::Cancel,
            Self::Erase => Action::Erase,
        }
    }

    /// The member of the answer that holds the count.
    pub(super) fn counted_as(self) -> &'static str {
        match self {
            Self::Retry => "retried",
            Self::Discard => "discarded",
            Self::Replay => "replayed",
            Self::RunNow => "scheduled",
            Self::Cancel => "cancelled",
            Self::Erase => "erased",
        }
    }

    /// The handlers to run again, for the one action that takes them.
    pub(super) fn take_rerun(self, params: &mut Params) -> Vec<String> {
        if self != Self::Replay {
            return Vec::new();
        }
        let lists = params.take_all("rerun");
        let names = lists.iter().flat_map(|list| list.split(','));
        names.map(|name| name.trim().to_owned()).collect()
    }

    /// Returns how many messages it changed, which is none only for one that was already erased.
    pub(super) async fn run(
        self,
        queue: &Queue,
        id: MessageId,
        rerun: &[String],
    ) -> Result<usize, Failure> {
        let changed = match self {
            Self::Retry => queue.retry(id).await,
            Self::Discard => queue.discard(id).await,
            Self::Replay => queue.replay(id, &borrowed(rerun)).await,
            Self::RunNow => queue.run_now(id).await,
            Self::Cancel => queue.cancel(id).await,
            Self::Erase => queue.erase(id).await,
        };
        if changed? {
            return Ok(1);
        }
        self.after_no_change(queue, id).await
    }

    pub(super) async fn preview(
        self,
        queue: &Queue,
        id: MessageId,
        rerun: Vec<String>,
    ) -> Result<Preview, Failure> {
        let action = self.with_rerun(rerun);
        let record = queue.get(id).await?.ok_or(Failure::NoMessage)?;
        if !action.applies_to(&record) {
            return Err(self.explain_refusal(&record));
        }
        let preview = Preview::of_message(queue, action, &record);
        queue.check_rerun(&preview).await?;
        Ok(preview)
    }

    /// As [`run`](Self::run), if the message is as `preview` shows it. A repeat answers the same.
    pub(super) async fn confirm(
        self,
        queue: &Queue,
        id: MessageId,
        preview: Preview,
    ) -> Result<usize, Failure> {
        match confirm(queue, preview).await?.changed {
            0 => self.after_no_change(queue, id).await,
            changed => Ok(changed),
        }
    }

    async fn after_no_change(self, queue: &Queue, id: MessageId) -> Result<usize, Failure> {
        let record = queue.get(id).await?.ok_or(Failure::NoMessage)?;
        if self == Self::Erase && record.erased {
            return Ok(0);
        }
        Err(self.explain_refusal(&record))
    }

    fn explain_refusal(self, record: &MessageRecord) -> Failure {
        let applies = self.with_rerun(Vec::new()).applies_to(record);
        Failure::WrongState(match self {
            Self::Retry | Self::Discard if !applies => return Failure::NotDead,
            _ if record.state == MessageState::Running => "the message is running now",
            Self::Retry | Self::Discard => CHANGED,
            _ if applies => CHANGED,
            Self::Replay | Self::Erase if record.erased => "the message's payload is erased",
            Self::Replay if record.unreadable => "the message's attempts cannot be read",
            Self::Replay => "the message is not processed",
            Self::RunNow => "the message is not waiting for a retry",
            Self::Cancel => "the message is not waiting or dead",
            Self::Erase => "the message has yet to run. Cancel it first",
        })
    }
}

/// A change to every message that matches the filters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BulkAction {
    RetryDead,
    DiscardDead,
    Replay,
    Cancel,
    Erase,
}

impl BulkAction {
    pub(super) const ALL: [Self; 5] = [
        Self::RetryDead,
        Self::DiscardDead,
        Self::Replay,
        Self::Cancel,
        Self::Erase,
    ];

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|action| action.name() == name)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::RetryDead => "retry-dead",
            Self::DiscardDead => "discard-dead",
            Self::Replay => "replay",
            Self::Cancel => "cancel",
            Self::Erase => "erase",
        }
    }

    /// What it does to each message.
    pub(super) fn for_each(self) -> MessageAction {
        match self {
            Self::RetryDead => MessageAction::Retry,
            Self::DiscardDead => MessageAction::Discard,
            Self::Replay => MessageAction::Replay,
            Self::Cancel => MessageAction::Cancel,
            Self::Erase => MessageAction::Erase,
        }
    }

    pub(super) async fn preview(
        self,
        queue: &Queue,
        search: Search,
        rerun: Vec<String>,
    ) -> Result<Preview, Failure> {
        let action = self.for_each().with_rerun(rerun);
        Ok(queue.bulk(search).preview(action).await?)
    }

    /// Changes what matches now.
    pub(super) async fn run(
        self,
        queue: &Queue,
        search: Search,
        rerun: Vec<String>,
    ) -> Result<BulkOutcome, Failure> {
        let bulk = queue.bulk(search);
        let action = self.for_each().with_rerun(rerun);
        to_the_end(async move { bulk.run(action).await }).await
    }
}

pub(super) async fn confirm(queue: &Queue, preview: Preview) -> Result<BulkOutcome, Failure> {
    let queue = queue.clone();
    to_the_end(async move { queue.confirm(&preview).await }).await
}

/// Runs a change in a task of its own, so that an operator who gives up waiting does not leave it
/// half done.
async fn to_the_end(
    change: impl Future<Output = Result<BulkOutcome, StoreError>> + Send + 'static,
) -> Result<BulkOutcome, Failure> {
    let outcome = tokio::spawn(change).await.map_err(|_| Failure::Store)?;
    Ok(outcome?)
}

fn borrowed(names: &[String]) -> Vec<&str> {
    names.iter().map(String::as_str).collect()
}
