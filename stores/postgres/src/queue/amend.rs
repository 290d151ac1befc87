//! An operator's changes to messages.

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{Amendment, Change, StoreError, StoreErrorKind};
use tokio_postgres::types::Type;

use super::read::state_name;
use crate::connection::Database;
use crate::error::corrupt;
use crate::text;
use crate::values::{TypedValues, Uuid, array, micros, scalar};

/// A [`Change`] as the server takes it.
#[derive(Default)]
struct Arguments<'a> {
    name: &'static str,
    retention: Option<i64>,
    lane: Option<Uuid>,
    rerun: &'a [String],
}

impl<'a> Arguments<'a> {
    fn of(change: &'a Change) -> Result<Self, StoreError> {
        let named = |name| Self {
            name,
            ..Self::default()
        };
        Ok(match change {
            Change::Revive => named("revive"),
            Change::Discard => named("discard"),
            Change::RunNow => named("run_now"),
            Change::Reclaim => named("reclaim"),
            Change::Erase => named("erase"),
            Change::Cancel { retention } => Self {
                retention: Some(micros(*retention)),
                ..named("cancel")
            },
            Change::Replay { lane, rerun } => Self {
                lane: lane.map(|lane| Uuid(*lane.as_bytes())),
                rerun,
                ..named("replay")
            },
            _ => {
                let problem = format!("this store does not know {change:?}");
                return Err(StoreError::new(StoreErrorKind::Rejected, problem));
            }
        })
    }
}

pub(super) async fn amend(
    database: &Database,
    queue: &str,
    amendments: &[Amendment],
) -> Result<Vec<bool>, StoreError> {
    if amendments.is_empty() {
        return Ok(Vec::new());
    }
    let mut states = Vec::new();
    let mut changes = Vec::new();
    let mut rerun_ids = Vec::new();
    let mut rerun_handlers = Vec::new();
    for amendment in amendments {
        states.push(state_name(amendment.expected_state)?);
        let change = Arguments::of(&amendment.change)?;
        for handler in text::stored_all(database, change.rerun).await? {
            rerun_ids.push(Uuid(*amendment.id.as_bytes()));
            rerun_handlers.push(handler);
        }
        changes.push(change);
    }
    let ids = array(amendments, |amendment| Uuid(*amendment.id.as_bytes()));
    let old_histories = array(amendments, |amendment| &amendment.expected_history[..]);
    let new_histories = array(amendments, |amendment| &amendment.history[..]);
    let parameters: &TypedValues = &[
        (&queue, Type::TEXT),
        (&ids, Type::UUID_ARRAY),
        (&states, Type::TEXT_ARRAY),
        (&old_histories, Type::BYTEA_ARRAY),
        (&array(&changes, |change| change.name), Type::TEXT_ARRAY),
        (&new_histories, Type::BYTEA_ARRAY),
        (
            &array(&changes, |change| change.retention),
            Type::INT8_ARRAY,
        ),
        (&array(&changes, |change| change.lane), Type::UUID_ARRAY),
        (&rerun_ids, Type::UUID_ARRAY),
        (&rerun_handlers, Type::TEXT_ARRAY),
    ];
    let statement = named_sql!("statements.sql", "amend");
    let applied: Vec<bool> = scalar(&database.query_once(statement, parameters).await?)?;
    if applied.len() != amendments.len() {
        return Err(corrupt("a batch got the wrong number of answers"));
    }
    Ok(applied)
}
