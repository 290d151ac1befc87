//! Counting the bytes that are held.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use bytes::Bytes;
use tokio::sync::Notify;

/// A body up to this size is not counted. Its connection's own buffers cost more.
pub(super) const SMALL: usize = 8 << 10;

/// Whether a body of `size` bytes counts against a budget.
pub(crate) fn is_counted(size: usize) -> bool {
    size > SMALL
}

/// The sum of all reservations.
#[derive(Default)]
pub(super) struct Total {
    bytes: AtomicUsize,
    pub(super) freed: Notify,
}

impl Total {
    pub(super) fn bytes(&self) -> usize {
        self.bytes.load(SeqCst)
    }
}

/// The budget is spent.
pub(crate) struct NoRoom;

/// A share of a budget, which is given back when this is dropped.
#[derive(Default)]
pub(crate) struct Reservation {
    total: Option<Arc<Total>>,
    size: usize,
}

impl Reservation {
    pub(crate) fn must_grow_to(&self, size: usize) -> bool {
        is_counted(size) && size > self.size
    }

    /// Grows to `size`, unless that would take `total` past `ceiling`.
    pub(super) fn grow(
        &mut self,
        total: &Arc<Total>,
        size: usize,
        ceiling: usize,
    ) -> Result<(), NoRoom> {
        if !self.must_grow_to(size) {
            return Ok(());
        }
        let more = size - self.size;
        let spend = |used: usize| used.checked_add(more).filter(|sum| *sum <= ceiling);
        total
            .bytes
            .fetch_update(SeqCst, SeqCst, spend)
            .map_err(|_| NoRoom)?;
        self.size = size;
        self.total.get_or_insert_with(|| total.clone());
        Ok(())
    }

    /// Makes the reservation last until the last view of `data` is dropped. No view may reach the
    /// server, which could keep it for ever: see [`Delivery`](super::Delivery).
    pub(crate) fn attach_to(self, data: Bytes) -> Bytes {
        if !is_counted(data.len()) {
            return data;
        }
        Bytes::from_owner(ReservedBytes {
            data,
            _reservation: self,
        })
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some(total) = &self.total {
            total.bytes.fetch_sub(self.size, SeqCst);
            total.freed.notify_waiters();
        }
    }
}

struct ReservedBytes {
    data: Bytes,
    _reservation: Reservation,
}

impl AsRef<[u8]> for ReservedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}
