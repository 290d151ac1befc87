//! What a handler can learn about its request's key, and the ways in which it gets that.
//!
//! This folder may import every room.

#[cfg(feature = "testing")]
pub(super) mod direct;
#[cfg(feature = "axum")]
mod extract;

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::{Response, StatusCode, request, response};
use http_body::Body;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};
use tokio::time::Instant;

use super::body::GuardedBody;
use super::claim::PastAttempts;
use super::options::KeyPrefix;
use super::rejection::{Rejection, RejectionKind};
use super::request::{Admitted, policy_of};
use super::response::rpc::{self, Outcome};
use super::response::{Disposition, Verdict, recording};
use super::state::Guard;
use super::steps::{HeldKey, Journal, Step, StepError, Steps};
use crate::body::{BoxError, BufferedBody};
use crate::store::{Claim, KeyCompletion, TransactionError, record};

/// The key of a guarded request: an axum extractor, and a request extension.
///
/// ```
/// use idempotency_guard::Idempotency;
///
/// async fn pay(idempotency: Idempotency) -> String {
///     let provider_key = idempotency.downstream_key("stripe", "charge");
///     format!("charged under {provider_key}")
/// }
/// ```
///
/// Take `Option<Idempotency>` on a route where the key is optional. Without the `Option`, a request
/// that has no key gets 400.
#[derive(Clone)]
pub struct Idempotency(Arc<RunState>);

struct RunState {
    guard: Arc<Guard>,
    admitted: Admitted,
    claim: Claim,
    /// `None` if the layer has failed open.
    claimed_at: Option<Instant>,
    past: PastAttempts,
    /// Made on first use, so that a request without steps pays nothing for them.
    steps: OnceLock<Steps>,
    /// The record that the handler has last put in a transaction.
    prepared: Mutex<Option<Bytes>>,
    miswired: AtomicBool,
    upload_broken: AtomicBool,
    ended: AtomicBool,
}

/// A response extension: this is the response that the handler put in its transaction.
#[derive(Clone, Copy, PartialEq)]
struct PreparedResponse(StatusCode);

impl Idempotency {
    /// The client's key, unquoted.
    pub fn key(&self) -> &str {
        &self.0.admitted.key
    }

    /// The caller's scope, on a route that has a resolver.
    pub fn scope(&self) -> Option<&str> {
        self.0.admitted.scope.as_deref()
    }

    /// Whether an earlier attempt was abandoned, as by a crash. It may have had any of its effects.
    pub fn is_recovery(&self) -> bool {
        self.0.past.abandoned
    }

    /// Whether an earlier attempt failed or was abandoned, and so may have had effects.
    ///
    /// It is false after a refusal, such as a 401 or a 429, which frees the key.
    pub fn is_retry(&self) -> bool {
        self.0.past.any
    }

    /// Whether the key is claimed. It is not when the store was down and the layer failed open.
    pub fn is_claimed(&self) -> bool {
        self.0.claimed_at.is_some()
    }

    /// An idempotency key for a call to another service, the same on every attempt of this request.
    ///
    /// It is 64 lower-case hex digits, equal to the value that .NET's IdempotencyGuard derives. The
    /// parts are joined with `:`, so keep that character out of `provider` and `operation`. Nothing
    /// separates the prefix from the key, so of the prefixes that share a provider account, none
    /// may be the start of another: use `t1:` and `t12:`.
    pub fn downstream_key(&self, provider: &str, operation: &str) -> String {
        let mut hasher = Sha256::new_with_prefix(self.0.claim.key.prefix());
        if let Some(scope) = self.scope() {
            hasher.update(hex::encode(
                &Sha256::new_with_prefix("g\0")
                    .chain_update(scope)
                    .finalize()[..16],
            ));
            hasher.update([0x1f]);
        }
        for part in [self.key(), ":", provider, ":", operation] {
            hasher.update(part);
        }
        hex::encode(hasher.finalize())
    }

    /// Runs `work` and saves its result, unless an earlier attempt has saved a step of this name.
    /// [`Steps`] has an example.
    ///
    /// # Errors
    /// As for [`Steps::step`].
    pub async fn step<T, E, F, Fut>(&self, name: impl AsRef<str>, work: F) -> Result<T, E>
    where
        F: FnOnce(Step) -> Fut,
        Fut: Future<Output = Result<T, E>>,
        T: Serialize + DeserializeOwned,
        E: From<StepError>,
    {
        self.steps().step(name, work).await
    }

    /// For store authors: prepares `response` to be saved in the handler's transaction, and gives
    /// it back.
    ///
    /// A handler calls its store's `complete_in` instead.
    ///
    /// # Errors
    /// If the key is not claimed, or the body is a stream or is over `max_response_body`.
    pub fn completion<B>(
        &self,
        response: Response<B>,
    ) -> Result<(Response<BufferedBody>, KeyCompletion), TransactionError>
    where
        B: Body<Data = Bytes, Error: Into<BoxError>>,
    {
        if !self.is_claimed() {
            return Err(TransactionError::Unclaimed);
        }
        let settings = &self.guard().settings;
        let (mut head, body) = response.into_parts();
        let body = recording::read_now(body, settings.max_response_body)?;
        let record = match Disposition::of_answer(&head, &self.0.admitted.policy) {
            Disposition::StoreWithoutBody => record::unreplayable(head.status),
            _ => recording::encode(&head, &body, &settings.headers),
        };
        head.extensions.insert(PreparedResponse(head.status));
        *self.0.prepared.lock() = Some(record.clone());
        // Only the store sees the commit, so from here on duplicates must ask it.
        self.guard().claims.in_flight.step_down(self.claim());
        let completion = KeyCompletion {
            claim: self.claim().clone(),
            response: record,
        };
        Ok((Response::from_parts(head, body), completion))
    }
}

// What the rest of the layer asks of a run.
impl Idempotency {
    pub(super) fn new(
        guard: Arc<Guard>,
        admitted: Admitted,
        claim: Claim,
        claimed_at: Option<Instant>,
        past: PastAttempts,
    ) -> Self {
        let has_saved_steps = !past.steps.is_empty();
        let context = Self(Arc::new(RunState {
            guard,
            admitted,
            claim,
            claimed_at,
            past,
            steps: OnceLock::new(),
            prepared: Mutex::new(None),
            miswired: AtomicBool::new(false),
            upload_broken: AtomicBool::new(false),
            ended: AtomicBool::new(false),
        }));
        if has_saved_steps {
            // They are checked and accounted for even if the handler asks for none.
            context.steps();
        }
        context
    }

    pub(super) fn guard(&self) -> &Guard {
        &self.0.guard
    }

    pub(super) fn admitted(&self) -> &Admitted {
        &self.0.admitted
    }

    pub(super) fn claim(&self) -> &Claim {
        &self.0.claim
    }

    fn steps(&self) -> &Steps {
        let steps = self.0.steps.get_or_init(|| {
            let key = self.0.claimed_at.map(|claimed_at| HeldKey {
                claims: self.guard().claims.clone(),
                claim: self.claim().clone(),
                max_steps: self.guard().settings.max_steps,
                max_result: self.guard().settings.max_step_result,
                confirmed_at: Mutex::new(claimed_at),
            });
            let seed = *self.claim().key.digest();
            // A run that failed open cannot know what came before it.
            let may_be_retry = self.is_retry() || !self.is_claimed();
            let journal = Journal::new(key, seed, self.0.past.steps.clone(), may_be_retry);
            Steps(Arc::new(journal))
        });
        if self.0.ended.load(SeqCst) {
            steps.0.close();
        }
        steps
    }

    /// The run's journal, if it has any steps.
    pub(super) fn journal(&self) -> Option<&Journal> {
        self.0.steps.get().map(|steps| &*steps.0)
    }

    /// Lets no further step start.
    pub(super) fn mark_ended(&self) {
        self.0.ended.store(true, SeqCst);
        if let Some(journal) = self.journal() {
            journal.close();
        }
    }

    pub(super) fn mark_upload_broken(&self) {
        self.0.upload_broken.store(true, SeqCst);
    }

    pub(super) fn tried_to_commit(&self) -> bool {
        self.0.prepared.lock().is_some()
    }

    /// Whether `head` is that of the response which the handler put in a transaction.
    pub(super) fn is_prepared_response(&self, head: &response::Parts) -> bool {
        head.extensions.get() == Some(&PreparedResponse(head.status))
    }

    /// Whether `record` is that of such a response, which the handler may have built a second time.
    pub(super) fn is_prepared_record(&self, record: &Bytes) -> bool {
        self.0.prepared.lock().as_ref() == Some(record)
    }

    /// What becomes of the key after a response. `outcome` is `None` if its head says all.
    pub(super) fn judge(&self, head: &response::Parts, outcome: Option<&Outcome>) -> Verdict {
        let is_rpc = self.0.admitted.grpc.is_some() || outcome.is_some();
        let equivalent = is_rpc.then(|| rpc::as_http(head, outcome));
        let head = equivalent.as_ref().unwrap_or(head);
        let disposition = if self.0.miswired.load(SeqCst) {
            Disposition::Release
        } else {
            // tonic shows its handler a cancelled stream as one that ended, so even OK proves
            // nothing.
            let may_be_partial = is_rpc || head.status.as_u16() >= 400;
            let is_cut_short = may_be_partial && self.0.upload_broken.load(SeqCst);
            Disposition::of(head, &self.0.admitted.policy, is_cut_short)
        };
        let status = match outcome {
            // It may have succeeded, so it does not run again. But a retry hears of UNKNOWN, not OK.
            Some(Outcome::Unread) => StatusCode::INTERNAL_SERVER_ERROR,
            _ => head.status,
        };
        Verdict {
            disposition,
            status,
        }
    }

    /// Lets a guard inside this one pass the request on, if it would have done as this one did.
    pub(super) fn check_inner_guard(
        &self,
        inner: &Guard,
        request: &request::Parts,
    ) -> Result<(), Rejection> {
        let KeyPrefix(prefix) = inner.settings.prefix_of(request);
        let policy = policy_of(&inner.settings, &inner.routes, request);
        let agrees = inner.claims.store.identity() == self.guard().claims.store.identity()
            && inner.settings == self.guard().settings
            && policy == Some(&self.0.admitted.policy)
            && **prefix == *self.claim().key.prefix();
        if agrees {
            return Ok(());
        }
        self.0.miswired.store(true, SeqCst);
        Err(Rejection::new(RejectionKind::Miswired).for_key(self.key()))
    }

    /// Waits for the steps that are being saved. Returns the layer's answer if the run cannot
    /// stand.
    pub(super) async fn settle_steps(&self) -> Option<Rejection> {
        Box::pin(self.journal()?.settle()).await
    }

    pub(super) fn refuse<R>(&self, rejection: Rejection) -> Response<GuardedBody<R>> {
        self.guard().refuse(&self.0.admitted, rejection)
    }
}

impl From<Idempotency> for Steps {
    fn from(idempotency: Idempotency) -> Self {
        idempotency.steps().clone()
    }
}

impl From<Option<Idempotency>> for Steps {
    fn from(idempotency: Option<Idempotency>) -> Self {
        idempotency.map(Self::from).unwrap_or_default()
    }
}

impl fmt::Debug for Idempotency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Idempotency")
            .field("stored_as", &self.0.claim.key)
            .field("is_retry", &self.is_retry())
            .field("is_recovery", &self.is_recovery())
            .finish_non_exhaustive()
    }
}
