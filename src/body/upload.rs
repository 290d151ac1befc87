//! Reading a request's body within its bounds.

use std::error::Error;
use std::io;
use std::pin::{Pin, pin};
use std::time::Duration;

use bytes::Bytes;
use http::header::EXPECT;
use http::{Version, request};
use http_body::Body;
use http_body_util::{BodyExt, LengthLimitError};
use tokio::time::{Instant, timeout};

use super::budget::BodyBudget;
use super::buffered::BufferedBody;
use super::collector::{BoxError, Collector, Ending};
use super::deadline::read_until;
use super::reservation::{NoRoom, Reservation, is_counted};
use super::stalls::Stalled;

/// Fewer bytes than this are no progress, or a trickle could hold its room at no cost.
const LEAST_PROGRESS: usize = 1 << 10;

/// How much of a refused body is read and dropped.
const MOST_DRAINED: u64 = 64 << 20;
const LONGEST_DRAIN: Duration = Duration::from_secs(30);
/// A client that sends nothing for this long is not blocked on writing, and can read its answer.
const LONGEST_DRAIN_PAUSE: Duration = Duration::from_millis(500);

/// Why a request's body was not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("the body is over the size limit")]
    TooLarge,
    /// It passed its timeout, or stalled while others needed its room.
    #[error("the body did not arrive in time")]
    TimedOut,
    #[error("the body broke off")]
    Broken,
    /// It could not be decompressed, here or by an outer layer. Sending it again will not help.
    #[error("the body does not match its content encoding")]
    Undecodable,
    /// The endpoint's budget is spent. The client should try again.
    #[error("too many large bodies are being held")]
    NoRoom,
}

impl From<BoxError> for ReadError {
    fn from(error: BoxError) -> Self {
        let mut cause: &(dyn Error + 'static) = &*error;
        #[cfg(feature = "axum")]
        while let Some(inner) = cause.downcast_ref::<axum::Error>().and_then(Error::source) {
            cause = inner;
        }
        // A decoder reports an I/O error of its own, where a server wraps its socket's.
        if cause.downcast_ref().is_some_and(is_decoding_error) {
            return Self::Undecodable;
        }
        loop {
            if cause.is::<LengthLimitError>() {
                return Self::TooLarge;
            }
            match (cause.downcast_ref::<Self>(), cause.source()) {
                (Some(known), _) => return *known,
                (None, Some(source)) => cause = source,
                (None, None) => return Self::Broken,
            }
        }
    }
}

fn is_decoding_error(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidData, InvalidInput, Other, UnexpectedEof};
    let wraps_a_server_error = error.source().is_some();
    !wraps_a_server_error
        && matches!(
            error.kind(),
            InvalidData | InvalidInput | Other | UnexpectedEof
        )
}

pub(crate) struct UploadLimits<'a> {
    pub(crate) max_bytes: usize,
    pub(crate) timeout: Duration,
    pub(crate) budget: &'a BodyBudget,
}

/// What has been read of a body.
pub(crate) struct Received {
    pub(crate) body: BufferedBody,
    /// Whether that is all of it.
    pub(crate) is_whole: bool,
    /// Counts the body against the budget until it is dropped.
    pub(crate) reservation: Reservation,
}

/// Reads a body to its end. One that declares more than the limit is refused without being held.
pub(crate) async fn read_whole<B>(
    head: &request::Parts,
    body: B,
    limits: UploadLimits<'_>,
) -> Result<Received, ReadError>
where
    B: Body<Data = Bytes, Error: Into<BoxError>>,
{
    let mut body = pin!(body);
    if body.size_hint().lower() > limits.max_bytes as u64 {
        Box::pin(drain(head, body)).await;
        return Err(ReadError::TooLarge);
    }
    let received = read_start(head, body.as_mut(), limits).await?;
    if received.is_whole {
        return Ok(received);
    }
    drop(received);
    Box::pin(drain_started(head, body)).await;
    Err(ReadError::TooLarge)
}

/// Reads a body until it ends or has given more than the limit.
pub(crate) async fn read_start<B>(
    head: &request::Parts,
    mut body: Pin<&mut B>,
    limits: UploadLimits<'_>,
) -> Result<Received, ReadError>
where
    B: Body<Data = Bytes, Error: Into<BoxError>>,
{
    let deadline = || Instant::now() + limits.timeout;
    let received = read_until(deadline, pin!(collect(body.as_mut(), &limits))).await;
    let received = received.map_err(|_| ReadError::TimedOut)?;
    if let Err(ReadError::NoRoom) = received {
        Box::pin(drain_started(head, body)).await;
    }
    received
}

async fn collect<B>(mut body: Pin<&mut B>, limits: &UploadLimits<'_>) -> Result<Received, ReadError>
where
    B: Body<Data = Bytes, Error: Into<BoxError>>,
{
    let declared = body.size_hint().lower();
    let mut collector = Collector::new(limits.max_bytes, declared);
    let mut reservation = Reservation::default();
    let ending = loop {
        let ending = collector.step(body.as_mut()).await;
        if is_counted(collector.allocated()) {
            let rest = collect_counted(body, limits, &mut collector, &mut reservation, ending);
            break Box::pin(rest).await?;
        }
        if let Some(ending) = ending {
            break ending;
        }
    };
    let is_whole = match ending {
        Ending::Complete => true,
        Ending::Unfinished => false,
        Ending::Failed(error) => return Err(error.into()),
    };
    // Some servers end a body quietly when its stream is reset.
    if is_whole && (collector.data().len() as u64) < declared {
        return Err(ReadError::Broken);
    }
    let body = collector.finish();
    Ok(Received {
        body,
        is_whole,
        reservation,
    })
}

/// Goes on with a body that has grown large enough to count. `ending` is that of the last step.
async fn collect_counted<B>(
    mut body: Pin<&mut B>,
    limits: &UploadLimits<'_>,
    collector: &mut Collector,
    reservation: &mut Reservation,
    mut ending: Option<Ending>,
) -> Result<Ending, ReadError>
where
    B: Body<Data = Bytes, Error: Into<BoxError>>,
{
    let budget = limits.budget;
    let mut room_deadline = None;
    let mut idle_since = Instant::now();
    let mut next_progress = 0;
    loop {
        // The frame that passes the limit is not counted, so that one body always fits.
        let size = collector.allocated().min(limits.max_bytes);
        if reservation.must_grow_to(size) {
            let reserving = budget.reserve_upload(reservation, size, &mut room_deadline);
            reserving.await.map_err(|NoRoom| ReadError::NoRoom)?;
            // A wait for room is not the client's fault.
            idle_since = Instant::now();
        }
        if let Some(ending) = ending {
            return Ok(ending);
        }
        if collector.data().len() >= next_progress {
            next_progress = collector.data().len() + LEAST_PROGRESS;
            idle_since = Instant::now();
        }
        let step = collector.step(body.as_mut());
        let watched = budget.stalls.watch_upload(reservation, idle_since, step);
        ending = watched.await.map_err(|Stalled| ReadError::TimedOut)?;
    }
}

/// Reads and drops a bounded amount of a body that has not been touched, ahead of a refusal.
///
/// Many HTTP/1 clients write their whole body before they read. If the connection closed first,
/// they would see a broken pipe in place of the answer.
pub(crate) async fn drain<B: Body<Data = Bytes>>(head: &request::Parts, body: Pin<&mut B>) {
    // This client sends nothing until the server starts to read.
    let waits_for_leave = head.headers.contains_key(EXPECT);
    if !waits_for_leave {
        drain_started(head, body).await;
    }
}

/// [`drain`], for a body of which some has been read.
pub(crate) async fn drain_started<B>(head: &request::Parts, mut body: Pin<&mut B>)
where
    B: Body<Data = Bytes>,
{
    // Later versions of HTTP can stop one stream and keep the connection.
    if head.version > Version::HTTP_11 || body.size_hint().lower() > MOST_DRAINED {
        return;
    }
    let draining = async {
        let mut drained = 0;
        while drained <= MOST_DRAINED && !body.is_end_stream() {
            match timeout(LONGEST_DRAIN_PAUSE, body.frame()).await {
                Ok(Some(Ok(frame))) => drained += frame.data_ref().map_or(0, Bytes::len) as u64,
                _ => break,
            }
            tokio::task::consume_budget().await;
        }
    };
    let _ = timeout(LONGEST_DRAIN, draining).await;
}
