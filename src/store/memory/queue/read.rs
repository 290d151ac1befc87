//! Counting, listing and reading the messages of one queue.

use super::MemoryQueue;
use crate::store::rules::Time;
use crate::store::{
    Labels, LaneId, MessageFilter, MessageId, MessagePage, MessageState, StoredMessage, Tally,
};

/// The most messages that one listing examines, since it holds the queue's lock.
const MAX_SEARCH: usize = 50_000;

impl MemoryQueue {
    pub(in crate::store::memory) fn count(&self, state: MessageState, now: Time) -> Tally {
        let Some(sequences) = self.indexes.in_state(state) else {
            return Tally::default();
        };
        let oldest = sequences.first().map(|sequence| &self.entries[sequence]);
        let age = oldest.map(|entry| entry.stored.until(now));
        Tally::new(sequences.len() as u64, age)
    }

    pub(in crate::store::memory) fn list(
        &self,
        filter: &MessageFilter,
        entity: Option<&str>,
    ) -> MessagePage {
        let older = ..filter.before.unwrap_or(u64::MAX);
        let sequences: Box<dyn DoubleEndedIterator<Item = &u64>> = match filter.state {
            Some(state) => {
                let in_state = self.indexes.in_state(state).into_iter();
                Box::new(in_state.flat_map(|all| all.range(older)))
            }
            None => Box::new(self.entries.range(older).map(|(sequence, _)| sequence)),
        };
        let mut found = Vec::new();
        for (examined, sequence) in sequences.rev().enumerate() {
            if found.len() > filter.limit {
                break;
            }
            if examined == MAX_SEARCH {
                return MessagePage::new(found, Some(sequence + 1));
            }
            let entry = &self.entries[sequence];
            let has_entity = entity.is_none() || entity == entry.labels.entity.as_deref();
            if has_entity && has_labels(&entry.labels, filter) {
                found.push(entry.summary());
            }
        }
        MessagePage::from_overfetch(found, filter.limit)
    }

    pub(in crate::store::memory) fn get(&self, id: MessageId) -> Option<StoredMessage> {
        Some(self.find(id)?.whole())
    }

    pub(in crate::store::memory) fn lane_head(&self, lane: LaneId) -> Option<MessageId> {
        let head = self.indexes.head(lane)?;
        Some(self.entries[&head].id)
    }
}

fn has_labels(labels: &Labels, filter: &MessageFilter) -> bool {
    let allows = |wanted: &Option<String>, label: Option<&String>| {
        wanted.is_none() || wanted.as_ref() == label
    };
    allows(&filter.provider, Some(&labels.provider))
        && allows(&filter.event_type, Some(&labels.event_type))
        && allows(&filter.event_id, Some(&labels.event_id))
        && allows(&filter.tenant, labels.tenant.as_ref())
}
