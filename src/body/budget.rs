//! The bound on the bytes that an endpoint holds for all of its requests together.
//!
//! Bytes count as they arrive, so a length that is only declared costs nothing. The larger a
//! request, the less of the budget it may fill, which leaves room for smaller ones. Whoever finds no
//! room first takes that of stalled clients.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout};

use super::reservation::{NoRoom, Reservation, Total};
use super::stalls::{Stalls, UPLOAD_PATIENCE};
use crate::ConfigError;

const DEFAULT_LIMIT: usize = 256 << 20;

/// A request up to this size may fill all of the budget.
const MODEST: usize = 32 << 10;

/// A request up to this size may fill three quarters of the budget, and a larger one half.
const MEDIUM: usize = 256 << 10;

/// How often whoever waits for room looks for clients that have stalled meanwhile.
const LOOK_AGAIN: Duration = Duration::from_millis(100);

pub(crate) struct BodyBudget {
    limit: usize,
    /// How far past the limit a response that waits may go. Its handler has run, so it cannot be
    /// refused.
    overdraft_limit: usize,
    /// Responses that cannot wait go further. Past this, their readers are given less time.
    danger_limit: usize,
    used: Arc<Total>,
    /// Lets one waiting response at a time use the overdraft, so that responses never wait for each
    /// other in a circle.
    overdraft: Arc<Semaphore>,
    pub(super) stalls: Stalls,
}

/// A response's wait for room, from the first time that it finds none until it is recorded.
pub(crate) struct ResponseWait {
    until: Instant,
    overdraft: Option<OwnedSemaphorePermit>,
}

impl ResponseWait {
    /// After this, the response takes its room whether or not there is any.
    pub(crate) const LONGEST: Duration = Duration::from_secs(60);

    pub(crate) fn begin() -> Self {
        Self {
            until: Instant::now() + Self::LONGEST,
            overdraft: None,
        }
    }
}

impl BodyBudget {
    /// Checks the option `max_buffered_bytes`. Left unset, it has room for the largest body.
    pub(crate) fn new(limit: Option<usize>, largest_body: usize) -> Result<Arc<Self>, ConfigError> {
        let needed = largest_body.saturating_mul(2);
        let limit = limit.unwrap_or(DEFAULT_LIMIT.max(needed));
        if limit < needed {
            let problem = format!("must be at least {needed}, twice the largest body allowed");
            return Err(ConfigError::new("max_buffered_bytes", problem));
        }
        let margin = largest_body.max(limit / 4);
        let overdraft_limit = limit.saturating_add(margin);
        Ok(Arc::new(Self {
            limit,
            overdraft_limit,
            danger_limit: overdraft_limit.saturating_add(margin),
            used: Arc::default(),
            overdraft: Arc::new(Semaphore::new(1)),
            stalls: Stalls::new(),
        }))
    }

    /// Grows `reservation` to `size`, for a request that can still be refused.
    pub(crate) fn try_reserve_request(
        &self,
        reservation: &mut Reservation,
        size: usize,
    ) -> Result<(), NoRoom> {
        let ceiling = if size <= MODEST {
            self.limit
        } else if size <= MEDIUM {
            self.limit / 4 * 3
        } else {
            self.limit / 2
        };
        // A batch may grow larger than any body, and must still be able to pass alone.
        self.reserve_below(reservation, size.min(ceiling), ceiling)
    }

    /// The same, but waits for as long as it takes to learn whether those who have the room have
    /// stalled. `deadline` starts as `None`, and ends all the waits of one upload.
    pub(super) async fn reserve_upload(
        &self,
        reservation: &mut Reservation,
        size: usize,
        deadline: &mut Option<Instant>,
    ) -> Result<(), NoRoom> {
        loop {
            let freed = self.used.freed.notified();
            let Err(NoRoom) = self.try_reserve_request(reservation, size) else {
                return Ok(());
            };
            let deadline = *deadline.get_or_insert_with(|| Instant::now() + UPLOAD_PATIENCE);
            if !self.stalls.may_stall_by(deadline) {
                return Err(NoRoom);
            }
            let _ = timeout(LOOK_AGAIN, freed).await;
        }
    }

    /// Grows `reservation` to `size` for a response, which may fill all of the budget.
    pub(crate) fn try_reserve_response(
        &self,
        reservation: &mut Reservation,
        size: usize,
    ) -> Result<(), NoRoom> {
        // One that was saved under a larger limit must still be able to pass alone.
        self.reserve_below(reservation, size.min(self.limit), self.limit)
    }

    /// The same once there is room, or once `wait` is over. It is cancel-safe.
    pub(crate) async fn reserve_response(
        &self,
        reservation: &mut Reservation,
        size: usize,
        wait: &mut ResponseWait,
    ) {
        while Instant::now() < wait.until {
            let freed = self.used.freed.notified();
            let ceiling = match wait.overdraft {
                Some(_) => self.overdraft_limit,
                None => self.limit,
            };
            let Err(NoRoom) = self.reserve_below(reservation, size, ceiling) else {
                return;
            };
            tokio::select! {
                _ = timeout(LOOK_AGAIN, freed) => {}
                Ok(permit) = self.overdraft.clone().acquire_owned(), if wait.overdraft.is_none() => {
                    wait.overdraft = Some(permit);
                }
            }
        }
        self.insist(reservation, size);
    }

    /// The same at once. It makes what room it can, and goes past the limit for the rest.
    pub(crate) fn insist(&self, reservation: &mut Reservation, size: usize) {
        let Err(NoRoom) = self.reserve_below(reservation, size, self.limit) else {
            return;
        };
        self.count(reservation, size);
        while self.used.bytes() > self.danger_limit && self.stalls.drop_one_early() {}
    }

    /// Grows `reservation` to `size` even past the limit, and takes nobody's room.
    pub(crate) fn count(&self, reservation: &mut Reservation, size: usize) {
        let _ = reservation.grow(&self.used, size, usize::MAX);
    }

    fn reserve_below(
        &self,
        reservation: &mut Reservation,
        size: usize,
        ceiling: usize,
    ) -> Result<(), NoRoom> {
        while let Err(NoRoom) = reservation.grow(&self.used, size, ceiling) {
            if !self.stalls.drop_one() {
                return Err(NoRoom);
            }
        }
        Ok(())
    }
}
