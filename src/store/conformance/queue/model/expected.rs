//! A queue as the rules would have it.
//!
//! The contract leaves a store one choice that the rules do not: a message that joins a lane may go
//! before a later head that has not been fetched. The model allows either, and follows the store.

use super::super::fixture::*;
use crate::store::LaneId;
use crate::store::rules::Time;
use crate::store::rules::message::{self as rules, Lane, MessageRow, MessageWrite, Stage};

pub(super) struct Expected {
    pub(super) new: NewMessage,
    /// Absent once it is discarded or purged.
    pub(super) row: Option<MessageRow>,
    pub(super) is_erased: bool,
    /// Whether it has been fetched since it became the head of its lane.
    was_fetched: bool,
    /// Whether it is a follower that the store may have made the head.
    may_lead: bool,
}

impl Expected {
    pub(super) fn stage(&self) -> Option<Stage> {
        Some(self.row.as_ref()?.stage)
    }

    pub(super) fn state(&self) -> Option<MessageState> {
        self.stage().map(Stage::state)
    }
}

/// Messages are named by their index, which has the order of their sequence.
#[derive(Default)]
pub(super) struct ExpectedQueue {
    pub(super) messages: Vec<Expected>,
}

impl ExpectedQueue {
    pub(super) fn admit(&mut self, new: NewMessage, now: Time) {
        let row = rules::admit(self.lane(new.lane), now);
        self.messages.push(Expected {
            new,
            row: Some(row),
            is_erased: false,
            was_fetched: false,
            may_lead: false,
        });
    }

    /// What a rule needs of a stored message.
    pub(super) fn read(&self, index: usize) -> Option<(MessageRow, Lane)> {
        let message = &self.messages[index];
        Some((message.row.clone()?, self.lane(message.new.lane)))
    }

    pub(super) fn apply(&mut self, index: usize, write: MessageWrite, now: Time) {
        let message = &mut self.messages[index];
        let Some(before) = message.stage() else {
            return;
        };
        let frees_lane = write.frees_lane(before);
        match write {
            MessageWrite::None => return,
            MessageWrite::Put(row) => message.row = Some(row),
            MessageWrite::Erase(row) => {
                message.row = Some(row);
                message.is_erased = true;
            }
            MessageWrite::Delete => message.row = None,
        }
        let lane = message.new.lane;
        let follows = message.stage() == Some(Stage::Following);
        let is_before_unfetched = |head: usize| index < head && !self.messages[head].was_fetched;
        self.messages[index].may_lead = follows && self.head(lane).is_some_and(is_before_unfetched);
        if frees_lane {
            self.messages[index].was_fetched = false;
            if let Some(next) = self.first_in_lane(lane, |stage| stage == Stage::Following) {
                self.set_stage(next, rules::promote(now));
            }
        }
    }

    /// The row that `fetch` would leave, if it may take the message.
    pub(super) fn leased(&self, index: usize, fetch: &Fetch, now: Time) -> Option<MessageRow> {
        let message = &self.messages[index];
        let mut row = message.row.clone()?;
        if message.may_lead {
            row.stage = rules::promote(now);
        }
        rules::lease(row, fetch, now)
    }

    /// Follows the store in leasing a message, which settles who heads its lane.
    pub(super) fn lease(&mut self, index: usize, row: MessageRow) {
        let lane = self.messages[index].new.lane;
        if let Some(head) = self.head(lane) {
            self.set_stage(head, Stage::Following);
        }
        for message in &mut self.messages {
            message.may_lead &= message.new.lane != lane;
        }
        self.messages[index].row = Some(row);
        self.messages[index].was_fetched = true;
    }

    /// The answers that `lane_head` may give.
    pub(super) fn possible_heads(&self, lane: LaneId) -> Vec<Option<MessageId>> {
        let Some(head) = self.head(Some(lane)) else {
            return vec![None];
        };
        let head = &self.messages[head];
        if head.was_fetched {
            return vec![Some(head.new.id)];
        }
        let rivals = self
            .messages
            .iter()
            .filter(|message| message.may_lead && message.new.lane == Some(lane));
        let ids = rivals.chain([head]).map(|message| Some(message.new.id));
        ids.chain([None]).collect()
    }

    pub(super) fn set_stage(&mut self, index: usize, stage: Stage) {
        if let Some(row) = &mut self.messages[index].row {
            row.stage = stage;
        }
    }

    fn lane(&self, lane: Option<LaneId>) -> Lane {
        match self.head(lane) {
            Some(_) => Lane::Taken,
            None => Lane::Free,
        }
    }

    fn head(&self, lane: Option<LaneId>) -> Option<usize> {
        self.first_in_lane(lane, Stage::is_head)
    }

    fn first_in_lane(&self, lane: Option<LaneId>, wanted: fn(Stage) -> bool) -> Option<usize> {
        let lane = lane?;
        self.messages.iter().position(|message| {
            message.new.lane == Some(lane) && message.stage().is_some_and(wanted)
        })
    }
}
