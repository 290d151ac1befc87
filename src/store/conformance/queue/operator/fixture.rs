//! The steps that the operator's cases share, besides those of all the queue cases.

pub(super) use super::super::fixture::*;
pub(super) use crate::store::{Amendment, Change, LaneId};

pub(super) const CANCEL: Change = Change::Cancel { retention: LONG };
pub(super) const REPLAY: Change = Change::Replay {
    lane: None,
    rerun: Vec::new(),
};

impl TestQueue {
    pub(super) fn lane(&self, entity: &str) -> LaneId {
        LaneId::derive(&self.name, "source", None, entity)
    }

    pub(super) fn replay_in(&self, entity: &str) -> Change {
        Change::Replay {
            lane: Some(self.lane(entity)),
            rerun: vec!["a handler that never committed".to_owned()],
        }
    }

    pub(super) async fn amend(&self, amendments: &[Amendment]) -> Vec<bool> {
        self.store.amend(&self.name, amendments).await.unwrap()
    }

    /// Makes one change to all of these messages, as they are now, in one call.
    pub(super) async fn try_change(&self, ids: &[MessageId], change: Change) -> Vec<bool> {
        let mut amendments = Vec::new();
        for &id in ids {
            amendments.push(Amendment::new(&self.get(id).await, change.clone()));
        }
        let applied = self.amend(&amendments).await;
        // A store may round a due time up to its clock's next tick.
        lapse().await;
        applied
    }

    pub(super) async fn change(&self, ids: &[MessageId], change: Change) {
        let applied = self.try_change(ids, change.clone()).await;
        assert_eq!(applied, vec![true; ids.len()], "{change:?}");
    }

    /// Adds a message, runs it and settles it.
    pub(super) async fn add_settled(&self, event_id: &str, next: Next) -> MessageId {
        let id = self.add(event_id).await;
        self.expect(&[event_id]).await;
        self.settle(id, next).await;
        id
    }

    /// Adds `count` messages of a tenant, in any order.
    pub(super) async fn add_many(&self, tenant: &str, count: usize) {
        for start in (0..count).step_by(100) {
            let racers = (start..count.min(start + 100)).map(|index| {
                let queue = self.clone();
                let message = queue.message(labels(&index.to_string(), Some(tenant), None));
                async move { queue.store_new(message).await }
            });
            race(racers).await;
        }
    }
}
