//! Recording a response of unknown size while it flows to the client.
//!
//! A task reads the handler's stream at the handler's pace, so a client that is slow or gone cannot
//! keep the response from being saved. The end of the stream is held back until it is.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use http_body::{Body, Frame};
use tokio::sync::{mpsc, oneshot};
use tracing::Instrument;

use super::recording::{Recorder, Recording};
use crate::body::{
    BodyBudget, BoxError, BufferedBody, Delivery, Ending, copy_if_small, next_piece,
};
use crate::guard::body::GuardedBody;

/// Chunks on their way to the client. While it lags, the rest wait in the recording. A client that is
/// busy with these seems idle to the tail that follows, so there are few.
const CHUNKS_IN_FLIGHT: usize = 1;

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
    pub(crate) async fn record<R>(&mut self, mut recorder: Recorder<'_>, body: R) -> Recording<R>
    where
        R: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        let mut body = Box::pin(body);
        let ending = loop {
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
        let reason = match ending {
            Ending::Complete => return Recording::Whole(recorder.finish()),
            Ending::Unfinished if recorder.is_oversized() => "oversized",
            Ending::Unfinished => "overdue",
            Ending::Failed(_) => "broken",
        };
        let budget = recorder.budget;
        let unsent = Delivery::new(self.unsent_part(recorder.finish()), budget);
        Recording::unfinished(reason, unsent, ending, body)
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
