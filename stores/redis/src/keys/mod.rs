//! Idempotency keys: one string each, which Redis expires.
//!
//! It may import `connection` and `error`.

mod batch;
mod listing;
mod record;
mod reply;

use std::sync::Arc;

use batch::{KeyCall, Sender};

use idempotency_guard::store::adapter::{fetch_large, key_state_name};
use idempotency_guard::store::{
    Claim, ClaimOutcome, KeyPage, KeyRecord, StoreError, StoreKey, WriteOutcome,
};
use record::EncodedRecord;
use tokio::time::Instant;

use crate::connection::{Connector, Script};

const RECORD: &str = include_str!("record.lua");

static CLAIM: Script = Script::new(&[RECORD, include_str!("claim.lua")]);
static UPDATE: Script = Script::new(&[
    Script::ALLOWED_WHEN_FULL,
    RECORD,
    include_str!("update.lua"),
]);
static LOOKUP: Script = Script::new(&[
    Script::ALLOWED_WHEN_FULL,
    RECORD,
    include_str!("lookup.lua"),
]);
static FORGET: Script = Script::new(&[
    Script::ALLOWED_WHEN_FULL,
    RECORD,
    include_str!("forget.lua"),
]);
static FORGET_IF: Script = Script::new(&[
    Script::ALLOWED_WHEN_FULL,
    RECORD,
    include_str!("forget_if.lua"),
]);

pub(crate) struct Keys {
    connector: Arc<Connector>,
    namespace: String,
    /// Claims have their own batches, so that a flood of them cannot delay a response that must be
    /// saved.
    claims: Sender,
    large_replays: Sender,
    updates: Sender,
}

impl Keys {
    pub(crate) fn new(connector: &Arc<Connector>, namespace: &str) -> Self {
        Self {
            connector: connector.clone(),
            namespace: namespace.to_owned(),
            claims: Sender::new(connector, &CLAIM),
            large_replays: Sender::narrow(connector, &CLAIM),
            updates: Sender::new(connector, &UPDATE),
        }
    }

    pub(crate) async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        let started = Instant::now();
        let call = || KeyCall {
            name: self.key_name(&claim.key),
            action: if claim.take_over { b'T' } else { b'-' },
            encoded: EncodedRecord::in_progress(claim),
        };
        let reply = self.claims.send(call()).await?;
        if !reply.is_left_out() {
            return reply.into_claim(&claim.key);
        }
        let again = async {
            self.large_replays
                .send(call())
                .await?
                .into_claim(&claim.key)
        };
        Box::pin(fetch_large(started, self.connector.timeout(), again)).await
    }

    pub(crate) async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.update(&claim.key, b'R', EncodedRecord::in_progress(claim))
            .await
    }

    pub(crate) async fn complete(
        &self,
        claim: &Claim,
        response: &[u8],
    ) -> Result<WriteOutcome, StoreError> {
        self.update(&claim.key, b'C', EncodedRecord::completed(claim, response))
            .await
    }

    pub(crate) async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.update(&claim.key, b'F', EncodedRecord::in_progress(claim))
            .await
    }

    pub(crate) async fn keep_for_retry(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.update(&claim.key, b'K', EncodedRecord::in_progress(claim))
            .await
    }

    pub(crate) async fn save_step(
        &self,
        claim: &Claim,
        step: &[u8],
    ) -> Result<WriteOutcome, StoreError> {
        self.update(&claim.key, b'S', EncodedRecord::step(claim, step))
            .await
    }

    pub(crate) async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        let call = LOOKUP.call(&[self.key_name(key)]);
        let reply = batch::send_alone(&self.connector, call).await?;
        reply.into_record(key)
    }

    pub(crate) async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        let mut call = FORGET.call(&[self.key_name(key)]);
        let Some(owner): Option<Vec<u8>> = self.connector.run(&call).await? else {
            return Ok(false);
        };
        self.connector.run::<()>(call.arg(owner)).await?;
        Ok(true)
    }

    pub(crate) async fn forget_if_unchanged(
        &self,
        key: &StoreKey,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        // Every record here has an owner.
        let Some(owner) = shown.owner else {
            return Ok(false);
        };
        let mut call = FORGET_IF.call(&[self.key_name(key)]);
        call.arg(key_state_name(shown.state))
            .arg(&owner.as_bytes()[..]);
        self.connector.run(&call).await
    }

    pub(crate) async fn list_unfinished(
        &self,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<KeyPage, StoreError> {
        listing::unfinished(&self.connector, &self.namespace, prefix, cursor).await
    }

    async fn update(
        &self,
        key: &StoreKey,
        action: u8,
        encoded: EncodedRecord,
    ) -> Result<WriteOutcome, StoreError> {
        let call = KeyCall {
            name: self.key_name(key),
            action,
            encoded,
        };
        self.updates.send(call).await?.into_write(key)
    }

    /// The namespace and the key as it displays, without the formatter's cost on every request.
    fn key_name(&self, key: &StoreKey) -> String {
        let mut digest = [0; 64];
        hex::encode_to_slice(key.digest(), &mut digest).expect("64 digits hold 32 bytes");
        [
            &self.namespace,
            key.prefix(),
            str::from_utf8(&digest).expect("hex is ASCII"),
        ]
        .concat()
    }
}
