//! The life of a keyed request: admit, read, fingerprint, claim or wait, run, save.

use std::panic::{AssertUnwindSafe, resume_unwind};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use http::{Request, Response, request, response};
use http_body::Body;
use tokio::task;
use tokio_util::task::task_tracker::TaskTrackerToken;
use tower_service::Service;

use super::body::GuardedBody;
use super::claim::{
    ClaimResult, Detaching, EarlierFingerprints, FinalWrite, Grant, Leadership, Lease, Outcome,
    PastAttempts, Place, Waiter, attempt,
};
use super::context::Idempotency;
use super::judgement::Judgement;
use super::options::RecoveryPolicy;
use super::rejection::{Rejection, RejectionKind};
use super::request::{Admitted, InnerCall, Upload, fingerprints};
use super::response::streaming::{self, ClientFeed};
use super::response::{Disposition, Recorder, Recording, Verdict, burst, recording};
use super::state::Guard;
use super::substitute::{self, ResponseKind};
use crate::body::BoxError;
use crate::meter;
use crate::store::{Claim, StoreKey, WriteOutcome, record};

pub(super) type ServiceResult<R, E> = Result<Response<GuardedBody<R>>, E>;

/// **Admit.** Decides from its head whether a request is guarded. `None` lets it pass untouched.
pub(super) fn admit(guard: &Guard, head: &request::Parts) -> Result<Option<Admitted>, Rejection> {
    if let Some(outer) = head.extensions.get::<Idempotency>() {
        outer.check_inner_guard(guard, head)?;
        return Ok(None);
    }
    super::request::admit(&guard.settings, &guard.routes, head)
}

/// Takes an admitted request through the other stages. `service` has reported ready.
pub(super) async fn serve<S, B, R>(
    guard: Arc<Guard>,
    mut admitted: Admitted,
    mut key: StoreKey,
    service: S,
    head: request::Parts,
    body: B,
) -> ServiceResult<R, S::Error>
where
    S: Service<Request<GuardedBody<B>>, Response = Response<R>, Future: Send, Error: Send>,
    S: Clone + Send + 'static,
    B: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    R: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    // Read.
    let settings = &guard.settings;
    let upload = match Upload::read(&head, body, &admitted, settings, &guard.claims.budget).await {
        Ok(upload) => upload,
        Err(rejection) => return Ok(guard.refuse(&admitted, rejection)),
    };
    if admitted.folded_key.is_some() {
        let adopted = Box::pin(guard.adopt_folded_key(&mut admitted, &mut key)).await;
        if let Err(rejection) = adopted {
            return Ok(guard.refuse(&admitted, rejection));
        }
    }

    // Fingerprint.
    let fingerprints = fingerprints(&head, &upload.received, &admitted, settings).await;
    let policy = &admitted.policy;
    let mut claim = Claim::new(
        key,
        fingerprints.current,
        policy.claim_ttl,
        policy.response_ttl,
    );
    claim.take_over = policy.recovery == RecoveryPolicy::TakeOver;

    let request = Box::new(KeyedRequest {
        guard,
        admitted,
        claim,
        earlier: fingerprints.earlier,
        call: InnerCall::new(service, head, upload),
    });
    let answer = request.claim_or_wait().await;
    burst::join().await;
    answer
}

/// A request that has been read and fingerprinted, and has not run.
struct KeyedRequest<S, B> {
    guard: Arc<Guard>,
    admitted: Admitted,
    claim: Claim,
    earlier: Option<Box<EarlierFingerprints>>,
    call: InnerCall<S, B>,
}

/// What came of asking the store once. A request without an answer is given back.
enum Asked<Answer, Request> {
    Answered(Answer),
    /// Another process is running the request. This one still leads its duplicates here.
    RunningElsewhere(Request, Leadership),
    /// The request has a new claim, and so a new place among its duplicates.
    AskAgain(Request),
}

impl<S, B, R> KeyedRequest<S, B>
where
    S: Service<Request<GuardedBody<B>>, Response = Response<R>, Future: Send, Error: Send>,
    S: Clone + Send + 'static,
    B: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    R: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    /// **Claim or wait.** Waits behind a duplicate in this process, and then asks the store until
    /// no other process is running the request.
    async fn claim_or_wait(mut self: Box<Self>) -> ServiceResult<R, S::Error> {
        let mut waiter = Waiter::new(self.admitted.policy.patience());
        let mut still_leading = None;
        loop {
            let leading = match still_leading {
                Some(leadership) => Ok(leadership),
                None => self.become_leader(&mut waiter).await,
            };
            let leadership = match leading {
                Ok(leadership) => leadership,
                Err(outcome) => return self.answer_without_claim(outcome).await,
            };
            let work = self.guard.claims.work.token();
            // From here the work goes on even if the client leaves.
            match Detaching::new(self.ask_store(leadership, work)).await {
                Asked::Answered(answer) => return answer,
                Asked::RunningElsewhere(request, leadership) => {
                    self = request;
                    still_leading = Some(leadership);
                }
                Asked::AskAgain(request) => {
                    self = request;
                    still_leading = None;
                }
            }
            if let Some(leadership) = &still_leading {
                leadership.in_progress_elsewhere();
                self.call.begin_waiting();
                let paused = waiter.pause(&self.guard.claims).await;
                if let Err(outcome) = paused {
                    drop(still_leading);
                    return self.answer_without_claim(outcome).await;
                }
            }
        }
    }

    async fn become_leader(&mut self, waiter: &mut Waiter) -> Result<Leadership, Outcome> {
        let claims = &self.guard.claims;
        match claims.in_flight.enter(&self.claim, waiter.may_wait()) {
            Place::Leader(leadership) => Ok(leadership),
            Place::TurnedAway => Err(Outcome::InProgress),
            Place::Follower(following) => {
                self.call.begin_waiting();
                waiter.follow(claims, following).await
            }
        }
    }

    async fn ask_store(
        mut self: Box<Self>,
        leadership: Leadership,
        work: TaskTrackerToken,
    ) -> Asked<ServiceResult<R, S::Error>, Box<Self>> {
        let first_task = task::try_id();
        self.guard.sweeper.ensure_running();
        // A request that has waited is a known duplicate, and must not run even in an outage.
        let may_fail_open = self.guard.settings.fail_open && !self.call.is_known_duplicate();
        let claims = &self.guard.claims;
        let asking = attempt(
            claims,
            &self.claim,
            self.earlier.as_deref(),
            leadership,
            may_fail_open,
        );
        match asking.await {
            ClaimResult::Granted(grant) => Asked::Answered(self.run(grant, first_task, work).await),
            ClaimResult::Declined(outcome) => {
                Asked::Answered(self.answer_without_claim(outcome).await)
            }
            ClaimResult::InProgress(leadership) => Asked::RunningElsewhere(self, leadership),
            ClaimResult::AskAgain(claim) => {
                self.claim = *claim;
                self.earlier = None;
                self.call.begin_waiting();
                Asked::AskAgain(self)
            }
        }
    }

    async fn answer_without_claim(self: Box<Self>, outcome: Outcome) -> ServiceResult<R, S::Error> {
        let rejected = |kind| Err(Rejection::new(kind));
        let answer = match outcome {
            Outcome::Completed(record) => self.guard.replay(record),
            Outcome::StoreFailed { fail_open: true } if !self.call.is_known_duplicate() => {
                return Box::pin(self.run_unguarded()).await;
            }
            Outcome::StoreFailed { .. } => rejected(RejectionKind::StoreUnavailable),
            Outcome::InProgress => rejected(RejectionKind::InProgress),
            Outcome::WaitTimedOut => rejected(RejectionKind::WaitTimedOut),
            Outcome::Abandoned => rejected(RejectionKind::Abandoned),
            Outcome::Overloaded => rejected(RejectionKind::Overloaded),
            Outcome::Mismatch => Err(Rejection::mismatch(self.admitted.binds_credentials)),
        };
        if self.call.has_unread_body() {
            Box::pin(self.call.discard()).await;
        }
        Ok(answer.unwrap_or_else(|rejection| self.guard.refuse(&self.admitted, rejection)))
    }

    async fn run_unguarded(self: Box<Self>) -> ServiceResult<R, S::Error> {
        meter::counter!("idempotency.requests.unguarded").increment(1);
        let past = PastAttempts::default();
        let context = Idempotency::new(self.guard, self.admitted, self.claim, None, past);
        let response = self
            .call
            .send(context.clone(), move || context.mark_upload_broken());
        Ok(response.await?.map(GuardedBody::untouched))
    }

    /// **Run.** Calls the handler. `first_task` is the task in which the request arrived.
    async fn run(
        self: Box<Self>,
        grant: Grant,
        first_task: Option<task::Id>,
        work: TaskTrackerToken,
    ) -> ServiceResult<R, S::Error> {
        meter::counter!("idempotency.claims.total").increment(1);
        let claims = self.guard.claims.clone();
        let scope = self.admitted.scope.as_deref();
        let (lease, past) = Lease::new(claims, self.claim.clone(), grant, scope, work);
        // The limit is checked after the claim, so that a caller at it still gets its replays.
        if lease.exceeds_scope_limit() {
            Box::pin(lease.end(FinalWrite::Release)).await;
            Box::pin(self.call.discard()).await;
            let rejection = Rejection::new(RejectionKind::TooManyClaims);
            return Ok(self.guard.refuse(&self.admitted, rejection));
        }
        if past.abandoned {
            meter::counter!("idempotency.claims.recovered").increment(1);
            tracing::warn!("taking over an abandoned claim");
        }
        let claimed_at = Some(lease.claimed_at());
        let context = Idempotency::new(self.guard, self.admitted, self.claim, claimed_at, past);
        // Saved steps that cannot be read refuse the run before it starts.
        if let Some(rejection) = context.settle_steps().await {
            fail(lease, &context).await;
            return Ok(context.refuse(rejection));
        }
        let on_error = context.clone();
        let handler = self
            .call
            .send(context.clone(), move || on_error.mark_upload_broken());
        let result = AssertUnwindSafe(handler).catch_unwind().await;
        match (result, context.settle_steps().await) {
            (Ok(Ok(response)), None) => Ok(save(lease, context, response).await),
            (Ok(_), Some(rejection)) => {
                fail(lease, &context).await;
                Ok(context.refuse(rejection))
            }
            (Ok(Err(error)), None) => {
                fail(lease, &context).await;
                Err(error)
            }
            // The move to another task loses the outer layers' task-locals, and so may be what
            // caused the panic.
            (Err(panic), _) if task::try_id() != first_task => {
                context.mark_ended();
                Box::pin(lease.abandon()).await;
                resume_unwind(panic)
            }
            (Err(panic), _) => {
                fail(lease, &context).await;
                resume_unwind(panic)
            }
        }
    }
}

/// **Save.** Records `response`, ends the lease as it asks, and returns what the client gets.
async fn save<R>(
    lease: Box<Lease>,
    context: Idempotency,
    response: Response<R>,
) -> Response<GuardedBody<R>>
where
    R: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    let (head, body) = response.into_parts();
    let mut judgement = Judgement::begin(&context, &head);
    let is_wanted = judgement.wants_body() && !context.is_prepared_response(&head);
    let size = recording::declared_size(&head, &body);
    let limit = context.guard().settings.max_response_body as u64;
    let must_flow = size.is_none_or(|size| size > limit && judgement.reader().is_some());
    if is_wanted && must_flow {
        let sent_head = head.clone();
        let saving = |client| save_stream(lease, context, head, body, judgement, client);
        return Response::from_parts(sent_head, streaming::spawn(saving));
    }
    let recording = if is_wanted {
        let recorder = recorder(&context, &lease, size);
        recorder.read(body, judgement.reader()).await
    } else {
        Recording::Skipped(body)
    };
    if let Some(rejection) = context.settle_steps().await {
        fail(lease, &context).await;
        return context.refuse(rejection);
    }

    let mut write = final_write(&context, &head, &recording, judgement);
    let kind = ResponseKind::of(&context, &head, &write);
    if kind == ResponseKind::Prepared {
        // Only its transaction may save it. Giving the key up shows whether that has committed.
        write = FinalWrite::KeepForRetry;
    }
    let outcome = end(lease, &context, write).await;
    let substitute = substitute::choose(&context, kind, outcome).await;
    let budget = &context.guard().claims.budget;
    substitute.unwrap_or_else(|| Response::from_parts(head, recording.into_body(budget)))
}

/// The same for a body that cannot be read first, and flows to `client` meanwhile. Returns the rest
/// of it.
async fn save_stream<R>(
    lease: Box<Lease>,
    context: Idempotency,
    head: response::Parts,
    body: R,
    mut judgement: Judgement,
    mut client: ClientFeed,
) -> GuardedBody<R>
where
    R: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    let recorder = recorder(&context, &lease, None);
    let recording = client.record(recorder, body, judgement.reader()).await;
    if let Some(rejection) = context.settle_steps().await {
        fail(lease, &context).await;
        return substitute::end_of_stream(&context, rejection);
    }
    let write = final_write(&context, &head, &recording, judgement);
    let outcome = end(lease, &context, write).await;
    // Every gRPC success comes this way, and its status has not been sent yet.
    let can_be_told = context.admitted().grpc.is_some() || context.journal().is_some();
    if outcome == Some(WriteOutcome::Lost) && can_be_told {
        return substitute::end_of_stream(&context, Rejection::new(RejectionKind::Overtaken));
    }
    client.rest_of(recording, &context.guard().claims.budget)
}

fn recorder<'a>(context: &'a Idempotency, lease: &'a Lease, size: Option<u64>) -> Recorder<'a> {
    let guard = context.guard();
    let limit = guard.settings.max_response_body;
    Recorder::new(&guard.claims.budget, lease, limit, size)
}

fn final_write<R>(
    context: &Idempotency,
    head: &response::Parts,
    recording: &Recording<R>,
    judgement: Judgement,
) -> FinalWrite {
    let filter = &context.guard().settings.headers;
    let Verdict {
        disposition,
        status,
    } = judgement.finish(context, head);
    match disposition {
        Disposition::Store => FinalWrite::Complete(recording.encode(head, status, filter)),
        Disposition::StoreWithoutBody => FinalWrite::Complete(record::unreplayable(status)),
        Disposition::Release => FinalWrite::Release,
        Disposition::KeepForRetry => FinalWrite::KeepForRetry,
    }
}

async fn end(lease: Box<Lease>, context: &Idempotency, write: FinalWrite) -> Option<WriteOutcome> {
    context.mark_ended();
    let completes = write.record().is_some();
    let outcome = lease.end(write).await;
    if let Some(journal) = context.journal()
        && (completes || outcome == Some(WriteOutcome::Finished))
    {
        journal.report_unused();
    }
    outcome
}

/// Boxed, so that this rare step does not enlarge every request's future.
fn fail(lease: Box<Lease>, context: &Idempotency) -> impl Future<Output = ()> {
    Box::pin(end(lease, context, FinalWrite::KeepForRetry).map(drop))
}
