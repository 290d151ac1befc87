//! The calls that an operator makes.

use std::collections::BTreeMap;

use super::super::fixture::*;
use super::Model;
use crate::store::rules::message::{self as rules, MessageWrite};
use crate::store::{Amendment, Change};

impl Model {
    pub(super) async fn change_dead_letter(&mut self) {
        let index = self.pick(Dead);
        let id = self.id(index);
        let action = self.run.rng.choice(["discard", "redeliver", "revive"]);
        self.run.note(format_args!("{action:?} {index}"));
        let Some((row, lane)) = self.expected.read(index) else {
            assert!(!self.queue.revive(id).await);
            assert!(!self.queue.discard(id).await);
            return;
        };
        let now = self.clock.now();
        let write = match action {
            Some("discard") => {
                let write = rules::discard(row.stage);
                assert_eq!(self.queue.discard(id).await, write.changes_anything());
                write
            }
            Some("redeliver") => {
                let (write, outcome) = rules::redeliver(row, lane, now);
                let new = &self.expected.messages[index].new;
                assert_eq!(self.queue.enqueue(new).await, outcome);
                write
            }
            _ => {
                let write = rules::revive(row, lane, now);
                assert_eq!(self.queue.revive(id).await, write.changes_anything());
                write
            }
        };
        self.expected.apply(index, write, now);
        self.compare(index).await;
    }

    /// Makes up to three different changes in one call.
    pub(super) async fn amend(&mut self) {
        let count = self.run.rng.usize(1..4);
        let batch: BTreeMap<_, _> = (0..count).map(|_| self.pick_amendment()).collect();
        let now = self.clock.now();
        let mut expected = Vec::new();
        for (&index, amendment) in &batch {
            let write = match self.expected.read(index) {
                Some((row, lane)) => rules::amend(row, amendment, lane, now),
                None => MessageWrite::None,
            };
            let is_applied = write.changes_anything();
            let change = &amendment.change;
            self.run
                .note(format_args!("amend {index} by {change:?}: {is_applied}"));
            expected.push(is_applied);
            self.expected.apply(index, write, now);
        }

        let amendments: Vec<_> = batch.values().cloned().collect();
        let applied = self.queue.store.amend(&self.queue.name, &amendments).await;
        assert_eq!(applied.unwrap(), expected);
        for &index in batch.keys() {
            self.wait_out(index).await;
            self.compare(index).await;
        }
    }

    fn pick_amendment(&mut self) -> (usize, Amendment) {
        let cancel = Change::Cancel { retention: LONG };
        let replay = Change::Replay {
            lane: None,
            rerun: Vec::new(),
        };
        let (expected_state, mut change) = match self.run.rng.u8(..14) {
            0 => (Dead, Change::Revive),
            1 => (Dead, Change::Discard),
            2 => (Dead, cancel),
            3..5 => (Pending, cancel),
            5..9 => (Pending, Change::RunNow),
            9 => (Processed, Change::Erase),
            10..12 => (Running, Change::Reclaim),
            _ => (Processed, replay),
        };
        let is_retrying = |message: &super::expected::Expected| {
            message.stage().and_then(|stage| stage.retry_at()).is_some()
        };
        let retrying = self.expected.messages.iter().position(is_retrying);
        let index = match retrying {
            Some(index) if change == Change::RunNow && !self.run.one_in(3) => index,
            _ => self.pick(expected_state),
        };
        let message = &self.expected.messages[index];
        if let Change::Replay { lane, .. } = &mut change {
            *lane = message.new.lane;
        }
        let expected_history = match &message.row {
            Some(row) if !self.run.one_in(8) => row.progress.history.clone(),
            _ => "stale".into(),
        };
        let amendment = Amendment {
            id: message.new.id,
            expected_state,
            expected_history,
            change,
            history: self.new_history(),
        };
        (index, amendment)
    }

    /// The flag changes no other call, so the model goes on fetching.
    pub(super) async fn set_paused(&mut self) {
        let TestQueue { store, name, .. } = &self.queue;
        assert_eq!(store.is_paused(name).await.unwrap(), self.is_paused);
        self.is_paused = self.run.one_in(2);
        self.run.note(format_args!("pause: {}", self.is_paused));
        store.set_paused(name, self.is_paused).await.unwrap();
    }
}
