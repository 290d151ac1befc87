//! Chooses the message id of an event that the second release identified otherwise.
//!
//! An event is the same as a stored one only if their tenants and event ids are equal. But the
//! second release has stored events under ids that several can share, and may still be running. So
//! the first event with such an earlier id is stored under it, and any other under its own.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::try_join_all;

use super::enqueue::{Outcomes, enqueue_all};
use crate::body::{is_slow_to_process, off_runtime};
use crate::inbox::contract::{Arrival, EarlierPlace, EarlierUse, Provider};
use crate::store::{Labels, MessageId, QueueStore, StoreError, StoredMessage};

/// Each read may bring a whole payload, and takes a connection of its own.
const READS_AT_ONCE: usize = 8;

/// The id under which an event goes to the store.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Own,
    /// Its earlier id, which holds this very event.
    Held(MessageId),
    /// Its earlier id, which was free. Another event may take it first, so an enqueue that finds a
    /// message there proves nothing until [`Placer::is_held`] confirms it.
    Vacant(MessageId),
}

pub(super) struct Placer<'a> {
    pub(super) store: &'a dyn QueueStore,
    pub(super) provider: &'a Arc<Provider>,
}

impl Placer<'_> {
    pub(super) async fn find(&self, arrival: &Arrival) -> Result<Place, StoreError> {
        let Some(earlier) = &arrival.earlier else {
            return Ok(Place::Own);
        };
        let own = &arrival.message;
        if let Some(stored) = self.store.get(&own.queue, earlier.id).await? {
            let is_same = self.is_same(arrival, earlier, stored).await;
            return Ok(if is_same {
                Place::Held(earlier.id)
            } else {
                Place::Own
            });
        }
        if earlier.usage == EarlierUse::Read {
            return Ok(Place::Own);
        }
        // Another event may have had the earlier id when this one first came, and expired since.
        Ok(match self.store.get(&own.queue, own.id).await? {
            Some(_) => Place::Own,
            None => Place::Vacant(earlier.id),
        })
    }

    /// Whether the event is stored under its earlier id.
    pub(super) async fn is_held(&self, arrival: &Arrival) -> Result<bool, StoreError> {
        Ok(matches!(self.find(arrival).await?, Place::Held(_)))
    }

    /// Stores all that it can of a batch.
    pub(super) async fn enqueue_all(&self, arrivals: Vec<Arrival>) -> Result<Outcomes, StoreError> {
        let places = self.find_all(&arrivals).await?;
        let mut messages = Vec::with_capacity(arrivals.len());
        let mut takers = HashMap::new();
        let mut unconfirmed = Vec::new();
        for (arrival, place) in arrivals.into_iter().zip(places) {
            let own_id = arrival.message.id;
            match place {
                Place::Held(id) => messages.push(arrival.message_under(id)),
                Place::Vacant(id) if *takers.entry(id).or_insert(own_id) == own_id => {
                    messages.push(arrival.message_under(id));
                    unconfirmed.push(arrival);
                }
                Place::Vacant(_) | Place::Own => messages.push(arrival.message),
            }
        }
        let mut outcomes = enqueue_all(self.store, messages).await;
        let found_any = outcomes.duplicates + outcomes.revived > 0;
        if outcomes.any_failed || !found_any {
            return Ok(outcomes);
        }

        let places = self.find_all(&unconfirmed).await?;
        let displaced: Vec<_> = (unconfirmed.into_iter().zip(places))
            .filter(|(_, place)| !matches!(place, Place::Held(_)))
            .map(|(arrival, _)| arrival.message)
            .collect();
        outcomes.duplicates = outcomes.duplicates.saturating_sub(displaced.len());
        outcomes.add(enqueue_all(self.store, displaced).await);
        Ok(outcomes)
    }

    async fn find_all(&self, arrivals: &[Arrival]) -> Result<Vec<Place>, StoreError> {
        if arrivals.iter().all(|arrival| arrival.earlier.is_none()) {
            return Ok(vec![Place::Own; arrivals.len()]);
        }
        let mut places = Vec::with_capacity(arrivals.len());
        for some in arrivals.chunks(READS_AT_ONCE) {
            let reads: Vec<_> = some.iter().map(|arrival| self.find(arrival)).collect();
            places.extend(try_join_all(reads).await?);
        }
        Ok(places)
    }

    /// The second release's labels do not say which event it stored, so today's rules are applied
    /// to its payload. If that is erased, both events are kept.
    async fn is_same(
        &self,
        arrival: &Arrival,
        earlier: &EarlierPlace,
        stored: StoredMessage,
    ) -> bool {
        if name_one_event(&stored.labels, &arrival.message.labels) {
            return true;
        }
        if !name_one_event(&stored.labels, &earlier.labels) {
            return false;
        }
        let is_slow = is_slow_to_process(stored.payload.len());
        let webhook = earlier.request.with_body(stored.payload);
        let provider = self.provider.clone();
        let queue = arrival.message.queue.clone();
        let identify = move || {
            let event = provider.parser.parse(&webhook).ok()?;
            let arrival = event.into_arrival(&queue, &provider.key, &webhook).ok()?;
            Some(arrival.message.id)
        };
        let id = if is_slow {
            off_runtime(identify).await
        } else {
            identify()
        };
        id == Some(arrival.message.id)
    }
}

fn name_one_event(one: &Labels, other: &Labels) -> bool {
    one.event_id == other.event_id && one.tenant == other.tenant
}
