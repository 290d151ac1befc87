//! The guard's store trait.

use bytes::Bytes;
use idempotency_guard::store::adapter::{fetch_large, key_state_name, key_state_named, named_sql};
use idempotency_guard::store::{
    Claim, ClaimOutcome, KeyPage, KeyRecord, KeyStore, StoreError, StoreKey, WriteOutcome,
    async_trait,
};
use tokio::time::Instant;
use tokio_postgres::Row;
use tokio_postgres::types::Type;

use super::calls::{Action, Write};
use super::unfinished;
use crate::batch::unreadable;
use crate::store::PostgresStore;
use crate::values::{TypedValues, bytes_or_empty, column, scalar, span};

#[async_trait]
impl KeyStore for PostgresStore {
    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        let started = Instant::now();
        if let Some(outcome) = self.0.claims.call(claim.clone()).await? {
            return Ok(outcome);
        }
        let again = async {
            let outcome = self.0.large_replays.call(claim.clone()).await?;
            outcome.ok_or_else(unreadable)
        };
        Box::pin(fetch_large(started, self.0.database.timeout, again)).await
    }

    async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.0.writes.call(Write::new(claim, Action::Renew)).await
    }

    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        self.0
            .writes
            .call(Write::new(claim, Action::Complete(response)))
            .await
    }

    async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.0.writes.call(Write::new(claim, Action::Release)).await
    }

    async fn keep_for_retry(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.0.writes.call(Write::new(claim, Action::Keep)).await
    }

    fn keeps_steps(&self) -> bool {
        true
    }

    async fn save_step(&self, claim: &Claim, step: Bytes) -> Result<WriteOutcome, StoreError> {
        let write = Write::new(claim, Action::SaveStep(step));
        self.0.writes.call(write).await
    }

    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        let parameters: &TypedValues = &[(&&key.digest()[..], Type::BYTEA)];
        let statement = named_sql!("statements.sql", "lookup");
        let rows = self.0.database.read(statement, parameters).await?;
        rows.first().map(record).transpose()
    }

    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        let parameters: &TypedValues = &[(&&key.digest()[..], Type::BYTEA)];
        let statement = named_sql!("statements.sql", "forget");
        scalar(&self.0.database.query_once(statement, parameters).await?)
    }

    async fn forget_if_unchanged(
        &self,
        key: &StoreKey,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        let owner = shown.owner.as_ref().map(|owner| &owner.as_bytes()[..]);
        let parameters: &TypedValues = &[
            (&&key.digest()[..], Type::BYTEA),
            (&key_state_name(shown.state), Type::TEXT),
            (&owner, Type::BYTEA),
        ];
        let statement = named_sql!("statements.sql", "forget_if_unchanged");
        scalar(&self.0.database.query_once(statement, parameters).await?)
    }

    async fn list_unfinished(
        &self,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<KeyPage, StoreError> {
        unfinished::list(&self.0.database, prefix, cursor).await
    }
}

fn record(row: &Row) -> Result<KeyRecord, StoreError> {
    let state = key_state_named(column(row, 0)?).ok_or_else(unreadable)?;
    let fingerprint = <[u8; 32]>::try_from(column::<&[u8]>(row, 1)?).map_err(|_| unreadable())?;
    let response = bytes_or_empty(row, 2)?;
    let mut record = KeyRecord::new(fingerprint.into(), state, response, span(column(row, 3)?));
    if let Some(owner) = column::<Option<&[u8]>>(row, 4)? {
        let owner = <[u8; 16]>::try_from(owner).map_err(|_| unreadable())?;
        record.owner = Some(owner.into());
    }
    record.steps = bytes_or_empty(row, 5)?;
    Ok(record)
}
