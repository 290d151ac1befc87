//! One message of the memory store.

use std::time::SystemTime;

use bytes::Bytes;

use crate::store::rules::Time;
use crate::store::rules::message::MessageRow;
use crate::store::{Labels, LaneId, MessageId, NewMessage, StoredMessage};

/// A message's cost besides its content: its entry, its place in the indexes and the allocator's
/// headers.
const OVERHEAD: usize = 800;

pub(super) struct Entry {
    pub(super) id: MessageId,
    pub(super) sequence: u64,
    pub(super) lane: Option<LaneId>,
    pub(super) labels: Labels,
    pub(super) stored: Time,
    pub(super) payload: Bytes,
    pub(super) row: MessageRow,
    headers: Bytes,
    /// These two are by the wall clock, which the store's own clock need not follow.
    stored_at: SystemTime,
    retry_at: Option<SystemTime>,
}

impl Entry {
    pub(super) fn new(message: &NewMessage, sequence: u64, row: MessageRow, now: Time) -> Self {
        Self {
            id: message.id,
            sequence,
            lane: message.lane,
            labels: message.labels.clone(),
            stored: now,
            payload: message.payload.clone(),
            row,
            headers: message.headers.clone(),
            stored_at: SystemTime::now(),
            retry_at: None,
        }
    }

    pub(super) fn set_row(&mut self, mut row: MessageRow, now: Time) {
        // A slice would keep alive the whole of a buffer that the budget knows nothing about.
        row.progress.history = Bytes::copy_from_slice(&row.progress.history);
        let delay = row.stage.retry_at().map(|due| now.until(due));
        self.retry_at = delay.and_then(|delay| SystemTime::now().checked_add(delay));
        self.row = row;
    }

    pub(super) fn erase(&mut self) {
        self.headers = Bytes::new();
        self.payload = Bytes::new();
    }

    /// The message without its headers and payload.
    pub(super) fn summary(&self) -> StoredMessage {
        let state = self.row.stage.state();
        let labels = self.labels.clone();
        let mut message = StoredMessage::new(self.id, self.sequence, state, labels, self.stored_at);
        self.row.clone().describe(&mut message);
        message.retry_at = self.retry_at;
        message
    }

    pub(super) fn whole(&self) -> StoredMessage {
        StoredMessage {
            headers: self.headers.clone(),
            payload: self.payload.clone(),
            ..self.summary()
        }
    }

    pub(super) fn cost(&self) -> usize {
        let Labels {
            provider,
            event_type,
            event_id,
            tenant,
            entity,
        } = &self.labels;
        let labels = [provider, event_type, event_id]
            .into_iter()
            .chain(tenant)
            .chain(entity)
            .map(String::len);
        OVERHEAD
            + labels.sum::<usize>()
            + self.headers.len()
            + self.payload.len()
            + self.row.progress.history.len()
    }
}
