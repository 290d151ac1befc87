//! What a client gets in place of a handler's response that cannot stand.

use bytes::Bytes;
use futures_util::stream;
use http::header::CONTENT_TYPE;
use http::{Response, response};
use http_body::Frame;
use http_body_util::StreamBody;

use super::body::GuardedBody;
use super::claim::FinalWrite;
use super::context::Idempotency;
use super::grpc::Grpc;
use super::rejection::{Rejection, RejectionKind};
use crate::body::BoxError;
use crate::store::{KeyState, WriteOutcome};

type Substitute<R> = Option<Response<GuardedBody<R>>>;

/// What a handler's response is to its key, which decides when the client gets it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ResponseKind {
    /// The key's final answer.
    Answer,
    /// A refusal or a failure, which is not saved.
    NoAnswer,
    /// The response that the handler put in a transaction.
    Prepared,
    /// The error of a handler that tried to commit. If it was overtaken it knows, and chose the
    /// error for that.
    FailedCommit,
}

impl ResponseKind {
    /// `write` is what the response asks to be done with its key.
    pub(super) fn of(context: &Idempotency, head: &response::Parts, write: &FinalWrite) -> Self {
        match write.record() {
            _ if context.is_prepared_response(head) => Self::Prepared,
            Some(record) if context.is_prepared_record(record) => Self::Prepared,
            _ if context.tried_to_commit() && !head.status.is_success() => Self::FailedCommit,
            Some(_) => Self::Answer,
            None => Self::NoAnswer,
        }
    }
}

/// Returns `None` if the response stands. `outcome` is that of the write which ended the lease.
pub(super) async fn choose<R>(
    context: &Idempotency,
    kind: ResponseKind,
    outcome: Option<WriteOutcome>,
) -> Substitute<R> {
    match (kind, outcome) {
        (ResponseKind::Prepared, _) => unless_committed(context, outcome).await,
        // A key has one final answer, so an overtaken attempt gives its own only if no other is
        // coming.
        (ResponseKind::Answer, Some(WriteOutcome::Lost)) => successors_answer(context)
            .await
            .or_else(|| refuse_if_it_had_steps(context)),
        (ResponseKind::NoAnswer, Some(WriteOutcome::Lost)) => refuse_if_it_had_steps(context),
        _ => None,
    }
}

/// A response that the handler put in a transaction is sent only if the store has it. `outcome` is
/// that of giving the key up, which changes nothing after a commit.
async fn unless_committed<R>(
    context: &Idempotency,
    outcome: Option<WriteOutcome>,
) -> Substitute<R> {
    let kind = match outcome {
        Some(WriteOutcome::Finished) => return None,
        Some(WriteOutcome::Lost) => match successors_answer(context).await {
            Some(answer) => return Some(answer),
            None => RejectionKind::NotCommitted,
        },
        Some(WriteOutcome::Applied | WriteOutcome::Busy) => RejectionKind::NotCommitted,
        None => RejectionKind::NotSaved,
    };
    Some(context.refuse(Rejection::new(kind)))
}

/// An attempt with steps never gives its own response after a takeover.
fn refuse_if_it_had_steps<R>(context: &Idempotency) -> Substitute<R> {
    context.journal()?;
    Some(context.refuse(Rejection::new(RejectionKind::Overtaken)))
}

async fn successors_answer<R>(context: &Idempotency) -> Substitute<R> {
    let guard = context.guard();
    let in_progress = Rejection::new(RejectionKind::InProgress);
    let answer = match guard.claims.store.lookup(&context.claim().key).await {
        Err(_) => Err(in_progress),
        Ok(None) => return None,
        Ok(Some(record)) if record.fingerprint != context.claim().fingerprint => return None,
        Ok(Some(record)) => match record.state {
            KeyState::Completed => guard.replay(record.response),
            KeyState::InProgress => Err(in_progress),
            KeyState::Abandoned | KeyState::Failed => return None,
        },
    };
    Some(answer.unwrap_or_else(|rejection| context.refuse(rejection)))
}

/// The end of a stream whose head has been sent: the rejection's status for gRPC, or else an error.
pub(super) fn end_of_stream<R>(context: &Idempotency, rejection: Rejection) -> GuardedBody<R> {
    let message = rejection.message().to_owned();
    let mut trailers = context.refuse::<R>(rejection).into_parts().0.headers;
    trailers.remove(CONTENT_TYPE);
    let end: Result<Frame<Bytes>, BoxError> = match context.admitted().grpc {
        Some(Grpc::Native) => Ok(Frame::trailers(trailers)),
        _ => Err(message.into()),
    };
    GuardedBody::boxed(StreamBody::new(stream::iter([end])))
}
