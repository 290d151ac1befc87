//! How a message's row is kept in the table `messages`.

use idempotency_guard::store::rules::Time;
use idempotency_guard::store::rules::message::{self as rules, Lane, MessageRow, Stage};
use idempotency_guard::store::{MessageId, MessageState, NewMessage, Progress};

use crate::error::{Failure, Result};
use crate::session::{Session, Tables};
use crate::value::{Cells, Parameter, integer};

/// Each state is stored as its index here.
const STATES: [MessageState; 4] = [
    MessageState::Pending,
    MessageState::Running,
    MessageState::Processed,
    MessageState::Dead,
];

pub(super) fn state_code(state: MessageState) -> i64 {
    let index = STATES.iter().position(|known| *known == state);
    index.map_or(-1, integer)
}

/// A message's lane, in its stored form.
pub(super) type LaneBytes = [u8; 16];

/// A row of the statement `find` or `at`. Its progress is read only on demand, so that a dead
/// letter whose progress is damaged can still be discarded.
pub(crate) struct Found {
    pub(crate) sequence: i64,
    pub(super) lane: Option<LaneBytes>,
    pub(super) stage: Stage,
    cells: Cells,
}

impl Found {
    fn decode(cells: Cells) -> Result<Self> {
        Ok(Self {
            sequence: cells.get(0)?,
            lane: cells.get(1)?,
            stage: decode_stage(&cells)?,
            cells,
        })
    }

    pub(crate) fn row(&self) -> Result<MessageRow> {
        let cells = &self.cells;
        let committed: String = cells.get(10)?;
        Ok(MessageRow {
            stage: self.stage,
            progress: Progress::new(cells.get(8)?, cells.get::<Vec<u8>>(11)?.into()),
            recoveries: cells.get(9)?,
            committed: committed.split_terminator('\n').map(Into::into).collect(),
        })
    }
}

impl<S: Session + ?Sized> Tables<'_, S> {
    /// Looks in `queue`, or else in every queue.
    pub(crate) async fn find_message(
        &mut self,
        queue: Option<&str>,
        id: MessageId,
    ) -> Result<Option<Found>> {
        let queue = Parameter::or_null(queue.map(Parameter::Text));
        let parameters = [Parameter::Blob(id.as_bytes()), queue];
        let cells = self.session.run(&self.sql.messages.find, &parameters);
        cells.await?.map(Found::decode).transpose()
    }

    pub(super) async fn message_at(&mut self, sequence: i64) -> Result<Option<Found>> {
        let parameters = [Parameter::Integer(sequence)];
        let cells = self.session.run(&self.sql.messages.at, &parameters);
        cells.await?.map(Found::decode).transpose()
    }

    pub(super) async fn lane(&mut self, lane: Option<&LaneBytes>) -> Result<Lane> {
        let Some(lane) = lane else {
            return Ok(Lane::Free);
        };
        let parameters = [Parameter::Blob(lane), Parameter::Null];
        let head = self.session.run(&self.sql.messages.lane_head, &parameters);
        Ok(match head.await? {
            Some(_) => Lane::Taken,
            None => Lane::Free,
        })
    }

    /// Stores a message whose id is new.
    pub(crate) async fn insert_message(&mut self, message: &NewMessage) -> Result<()> {
        let labels = &message.labels;
        let lane = message.lane.map(|lane| *lane.as_bytes());
        let row = rules::admit(self.lane(lane.as_ref()).await?, self.now);
        let committed = encode_committed(&row);
        let mut parameters = encode(&row, &committed, self.now);
        parameters.extend([
            Parameter::Blob(message.id.as_bytes()),
            Parameter::Text(&message.queue),
            Parameter::or_null(labels.tenant.as_deref().map(Parameter::Text)),
            Parameter::or_null(lane.as_ref().map(|lane| Parameter::Blob(lane))),
            Parameter::time(self.now),
        ]);
        let sql = &self.sql.messages;
        self.session.run(&sql.insert, &parameters).await?;
        let content = [
            Parameter::Text(&labels.provider),
            Parameter::Text(&labels.event_type),
            Parameter::Text(&labels.event_id),
            Parameter::or_null(labels.entity.as_deref().map(Parameter::Text)),
            Parameter::Blob(&message.headers),
            Parameter::Blob(&message.payload),
        ];
        self.session.run(&sql.insert_content, &content).await?;
        Ok(())
    }

    pub(crate) async fn put_message(&mut self, sequence: i64, row: &MessageRow) -> Result<()> {
        let committed = encode_committed(row);
        let mut parameters = encode(row, &committed, self.now);
        parameters.push(Parameter::Integer(sequence));
        let sql = &self.sql.messages.put;
        self.session.run(sql, &parameters).await?;
        Ok(())
    }

    /// It does not read the follower, whose damage must not fail the head's settlement.
    pub(super) async fn promote_first_follower(&mut self, lane: &LaneBytes) -> Result<()> {
        let stage = rules::promote(self.now);
        let mut parameters = encode_stage(&stage, self.now);
        parameters.push(Parameter::Blob(lane));
        let sql = &self.sql.messages.set_stage_of_first_follower;
        self.session.run(sql, &parameters).await?;
        Ok(())
    }
}

fn decode_stage(cells: &Cells) -> Result<Stage> {
    let state = STATES.get(usize::from(cells.get::<u8>(2)?));
    let is_head: bool = cells.get(3)?;
    let is_retrying: bool = cells.get(4)?;
    let ready_at = cells.time(5)?;
    Ok(match state {
        Some(MessageState::Pending) if !is_head => Stage::Following,
        Some(MessageState::Pending) if is_retrying => Stage::Retrying { due: ready_at },
        Some(MessageState::Pending) => Stage::Ready { since: ready_at },
        Some(MessageState::Running) => Stage::Running {
            owner: cells.get::<[u8; 16]>(7)?.into(),
            lease_ends: ready_at,
        },
        Some(MessageState::Processed) => Stage::Processed {
            expires_at: cells.time(6)?,
        },
        Some(MessageState::Dead) => Stage::Dead {
            holds_lane: is_head,
        },
        _ => return Err(Failure::corrupt("a message has an unknown state")),
    })
}

/// The columns `state`, `head`, `retrying`, `ready_at`, `expires_at` and `owner`.
fn encode_stage(stage: &Stage, now: Time) -> Vec<Parameter<'_>> {
    let owner = match stage {
        Stage::Running { owner, .. } => Parameter::Blob(owner.as_bytes()),
        _ => Parameter::Null,
    };
    vec![
        Parameter::Integer(state_code(stage.state())),
        Parameter::Integer(stage.is_head().into()),
        Parameter::Integer(stage.retry_at().is_some().into()),
        Parameter::time(stage.ready_at().unwrap_or(now)),
        Parameter::or_null(stage.expires_at().map(Parameter::time)),
        owner,
    ]
}

/// The columns of the stage, and then `attempts`, `recoveries`, `committed` and `history`.
fn encode<'a>(row: &'a MessageRow, committed: &'a str, now: Time) -> Vec<Parameter<'a>> {
    let mut parameters = encode_stage(&row.stage, now);
    parameters.extend([
        Parameter::Integer(row.progress.attempts.into()),
        Parameter::Integer(row.recoveries.into()),
        Parameter::Text(committed),
        Parameter::Blob(&row.progress.history),
    ]);
    parameters
}

fn encode_committed(row: &MessageRow) -> String {
    let lines = row.committed.iter().flat_map(|handler| [handler, "\n"]);
    lines.collect()
}
