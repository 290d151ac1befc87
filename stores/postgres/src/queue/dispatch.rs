//! Leasing messages, and settling them.

use std::time::Duration;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{
    Fetch, MessageId, Next, Settlement, StoreError, StoreErrorKind, StoredMessage, WriteOutcome,
};
use tokio_postgres::Row;
use tokio_postgres::types::Type;

use super::read;
use crate::connection::{Database, LOCK_PAUSE};
use crate::error::corrupt;
use crate::text;
use crate::values::{TypedValue, TypedValues, Uuid, array, bigint, column, micros, scalar};

/// How often a fetch that found nothing goes back to lanes that were locked, before leaving them to
/// the next fetch.
const LANE_ROUNDS: u32 = 4;

/// Leases messages, but none of the tenants in `except`.
pub(super) async fn fetch(
    database: &Database,
    fetch: &Fetch,
    except: &[String],
) -> Result<Vec<StoredMessage>, StoreError> {
    let mut rounds = 0;
    loop {
        let mut rows = lease(database, fetch, except, rounds < LANE_ROUNDS).await?;
        let must_check = rows
            .first()
            .is_some_and(|row| matches!(column::<Option<Uuid>>(row, 0), Ok(None)));
        if must_check {
            let checked = database
                .query(
                    named_sql!("statements.sql", "check_lanes"),
                    &[(&fetch.queue, Type::TEXT)],
                )
                .await?;
            rounds += u32::from(!scalar::<bool>(&checked)?);
            rows = lease(database, fetch, except, false).await?;
        }
        let messages: Vec<_> = rows.iter().filter_map(readable).collect();
        if !messages.is_empty() || (rows.is_empty() && !must_check) {
            return Ok(messages);
        }
        if rounds > 1 {
            tokio::time::sleep(LOCK_PAUSE).await;
        }
    }
}

async fn lease(
    database: &Database,
    fetch: &Fetch,
    except: &[String],
    heed_checks: bool,
) -> Result<Vec<Row>, StoreError> {
    let tenant = text::stored_if_any(database, &fetch.tenant).await?;
    let except = text::stored_all(database, except).await?;
    let (statement, tenants): (_, TypedValue) = if except.is_empty() {
        (named_sql!("statements.sql", "fetch"), (&tenant, Type::TEXT))
    } else {
        (
            named_sql!("statements.sql", "fetch_except"),
            (&except, Type::TEXT_ARRAY),
        )
    };
    let parameters: &TypedValues = &[
        (&fetch.queue, Type::TEXT),
        tenants,
        (&&fetch.owner.as_bytes()[..], Type::BYTEA),
        (&micros(fetch.lease), Type::INT8),
        (&bigint(fetch.limit), Type::INT8),
        (&bigint(fetch.max_bytes), Type::INT8),
        (&heed_checks, Type::BOOL),
    ];
    database.query(statement, parameters).await
}

/// An unreadable message keeps its lease, which holds it out of the way until it is logged again.
fn readable(row: &Row) -> Option<StoredMessage> {
    read::message(row)
        .inspect_err(|error| {
            let id = column(row, 0).ok().map(|Uuid(id)| MessageId::from(id));
            tracing::error!(%error, ?id, "skipped a message that cannot be read");
        })
        .ok()
}

pub(super) async fn settle(
    database: &Database,
    queue: &str,
    settlements: &[Settlement],
) -> Result<Vec<WriteOutcome>, StoreError> {
    if settlements.is_empty() {
        return Ok(Vec::new());
    }
    let changes = settlements
        .iter()
        .map(|settlement| change(settlement.next))
        .collect::<Result<Vec<_>, _>>()?;
    let progress = array(settlements, |settlement| settlement.progress.as_ref());
    let attempts = array(&progress, |progress| {
        progress.map(|new| i32::try_from(new.attempts).unwrap_or(i32::MAX))
    });
    let parameters: &TypedValues = &[
        (&queue, Type::TEXT),
        (
            &array(settlements, |settlement| Uuid(*settlement.id.as_bytes())),
            Type::UUID_ARRAY,
        ),
        (
            &array(settlements, |settlement| &settlement.owner.as_bytes()[..]),
            Type::BYTEA_ARRAY,
        ),
        (&array(&changes, |(name, _)| *name), Type::TEXT_ARRAY),
        (
            &array(&changes, |(_, duration)| micros(*duration)),
            Type::INT8_ARRAY,
        ),
        (&attempts, Type::INT4_ARRAY),
        (
            &array(&progress, |progress| progress.map(|new| &new.history[..])),
            Type::BYTEA_ARRAY,
        ),
    ];
    let rows = database
        .query(named_sql!("statements.sql", "settle"), parameters)
        .await?;
    let outcomes = scalar::<&str>(&rows)?.bytes().map(|letter| match letter {
        b'a' => Some(WriteOutcome::Applied),
        b'b' => Some(WriteOutcome::Busy),
        b'l' => Some(WriteOutcome::Lost),
        _ => None,
    });
    outcomes
        .collect::<Option<Vec<_>>>()
        .filter(|outcomes| outcomes.len() == settlements.len())
        .ok_or_else(|| corrupt("a batch was answered out of step with its settlements"))
}

fn change(next: Next) -> Result<(&'static str, Duration), StoreError> {
    Ok(match next {
        Next::Renew { lease } => ("renew", lease),
        Next::Retry { delay } => ("retry", delay),
        Next::Processed { retention } => ("processed", retention),
        Next::Dead { hold_lane: false } => ("dead", Duration::ZERO),
        Next::Dead { hold_lane: true } => ("dead_holding", Duration::ZERO),
        _ => {
            return Err(StoreError::new(
                StoreErrorKind::Rejected,
                format!("this store does not know {next:?}"),
            ));
        }
    })
}
