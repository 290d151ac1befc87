//! The body type on both sides of the guard.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;

use crate::body::{
    BodyBudget, BoxError, BufferedBody, Delivery, Ending, Reservation, box_error, is_counted,
};

pin_project! {
    /// A request or response body that has passed through the guard.
    pub struct GuardedBody<B> {
        #[pin]
        source: BodySource<B>,
    }
}

pin_project! {
    #[project = SourceProjection]
    enum BodySource<B> {
        Untouched { #[pin] body: B },
        Buffered { body: BufferedBody },
        Boxed { body: Pin<Box<dyn Body<Data = Bytes, Error = BoxError> + Send>> },
    }
}

impl<B> GuardedBody<B> {
    pub(crate) fn untouched(body: B) -> Self {
        Self {
            source: BodySource::Untouched { body },
        }
    }

    pub(crate) fn buffered(body: impl Into<BufferedBody>) -> Self {
        Self {
            source: BodySource::Buffered { body: body.into() },
        }
    }

    /// A response that counts against `budget`, unless it is small.
    pub(crate) fn counted(body: BufferedBody, budget: &BodyBudget) -> Self {
        if is_counted(body.data.len()) {
            Self::boxed(Delivery::new(body, budget))
        } else {
            Self::buffered(body)
        }
    }

    pub(crate) fn boxed(body: impl Body<Data = Bytes, Error = BoxError> + Send + 'static) -> Self {
        Self {
            source: BodySource::Boxed {
                body: Box::pin(body),
            },
        }
    }
}

/// An empty body, which layers such as CORS need in order to answer by themselves.
impl<B> Default for GuardedBody<B> {
    fn default() -> Self {
        Self::buffered(Bytes::new())
    }
}

impl<B> fmt::Debug for GuardedBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GuardedBody").finish_non_exhaustive()
    }
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>>> Body for GuardedBody<B> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        match self.project().source.project() {
            SourceProjection::Untouched { body } => body.poll_frame(cx).map_err(box_error),
            SourceProjection::Buffered { body } => Poll::Ready(body.next_frame().map(Ok)),
            SourceProjection::Boxed { body } => body.as_mut().poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        match &self.source {
            BodySource::Untouched { body } => body.is_end_stream(),
            BodySource::Buffered { body } => body.is_end_stream(),
            BodySource::Boxed { body } => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.source {
            BodySource::Untouched { body } => body.size_hint(),
            BodySource::Buffered { body } => body.size_hint(),
            BodySource::Boxed { body } => body.size_hint(),
        }
    }
}

/// A partly read body, put back together.
pub(crate) struct PartlyRead<B> {
    pub(crate) head: Delivery,
    /// An upload's share of the budget. It ends when the head is taken, since the rest comes at the
    /// client's pace.
    pub(crate) reservation: Reservation,
    pub(crate) ending: Ending,
    pub(crate) rest: Pin<Box<B>>,
    /// How many more bytes `rest` must give. A server may end a body quietly when its client is cut
    /// off.
    pub(crate) missing: u64,
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>>> PartlyRead<B> {
    fn poll_rest(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        Poll::Ready(match ready!(self.rest.as_mut().poll_frame(cx)) {
            Some(Ok(frame)) => {
                let size = frame.data_ref().map_or(0, Bytes::len);
                self.missing = self.missing.saturating_sub(size as u64);
                Some(Ok(frame))
            }
            Some(Err(error)) => Some(Err(box_error(error))),
            None if self.missing > 0 => {
                self.missing = 0;
                Some(Err("the body ended short of its declared size".into()))
            }
            None => None,
        })
    }
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>>> Body for PartlyRead<B> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let this = self.get_mut();
        if let Some(frame) = this.head.next_frame() {
            this.reservation = Reservation::default();
            return Poll::Ready(Some(frame));
        }
        if let Ending::Unfinished = this.ending {
            return this.poll_rest(cx);
        }
        match std::mem::replace(&mut this.ending, Ending::Complete) {
            Ending::Failed(error) => Poll::Ready(Some(Err(error))),
            _ => Poll::Ready(None),
        }
    }

    fn size_hint(&self) -> SizeHint {
        let mut hint = SizeHint::new();
        let head = self.head.size_hint().lower();
        if matches!(self.ending, Ending::Unfinished) {
            let rest = self.rest.size_hint();
            hint.set_lower(rest.lower().saturating_add(head));
            if let Some(upper) = rest.upper() {
                hint.set_upper(upper.saturating_add(head));
            }
        }
        hint
    }
}
