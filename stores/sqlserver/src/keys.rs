//! The guard's half of the store.

use bytes::Bytes;
use idempotency_guard::ConfigError;
use idempotency_guard::store::adapter::{key_state_name, key_state_named};
use idempotency_guard::store::{
    Batcher, Claim, ClaimOutcome, KeyPage, KeyRecord, KeyStore, StoreError, StoreKey, WriteOutcome,
    async_trait,
};
use tiberius::Row;

use crate::codec::key::{WIDTH, values};
use crate::codec::rows::{Columns, damaged, result_sets};
use crate::codec::value::Value;
use crate::connection::batch::{Call, Runner};
use crate::store::SqlServerStore;

/// How many keys one page of a search looks at.
const SEARCH_SPAN: usize = 10_000;
const PAGE_SIZE: usize = 200;
/// A cursor is the last digest looked at, in hex.
const CURSOR_LENGTH: usize = 64;

async fn call(
    batcher: &Batcher<Runner<WIDTH>>,
    claim: &Claim,
    data: Option<Bytes>,
) -> Result<Row, StoreError> {
    let call = Call {
        lock: Some(*claim.key.digest()),
        values: values(claim, data),
    };
    batcher.call(call).await
}

#[async_trait]
impl KeyStore for SqlServerStore {
    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        let row = call(&self.0.claims, claim, None).await?;
        Ok(match row.outcome()? {
            grant @ ("acquired" | "retried" | "recovered") => {
                let steps = row.bytes("response")?;
                ClaimOutcome::granted(grant == "recovered", grant == "retried", steps)
            }
            "completed" => ClaimOutcome::Completed {
                response: Bytes::copy_from_slice(row.required("response")?),
                expires_in: row.duration("expires_in")?,
            },
            "in_progress" => ClaimOutcome::InProgress,
            "abandoned" => ClaimOutcome::Abandoned,
            "mismatch" => ClaimOutcome::Mismatch,
            _ => return Err(damaged("outcome")),
        })
    }

    async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        call(&self.0.renewals, claim, None).await?.write_outcome()
    }

    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        let row = call(&self.0.completions, claim, Some(response)).await?;
        row.write_outcome()
    }

    async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        call(&self.0.releases, claim, None).await?.write_outcome()
    }

    async fn keep_for_retry(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        call(&self.0.failures, claim, None).await?.write_outcome()
    }

    fn keeps_steps(&self) -> bool {
        true
    }

    async fn save_step(&self, claim: &Claim, step: Bytes) -> Result<WriteOutcome, StoreError> {
        let row = call(&self.0.steps, claim, Some(step)).await?;
        row.write_outcome()
    }

    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        let database = &self.0.database;
        let row = database
            .query_row(&database.statements.lookup, &[Value::binary(key.digest())])
            .await?;
        let state = match row.outcome()? {
            "absent" => return Ok(None),
            name => key_state_named(name).ok_or_else(|| damaged("outcome"))?,
        };
        let fingerprint = row.narrow::<&[u8], [u8; 32]>("fingerprint")?.into();
        let response = row.bytes("response")?;
        let mut record = KeyRecord::new(fingerprint, state, response, row.duration("expires_in")?);
        record.steps = row.bytes("steps")?;
        if let Some(owner) = row.optional::<&[u8]>("owner")? {
            let owner = <[u8; 16]>::try_from(owner).map_err(|_| damaged("owner"))?;
            record.owner = Some(owner.into());
        }
        Ok(Some(record))
    }

    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        let database = &self.0.database;
        database
            .changed(&database.statements.forget, &[Value::binary(key.digest())])
            .await
    }

    async fn forget_if_unchanged(
        &self,
        key: &StoreKey,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        let owner = shown
            .owner
            .map(|owner| Bytes::copy_from_slice(owner.as_bytes()));
        let values = [
            Value::binary(key.digest()),
            Value::Text(key_state_name(shown.state).into()),
            Value::Binary(owner),
        ];
        let database = &self.0.database;
        let statement = &database.statements.forget_if_unchanged;
        database.changed(statement, &values).await
    }

    async fn list_unfinished(
        &self,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<KeyPage, StoreError> {
        let after = cursor.map_or_else(|| "0".repeat(CURSOR_LENGTH), str::to_owned);
        if after.len() != CURSOR_LENGTH || !after.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(ConfigError::new("cursor", "is not one that this store gave").into());
        }
        let values = [
            Value::Text(prefix.to_owned().into()),
            Value::Text(after.into()),
            Value::number(SEARCH_SPAN),
            Value::number(PAGE_SIZE),
        ];
        let database = &self.0.database;
        let statement = &database.statements.unfinished;
        let [rows] = result_sets(database.query(statement, &values).await?)?;
        let mut page = KeyPage::default();
        for row in rows {
            if row.required("is_match")? {
                let digest = row.narrow::<&[u8], [u8; 32]>("digest")?;
                page.keys.push(StoreKey::from_digest(prefix, digest));
            }
            if row.required("is_last")? || page.keys.len() == PAGE_SIZE {
                page.next = Some(row.required::<&str>("digest_in_hex")?.to_owned());
            }
        }
        Ok(page)
    }
}
