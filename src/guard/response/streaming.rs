//! Recording a response of unknown size while it flows to the client.
//!
//! A task reads the handler's stream at the handler's pace, so a client that is slow or gone cannot
//! keep the response from being saved. The end of the stream is held back until it is.
//!
//! A stream that outgrows the recording goes on at its client's pace. If only its end tells whether
//! the call succeeded, the task stays with it until then.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use http_body::{Body, Frame};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout_at;
use tracing::Instrument;

use super::recording::{Recorder, Recording};
use super::rpc::OutcomeReader;
use crate::body::{
    BodyBudget, BoxError, BufferedBody, Collector, Delivery, Ending, copy_if_small, next_piece,
};
use crate::guard::body::GuardedBody;

/// Chunks on their way to the client. While it lags, the rest wait in the recording. A client that is
/// busy with these seems idle to the tail that follows, so there are few.
const CHUNKS_IN_FLIGHT: usize = 1;

/// How much of a stream that nobody gets is read for the sake of its outcome. It may have no end.
const MOST_DROPPED: usize = 64 << 20;

/// The recording task's way to the client.
pub(crate) struct ClientFeed {
    chunks: mpsc::Sender<Bytes>,
    sent: usize,
}

/// Runs `record` in a task, and returns the body that the client reads meanwhile.
///
/// `record` returns whatever the client has not been sent.
pub(crate) fn spawn<R, F>(record: impl FnOnce(ClientFeed) -> F) -> GuardedBody<R>
where
    R: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    F: Future<Output = GuardedBody<R>> + Send + 'static,
{
    let (chunks, received_chunks) = mpsc::channel(CHUNKS_IN_FLIGHT);
    let (tail_sender, tail) = oneshot::channel();
    let recording = record(ClientFeed { chunks, sent: 0 });
    let task = async move { drop(tail_sender.send(recording.await)) };
    tokio::spawn(task.in_current_span());
    GuardedBody::boxed(LiveBody {
        chunks: received_chunks,
        tail: Some(tail),
        rest: None,
    })
}

impl ClientFeed {
    /// Reads `body`, and passes on as much of it as the client takes meanwhile.
    pub(crate) async fn record<R>(
        &mut self,
        mut recorder: Recorder<'_>,
        body: R,
        mut reader: Option<&mut OutcomeReader>,
    ) -> Recording<R>
    where
        R: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        let mut body = Box::pin(body);
        let mut ending = loop {
            let has_unsent =
                self.sent < recorder.collector.data().len() && !self.chunks.is_closed();
            tokio::select! {
                biased;
                Ok(permit) = self.chunks.reserve(), if has_unsent => {
                    let chunk = next_piece(&recorder.collector.data()[self.sent..]);
                    self.sent += chunk.len();
                    permit.send(chunk);
                }
                step = recorder.step(body.as_mut()) => {
                    if let Some(ending) = step {
                        break ending;
                    }
                }
            }
        };
        let is_oversized = recorder.is_oversized();
        let deadline = recorder.deadline();
        let budget = recorder.budget;
        let read = recorder.finish();
        if let Some(reader) = &mut reader {
            reader.read(&read, &ending);
        }
        let reason = match ending {
            Ending::Complete => return Recording::Whole(read),
            Ending::Unfinished if is_oversized => "oversized",
            Ending::Unfinished => "overdue",
            Ending::Failed(_) => "broken",
        };
        let mut unsent = Delivery::new(self.unsent_part(read), budget);
        if is_oversized && let Some(reader) = reader {
            let following = self.follow(&mut unsent, body.as_mut(), reader);
            let followed = timeout_at(deadline, following).await;
            ending = followed.unwrap_or(Ending::Unfinished);
        }
        Recording::unfinished(reason, unsent, ending, body)
    }

    /// Passes `body` on, a frame at a time, until `reader` has its outcome. The frame that held the
    /// outcome is left in `unsent`. It is cancel-safe.
    async fn follow<R>(
        &self,
        unsent: &mut Delivery,
        mut body: Pin<&mut R>,
        reader: &mut OutcomeReader,
    ) -> Ending
    where
        R: Body<Data = Bytes, Error: Into<BoxError>>,
    {
        let mut ending = Ending::Unfinished;
        let mut dropped = 0;
        while reader.wants_more() && dropped <= MOST_DROPPED {
            tokio::task::consume_budget().await;
            let has_client = self.send_all(unsent).await;
            let mut one_frame = Collector::new(0, 0);
            let step = one_frame.step(body.as_mut()).await;
            ending = step.unwrap_or(Ending::Unfinished);
            let part = one_frame.finish();
            reader.read(&part, &ending);
            if has_client {
                *unsent = Delivery::unwatched(part);
            } else {
                dropped += part.data.len();
            }
        }
        ending
    }

    /// Returns `false` if the client has left, or has been cut off for stalling.
    async fn send_all(&self, unsent: &mut Delivery) -> bool {
        while !unsent.is_end_stream() {
            let Ok(permit) = self.chunks.reserve().await else {
                return false;
            };
            match unsent
                .next_frame()
                .and_then(Result::ok)
                .map(Frame::into_data)
            {
                Some(Ok(data)) => permit.send(data),
                _ => return false,
            }
        }
        true
    }

    /// What the client has yet to be sent.
    pub(crate) fn rest_of<R>(self, recording: Recording<R>, budget: &BodyBudget) -> GuardedBody<R> {
        match recording {
            Recording::Whole(body) => GuardedBody::counted(self.unsent_part(body), budget),
            other => other.into_body(budget),
        }
    }

    fn unsent_part(&self, mut read: BufferedBody) -> BufferedBody {
        read.data.advance(self.sent);
        read.data = copy_if_small(read.data);
        read
    }
}

/// The client's end: the chunks as they are recorded, then the tail.
struct LiveBody<R> {
    chunks: mpsc::Receiver<Bytes>,
    tail: Option<oneshot::Receiver<GuardedBody<R>>>,
    rest: Option<Pin<Box<GuardedBody<R>>>>,
}

impl<R: Body<Data = Bytes, Error: Into<BoxError>>> Body for LiveBody<R> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let this = self.get_mut();
        if let Some(tail) = &mut this.tail {
            if let Some(chunk) = ready!(this.chunks.poll_recv(cx)) {
                return Poll::Ready(Some(Ok(Frame::data(chunk))));
            }
            this.rest = ready!(Pin::new(tail).poll(cx)).ok().map(Box::pin);
            this.tail = None;
        }
        match &mut this.rest {
            Some(rest) => rest.as_mut().poll_frame(cx),
            None => Poll::Ready(Some(Err(
                "the task recording the response was dropped".into()
            ))),
        }
    }
}
