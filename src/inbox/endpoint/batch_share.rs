//! Counts a batch's events against the budget as they are made.
//!
//! A small event takes some thirty times its text in memory, and each may repeat a long header or an
//! envelope. So the size of a body says little about that of its events.

use bytes::Bytes;

use super::enqueue::CALLS_AT_ONCE;
use super::refusal::Refusal;
use crate::body::{BodyBudget, ReadError, Reservation};
use crate::inbox::contract::Arrival;
use crate::store::NewMessage;

/// What an item takes besides its text: its handle, and the allocator's share.
const ITEM_OVERHEAD: usize = 96;

/// The same for a message, with its places in the lists that it passes through.
const MESSAGE_OVERHEAD: usize = 4 * size_of::<NewMessage>();

/// What a call takes while the store has it.
const CALL_OVERHEAD: usize = 2 << 10;

pub(super) struct BatchShare<'a> {
    budget: &'a BodyBudget,
    reservation: &'a mut Reservation,
    size: usize,
    messages: usize,
}

impl<'a> BatchShare<'a> {
    /// Grows `reservation`, which covers a body of `body_size`, to cover the items that were just
    /// split from it.
    pub(super) fn new(
        budget: &'a BodyBudget,
        reservation: &'a mut Reservation,
        body_size: usize,
        items: &[Bytes],
    ) -> Result<Self, Refusal> {
        let mut share = Self {
            budget,
            reservation,
            size: body_size,
            messages: 0,
        };
        share.grow(items.iter().map(|item| ITEM_OVERHEAD + item.len()).sum())?;
        Ok(share)
    }

    /// Counts the message that was made of `item`.
    pub(super) fn add(&mut self, arrival: &Arrival, item: &Bytes) -> Result<(), Refusal> {
        let message = &arrival.message;
        let labels = &message.labels;
        let optional = labels.tenant.iter().chain(&labels.entity);
        let texts = [&labels.event_type, &labels.event_id]
            .into_iter()
            .chain(optional);
        let mut size = MESSAGE_OVERHEAD + message.headers.len();
        size += texts.map(String::len).sum::<usize>();
        if arrival.earlier.is_some() {
            // It has earlier labels too, and is copied to be stored under their id.
            size *= 2;
        }
        // The payload is the item, unless the parser has put another in its place.
        size += message.payload.len().saturating_sub(item.len());
        self.messages += 1;
        if self.messages <= CALLS_AT_ONCE {
            size += CALL_OVERHEAD;
        }
        self.grow(size)
    }

    fn grow(&mut self, more: usize) -> Result<(), Refusal> {
        self.size = self.size.saturating_add(more);
        let reserved = self.budget.try_reserve_request(self.reservation, self.size);
        reserved.map_err(|_| Refusal::Unread(ReadError::NoRoom))
    }
}
