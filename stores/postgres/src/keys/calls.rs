//! The batched calls on keys. Claims and writes travel apart, so that replays need not wait for
//! others' commits.

use bytes::Bytes;
use idempotency_guard::store::adapter::{LARGE_AT_ONCE, LARGE_RESPONSE, named_sql};
use idempotency_guard::store::{Claim, ClaimOutcome, WriteOutcome};
use tokio_postgres::Row;
use tokio_postgres::types::Type;

use crate::batch::Call;
use crate::connection::Database;
use crate::error::Failure;
use crate::values::{TypedValues, array, bigint, bytes, bytes_or_empty, column, micros, span};

impl Call for Claim {
    /// `None` for a completed key whose response was too large for its batch.
    type Reply = Option<ClaimOutcome>;

    async fn send(database: &Database, claims: &[Self]) -> Result<Vec<Row>, Failure> {
        let take_overs = array(claims, |claim| claim.take_over);
        let largest_response = (claims.len() > LARGE_AT_ONCE).then(|| bigint(LARGE_RESPONSE));
        let claims: Vec<_> = claims.iter().collect();
        send(
            database,
            named_sql!("statements.sql", "claim"),
            &claims,
            &[
                (&take_overs, Type::BOOL_ARRAY),
                (&largest_response, Type::INT8),
            ],
        )
        .await
    }

    fn reply(outcome: &str, row: &Row) -> Option<Self::Reply> {
        let steps = || bytes_or_empty(row, 2).ok();
        let outcome = match outcome {
            "acquired" => ClaimOutcome::granted(false, false, steps()?),
            "retried" => ClaimOutcome::granted(false, true, steps()?),
            "recovered" => ClaimOutcome::granted(true, false, steps()?),
            "completed" if column::<Option<&[u8]>>(row, 2).ok()?.is_none() => return Some(None),
            "completed" => ClaimOutcome::Completed {
                response: bytes(row, 2).ok()?,
                expires_in: span(column(row, 3).ok()?),
            },
            "in_progress" => ClaimOutcome::InProgress,
            "abandoned" => ClaimOutcome::Abandoned,
            "mismatch" => ClaimOutcome::Mismatch,
            _ => return None,
        };
        Some(Some(outcome))
    }
}

/// A write that only the key's owner may make.
#[derive(Clone)]
pub(crate) struct Write {
    claim: Claim,
    action: Action,
}

#[derive(Clone)]
pub(super) enum Action {
    Renew,
    Complete(Bytes),
    SaveStep(Bytes),
    Release,
    Keep,
}

impl Write {
    pub(super) fn new(claim: &Claim, action: Action) -> Self {
        Self {
            claim: claim.clone(),
            action,
        }
    }

    fn content(&self) -> Option<&[u8]> {
        match &self.action {
            Action::Complete(content) | Action::SaveStep(content) => Some(content),
            Action::Renew | Action::Release | Action::Keep => None,
        }
    }
}

impl Call for Write {
    type Reply = WriteOutcome;

    async fn send(database: &Database, writes: &[Self]) -> Result<Vec<Row>, Failure> {
        let actions = array(writes, |write| match write.action {
            Action::Renew => "renew",
            Action::Complete(_) => "complete",
            Action::SaveStep(_) => "step",
            Action::Release => "release",
            Action::Keep => "keep",
        });
        let more: &TypedValues = &[
            (&actions, Type::TEXT_ARRAY),
            (&array(writes, Self::content), Type::BYTEA_ARRAY),
        ];
        send(
            database,
            named_sql!("statements.sql", "write"),
            &array(writes, |write| &write.claim),
            more,
        )
        .await
    }

    fn reply(outcome: &str, _: &Row) -> Option<WriteOutcome> {
        Some(match outcome {
            "applied" => WriteOutcome::Applied,
            "finished" => WriteOutcome::Finished,
            "lost" => WriteOutcome::Lost,
            "busy" => WriteOutcome::Busy,
            _ => return None,
        })
    }

    fn row(&self) -> Option<[u8; 16]> {
        // Steps of one key share a batch. In two batches at once, one would find the row locked.
        if matches!(self.action, Action::SaveStep(_)) {
            return None;
        }
        self.claim.key.digest().first_chunk().copied()
    }

    fn size(&self) -> usize {
        self.content().map_or(0, <[u8]>::len)
    }
}

/// Both statements start with the claims' own fields.
async fn send(
    database: &Database,
    sql: &str,
    claims: &[&Claim],
    more: &TypedValues<'_>,
) -> Result<Vec<Row>, Failure> {
    let fields: &TypedValues = &[
        (
            &array(claims, |claim| &claim.key.digest()[..]),
            Type::BYTEA_ARRAY,
        ),
        (&array(claims, |claim| claim.key.prefix()), Type::TEXT_ARRAY),
        (
            &array(claims, |claim| &claim.fingerprint.as_bytes()[..]),
            Type::BYTEA_ARRAY,
        ),
        (
            &array(claims, |claim| &claim.owner.as_bytes()[..]),
            Type::BYTEA_ARRAY,
        ),
        (
            &array(claims, |claim| micros(claim.lease)),
            Type::INT8_ARRAY,
        ),
        (
            &array(claims, |claim| micros(claim.retention)),
            Type::INT8_ARRAY,
        ),
    ];
    database.attempt(sql, &[fields, more].concat()).await
}
