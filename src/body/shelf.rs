//! Where a body lies while its client keeps it waiting, so that others can take its room.
//!
//! A server stops polling a body whose client has stalled, so the body cannot be asked to let go.
//! Instead it owns nothing while it waits: it leaves what it holds on a shelf, and may find it gone.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// When an item's client last made progress, and a number that tells equal times apart.
type Place = (Instant, u64);

pub(super) struct Shelf<T>(Mutex<Items<T>>);

struct Items<T> {
    by_place: BTreeMap<Place, T>,
    next_number: u64,
}

impl<T> Shelf<T> {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::new(Items {
            by_place: BTreeMap::new(),
            next_number: 0,
        })))
    }

    pub(super) fn put(self: &Arc<Self>, item: T, idle_since: Instant) -> Ticket<T> {
        let mut items = self.0.lock();
        let place = (idle_since, items.next_number);
        items.next_number += 1;
        items.by_place.insert(place, item);
        Ticket {
            shelf: self.clone(),
            place: Some(place),
        }
    }

    /// Whether, with no further progress, an item will have been idle for `span` by `moment`.
    pub(super) fn will_be_idle_for(&self, span: Duration, moment: Instant) -> bool {
        let items = self.0.lock();
        let oldest = items.by_place.first_key_value();
        oldest.is_some_and(|((idle_since, _), _)| *idle_since + span <= moment)
    }

    /// Removes the item that has been idle longest, if that is at least `span`.
    pub(super) fn take_idle_for(&self, span: Duration) -> Option<T> {
        let mut items = self.0.lock();
        let oldest = items.by_place.first_entry()?;
        let (idle_since, _) = *oldest.key();
        (idle_since.elapsed() >= span).then(|| oldest.remove())
    }
}

/// The owner's claim to an item. Dropping it drops the item.
pub(super) struct Ticket<T> {
    shelf: Arc<Shelf<T>>,
    place: Option<Place>,
}

impl<T> Ticket<T> {
    /// Returns `None` if the item has been taken.
    pub(super) fn take_back(&mut self) -> Option<T> {
        let place = self.place.take()?;
        self.shelf.0.lock().by_place.remove(&place)
    }

    /// Returns an item that was taken back, after its client has made progress.
    pub(super) fn put_back(&mut self, item: T) {
        *self = self.shelf.put(item, Instant::now());
    }
}

impl<T> Drop for Ticket<T> {
    fn drop(&mut self) {
        drop(self.take_back());
    }
}
