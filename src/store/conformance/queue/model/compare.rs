//! Comparing what a store holds with what it should.

use super::super::fixture::*;
use super::{Calls, LANES, Model};
use crate::store::rules::message::Stage;

impl Model {
    /// Reads one message and the head of its lane.
    pub(super) async fn compare(&mut self, index: usize) {
        let found = self.queue.find(self.id(index)).await;
        self.compare_whole(index, found.as_ref());
        if self.calls == Calls::Required {
            return;
        }
        self.compare_retry(index, found.as_ref());
        if let Some(lane) = self.expected.messages[index].new.lane {
            let head = self.queue.store.lane_head(&self.queue.name, lane).await;
            let possible = self.expected.possible_heads(lane);
            assert!(possible.contains(&head.unwrap()), "the head before {index}");
        }
    }

    pub(super) fn compare_whole(&self, index: usize, found: Option<&StoredMessage>) {
        self.compare_summary(index, found);
        let Some(found) = found else { return };
        let message = &self.expected.messages[index];
        let content = (&found.headers[..], &found.payload[..]);
        if message.is_erased {
            assert_eq!(content, (&[][..], &[][..]), "message {index} is erased");
        } else {
            let enqueued = (&message.new.headers[..], &message.new.payload[..]);
            assert_eq!(content, enqueued, "message {index}");
        }
    }

    fn compare_summary(&self, index: usize, found: Option<&StoredMessage>) {
        let row = self.expected.messages[index].row.as_ref();
        let expected = row.map(|row| (row.stage.state(), &row.progress, row.recoveries));
        let found = found.map(|found| (found.state, &found.progress, found.recoveries));
        assert_eq!(found, expected, "message {index}");
    }

    /// The contract lets a store drop the `retry_at` of a message that is due.
    fn compare_retry(&mut self, index: usize, found: Option<&StoredMessage>) {
        let now = self.clock.now();
        let stage = self.expected.messages[index].stage();
        let expected = stage.and_then(Stage::retry_at);
        match (found.and_then(|found| found.retry_at), expected) {
            (None, None) => {}
            (Some(found), Some(due)) => assert_from_now(found, now.until(due)),
            (None, Some(since)) if since <= now => {
                self.expected.set_stage(index, Stage::Ready { since });
            }
            (found, _) => panic!("message {index} has the `retry_at` {found:?}"),
        }
    }

    pub(super) async fn compare_listings(&self) {
        let listed = self.queue.list(MessageFilter::default()).await;
        self.compare_listing(&listed, None);
        let messages = &self.expected.messages;
        let counts = STATES.map(|state| {
            let in_state = messages.iter().filter(|it| it.state() == Some(state));
            in_state.count() as u64
        });
        assert_eq!(self.queue.counts().await, counts);
        if self.calls == Calls::All {
            for (entity, _) in LANES {
                let listed = self.queue.list_entity(entity, MessageFilter::new()).await;
                self.compare_listing(&listed, Some(entity));
            }
        }
    }

    fn compare_listing(&self, listed: &[StoredMessage], entity: Option<&str>) {
        let messages = self.expected.messages.iter().enumerate().rev();
        let stored: Vec<_> = messages
            .filter(|(_, message)| message.row.is_some())
            .filter(|(_, message)| {
                entity.is_none() || entity == message.new.labels.entity.as_deref()
            })
            .map(|(index, _)| index)
            .collect();
        let expected: Vec<_> = stored.iter().map(usize::to_string).collect();
        assert_eq!(names(listed), expected);
        for (index, found) in stored.into_iter().zip(listed) {
            self.compare_summary(index, Some(found));
        }
    }
}
