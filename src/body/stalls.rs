//! The bodies that are waiting for their clients, and when those count as stalled.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::reservation::Reservation;
use super::shelf::{Shelf, Ticket};

/// An upload that has made no progress for this long has stalled. It has done nothing yet.
pub(super) const UPLOAD_PATIENCE: Duration = Duration::from_secs(3);

/// The same for a reader, whose progress shows only when the socket's buffer has drained a good
/// way.
const READER_PATIENCE: Duration = Duration::from_secs(15);

/// A reader's time once responses have taken the budget far past its limit.
const OVERDRAWN_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Stalls {
    uploads: Arc<Shelf<PausedUpload>>,
    responses: Arc<Shelf<Bytes>>,
}

struct PausedUpload {
    reservation: Reservation,
    task: Waker,
}

/// The client stalled, and its room has gone to others.
pub(super) struct Stalled;

impl Stalls {
    pub(super) fn new() -> Self {
        Self {
            uploads: Shelf::new(),
            responses: Shelf::new(),
        }
    }

    /// Runs `reading`, with `reservation` on the shelf whenever that has to wait.
    pub(super) async fn watch_upload<F: Future>(
        &self,
        reservation: &mut Reservation,
        idle_since: Instant,
        reading: F,
    ) -> Result<F::Output, Stalled> {
        let mut reading = pin!(reading);
        let mut ticket: Option<Ticket<PausedUpload>> = None;
        poll_fn(|cx| {
            if let Some(mut ticket) = ticket.take() {
                *reservation = ticket.take_back().ok_or(Stalled)?.reservation;
            }
            let poll = reading.as_mut().poll(cx);
            if poll.is_pending() {
                let paused = PausedUpload {
                    reservation: std::mem::take(reservation),
                    task: cx.waker().clone(),
                };
                ticket = Some(self.uploads.put(paused, idle_since));
            }
            poll.map(Ok)
        })
        .await
    }

    /// Keeps what a client has yet to be sent.
    pub(super) fn watch_response(&self, unsent: Bytes) -> Ticket<Bytes> {
        self.responses.put(unsent, Instant::now())
    }

    /// Drops one stalled body. Returns `false` if there is none.
    pub(super) fn drop_one(&self) -> bool {
        let Some(upload) = self.uploads.take_idle_for(UPLOAD_PATIENCE) else {
            return self.drop_response(READER_PATIENCE);
        };
        upload.task.wake();
        true
    }

    /// The same, for a budget that is too far overdrawn to give readers their usual time.
    pub(super) fn drop_one_early(&self) -> bool {
        self.drop_response(OVERDRAWN_PATIENCE)
    }

    /// Whether any body may turn out to have stalled by `moment`.
    pub(super) fn may_stall_by(&self, moment: Instant) -> bool {
        self.uploads.will_be_idle_for(UPLOAD_PATIENCE, moment)
            || self.responses.will_be_idle_for(READER_PATIENCE, moment)
    }

    fn drop_response(&self, patience: Duration) -> bool {
        let Some(unsent) = self.responses.take_idle_for(patience) else {
            return false;
        };
        tracing::info!(
            unsent_bytes = unsent.len(),
            "room is short, so a response that its client is not reading is cut off"
        );
        true
    }
}
