//! Judging a response: by its head, or by its end if that is where its protocol puts the outcome.

use http::response;

use super::context::Idempotency;
use super::response::rpc::OutcomeReader;
use super::response::{Disposition, Verdict};

pub(super) enum Judgement {
    ByHead(Verdict),
    ByEnd(Box<OutcomeReader>),
}

impl Judgement {
    pub(super) fn begin(context: &Idempotency, head: &response::Parts) -> Self {
        match OutcomeReader::for_response(head, context.admitted().grpc) {
            Some(reader) => Self::ByEnd(reader),
            None => Self::ByHead(context.judge(head, None)),
        }
    }

    pub(super) fn wants_body(&self) -> bool {
        match self {
            Self::ByHead(verdict) => verdict.disposition == Disposition::Store,
            Self::ByEnd(_) => true,
        }
    }

    /// What the body must be shown to, if anything.
    pub(super) fn reader(&mut self) -> Option<&mut OutcomeReader> {
        match self {
            Self::ByHead(_) => None,
            Self::ByEnd(reader) => Some(reader),
        }
    }

    pub(super) fn finish(self, context: &Idempotency, head: &response::Parts) -> Verdict {
        match self {
            Self::ByHead(verdict) => verdict,
            Self::ByEnd(reader) => context.judge(head, Some(&reader.finish())),
        }
    }
}
