//! Runs one key script on many keys at a time.

use std::sync::Arc;

use idempotency_guard::store::adapter::{LARGE_AT_ONCE, LARGE_RESPONSE};
use idempotency_guard::store::{BatchLimits, BatchRunner, Batcher, StoreError, async_trait};
use tokio::sync::Semaphore;

use super::record::EncodedRecord;
use super::reply::Reply;
use crate::connection::{Call, Connector, Script};

/// One key's share of a script call.
pub(super) struct KeyCall {
    pub(super) name: String,
    /// A letter, whose meaning is the script's.
    pub(super) action: u8,
    pub(super) encoded: EncodedRecord,
}

/// Sends calls to one script.
pub(super) enum Sender {
    Batched(Batcher<ScriptRunner>),
    /// A script in a cluster can touch only one slot. Its calls are still pipelined to each node,
    /// and a node that stalls delays only its own keys.
    Direct(ScriptRunner),
    /// The same, for so few calls at a time that they may bring large responses.
    NarrowDirect(ScriptRunner, Semaphore),
}

impl Sender {
    pub(super) fn new(connector: &Arc<Connector>, script: &'static Script) -> Self {
        let runner = ScriptRunner::new(connector, script);
        if connector.is_cluster() {
            return Self::Direct(runner);
        }
        let mut limits = BatchLimits::new(connector.timeout());
        // They share one connection. Redis works on some while this process handles the answers
        // to others.
        limits.concurrency = 4;
        Self::Batched(Batcher::new(runner, limits))
    }

    /// A sender of one batch at a time, which is narrow enough to bring large responses.
    pub(super) fn narrow(connector: &Arc<Connector>, script: &'static Script) -> Self {
        let runner = ScriptRunner::new(connector, script);
        if connector.is_cluster() {
            return Self::NarrowDirect(runner, Semaphore::new(LARGE_AT_ONCE));
        }
        let mut limits = BatchLimits::new(connector.timeout());
        limits.max_calls = LARGE_AT_ONCE;
        Self::Batched(Batcher::new(runner, limits))
    }

    pub(super) async fn send(&self, key_call: KeyCall) -> Result<Reply, StoreError> {
        match self {
            Self::Batched(batcher) => batcher.call(key_call).await,
            Self::Direct(runner) => {
                let call = runner.call(&[key_call], Responses::OnlySmall);
                Box::pin(send_alone(&runner.connector, call)).await
            }
            Self::NarrowDirect(runner, turns) => {
                let _turn = turns.acquire().await;
                let call = runner.call(&[key_call], Responses::All);
                Box::pin(send_alone(&runner.connector, call)).await
            }
        }
    }
}

/// Runs a call on one key.
pub(super) async fn send_alone(
    connector: &Arc<Connector>,
    call: Call,
) -> Result<Reply, StoreError> {
    Ok(Reply::split(connector.run(&call).await?)?.swap_remove(0))
}

pub(super) struct ScriptRunner {
    connector: Arc<Connector>,
    script: &'static Script,
}

/// Which saved responses a reply may hold.
#[derive(PartialEq)]
enum Responses {
    All,
    OnlySmall,
}

impl ScriptRunner {
    fn new(connector: &Arc<Connector>, script: &'static Script) -> Self {
        let connector = connector.clone();
        Self { connector, script }
    }

    fn call(&self, calls: &[KeyCall], responses: Responses) -> Call {
        let names: Vec<_> = calls.iter().map(|call| &call.name).collect();
        let actions: Vec<_> = calls.iter().map(|call| call.action).collect();
        let mut call = self.script.call(&names);
        call.arg(actions);
        for KeyCall { encoded, .. } in calls {
            call.arg(&encoded.record).arg(encoded.ttl);
        }
        if responses == Responses::OnlySmall {
            call.arg(LARGE_RESPONSE);
        }
        call
    }
}

#[async_trait]
impl BatchRunner for ScriptRunner {
    type Call = KeyCall;
    type Reply = Reply;

    async fn run(&self, calls: &[KeyCall]) -> Result<Vec<Result<Reply, StoreError>>, StoreError> {
        let mut replies = Vec::with_capacity(calls.len());
        // A script that has read many large responses stops early, to let other clients in.
        while replies.len() < calls.len() {
            let rest = &calls[replies.len()..];
            let responses = if rest.len() > LARGE_AT_ONCE {
                Responses::OnlySmall
            } else {
                Responses::All
            };
            let call = self.call(rest, responses);
            let reply = self.connector.attempt(&call).await?;
            replies.extend(Reply::split(reply)?.into_iter().map(Ok));
        }
        Ok(replies)
    }

    fn size(&self, key_call: &KeyCall) -> usize {
        key_call.encoded.record.len()
    }
}
