//! Reading a handler's response, and making the record that is saved of it.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{StatusCode, response};
use http_body::Body;
use tokio::time::Instant;

use super::rpc::OutcomeReader;
use crate::ConfigError;
use crate::body::{
    BodyBudget, BoxError, BufferedBody, Collector, Delivery, Ending, Reservation, ResponseWait,
    read_until,
};
use crate::guard::body::{GuardedBody, PartlyRead};
use crate::guard::claim::Lease;
use crate::guard::options::HeaderFilter;
use crate::meter;
use crate::store::record::{self, Encoder};

/// A response's body, after the layer has read what it could of it.
pub(crate) enum Recording<R> {
    Whole(BufferedBody),
    /// The body was not wanted.
    Skipped(R),
    /// The body cannot be stored, for this reason. The client still gets it.
    Unstorable(&'static str, GuardedBody<R>),
}

impl<R> Recording<R> {
    /// A body whose reading stopped with `ending`. The client has yet to get `read`, and then `rest`.
    pub(super) fn unfinished(
        reason: &'static str,
        read: Delivery,
        ending: Ending,
        rest: Pin<Box<R>>,
    ) -> Self
    where
        R: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        let body = PartlyRead {
            head: read,
            reservation: Reservation::default(),
            ending,
            rest,
            missing: 0,
        };
        Self::Unstorable(reason, GuardedBody::boxed(body))
    }

    /// The record to save. It holds only `status` if the body cannot be stored.
    pub(crate) fn encode(
        &self,
        head: &response::Parts,
        status: StatusCode,
        filter: &HeaderFilter,
    ) -> Bytes {
        match self {
            Self::Whole(body) => encode(head, body, filter),
            Self::Skipped(_) => record::unreplayable(status),
            Self::Unstorable(reason, _) => {
                meter::counter!("idempotency.responses.unreplayable", "reason" => *reason)
                    .increment(1);
                tracing::warn!(
                    reason,
                    "the response cannot be stored, so retries will get 410"
                );
                record::unreplayable(status)
            }
        }
    }

    pub(crate) fn into_body(self, budget: &BodyBudget) -> GuardedBody<R> {
        match self {
            Self::Whole(body) => GuardedBody::counted(body, budget),
            Self::Skipped(body) => GuardedBody::untouched(body),
            Self::Unstorable(_, body) => body,
        }
    }
}

/// Gathers a response's body within the layer's budget.
pub(crate) struct Recorder<'a> {
    pub(super) budget: &'a BodyBudget,
    lease: &'a Lease,
    limit: usize,
    pub(super) collector: Collector,
    reservation: Reservation,
    wait: Option<Box<ResponseWait>>,
    size: Option<u64>,
}

impl<'a> Recorder<'a> {
    /// Reads up to `limit` bytes, for as long as `lease` is renewed. `size` is what the body has
    /// declared.
    pub(crate) fn new(
        budget: &'a BodyBudget,
        lease: &'a Lease,
        limit: usize,
        size: Option<u64>,
    ) -> Self {
        Self {
            budget,
            lease,
            limit,
            collector: Collector::new(limit, size.unwrap_or(0)),
            reservation: Reservation::default(),
            wait: None,
            size,
        }
    }

    /// Reads a body of known size, before any of it is sent.
    pub(crate) async fn read<R>(
        mut self,
        body: R,
        reader: Option<&mut OutcomeReader>,
    ) -> Recording<R>
    where
        R: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        if self.size > Some(self.limit as u64) {
            return Recording::Unstorable("oversized", GuardedBody::untouched(body));
        }
        let mut rest = Box::pin(body);
        let ending = loop {
            if let Some(ending) = self.step(rest.as_mut()).await {
                break ending;
            }
        };
        let has_declared_size = self.has_declared_size();
        let is_oversized = self.is_oversized();
        let budget = self.budget;
        let read = self.finish();
        if let Some(reader) = reader {
            reader.read(&read, &ending);
        }
        let reason = match ending {
            Ending::Complete | Ending::Unfinished if has_declared_size => {
                return Recording::Whole(read);
            }
            Ending::Unfinished if !is_oversized => "overdue",
            _ => "broken",
        };
        Recording::unfinished(reason, Delivery::new(read, budget), ending, rest)
    }

    /// Takes one more frame, once the budget has room for those so far. A frame that is ready is
    /// taken even after the deadline. It is cancel-safe.
    pub(super) async fn step<R>(&mut self, body: Pin<&mut R>) -> Option<Ending>
    where
        R: Body<Data = Bytes, Error: Into<BoxError>>,
    {
        // Holding back a body that is all here would save no memory, and would delay its save.
        let held = self.collector.allocated();
        if self.reservation.must_grow_to(held) && !self.has_declared_size() {
            Box::pin(self.reserve(held)).await;
        }
        let deadline = self.deadline();
        let step = read_until(|| deadline, pin!(self.collector.step(body))).await;
        step.unwrap_or(Some(Ending::Unfinished))
    }

    async fn reserve(&mut self, size: usize) {
        let reserved = self
            .budget
            .try_reserve_response(&mut self.reservation, size);
        if reserved.is_ok() {
            return;
        }
        let wait = self.wait.get_or_insert_with(|| {
            self.lease.renew_longer(ResponseWait::LONGEST);
            Box::new(ResponseWait::begin())
        });
        let reserving = self
            .budget
            .reserve_response(&mut self.reservation, size, wait);
        reserving.await;
    }

    /// A wait for room is the fault of others, so it must not cost the response its time.
    pub(super) fn deadline(&self) -> Instant {
        match self.wait {
            Some(_) => self.lease.renewed_until() + ResponseWait::LONGEST,
            None => self.lease.renewed_until(),
        }
    }

    pub(super) fn is_oversized(&self) -> bool {
        self.collector.data().len() > self.limit
    }

    fn has_declared_size(&self) -> bool {
        self.size == Some(self.collector.data().len() as u64)
    }

    /// What has been read. It counts against the budget until the client has been sent it.
    pub(super) fn finish(mut self) -> BufferedBody {
        self.budget
            .insist(&mut self.reservation, self.collector.allocated());
        let mut body = self.collector.finish();
        body.data = self.reservation.attach_to(body.data);
        body
    }
}

/// With a `Content-Length`, the client has its whole answer at the last byte of data, so that too
/// is a known size.
pub(crate) fn declared_size(head: &response::Parts, body: &impl Body) -> Option<u64> {
    body.size_hint().exact().or_else(|| {
        let length = head.headers.get(CONTENT_LENGTH)?;
        length.to_str().ok()?.parse().ok()
    })
}

/// Reads a body that is already in memory, without waiting.
pub(crate) fn read_now<B>(body: B, limit: usize) -> Result<BufferedBody, ConfigError>
where
    B: Body<Data = Bytes, Error: Into<BoxError>>,
{
    let mut body = pin!(body);
    let mut collector = Collector::new(limit, 0);
    let mut cx = Context::from_waker(Waker::noop());
    let problem = loop {
        match collector.poll_step(body.as_mut(), &mut cx) {
            Poll::Ready(None) => {}
            Poll::Ready(Some(Ending::Complete)) => return Ok(collector.finish()),
            Poll::Ready(Some(Ending::Unfinished)) => break "its body is over `max_response_body`",
            Poll::Ready(Some(Ending::Failed(_))) | Poll::Pending => {
                break "its body must be whole and in memory";
            }
        }
    };
    Err(ConfigError::new("response", problem))
}

pub(crate) fn encode(head: &response::Parts, body: &BufferedBody, filter: &HeaderFilter) -> Bytes {
    let encoder = Encoder::new(head.status, filter.headers(&head.headers), body.data.len());
    encoder.finish(filter.trailers(body.trailers.as_deref()), &body.data)
}
