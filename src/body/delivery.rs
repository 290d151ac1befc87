//! Sending a response that counts against the budget.
//!
//! A server keeps the bytes that it is given until its client has read them, and any view of a
//! buffer keeps all of it. So the server gets small copies, and the buffer stays on the shelf.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::{Buf, Bytes};
use http_body::{Body, Frame, SizeHint};

use super::budget::BodyBudget;
use super::buffered::BufferedBody;
use super::collector::BoxError;
use super::reservation::{SMALL, is_counted};
use super::shelf::Ticket;

const CUT_OFF: &str = "the client stopped reading while the server was short of room";

/// A whole body in memory, which fails if its client stalls while others need its room.
pub(crate) struct Delivery {
    shelved: Option<Ticket<Bytes>>,
    /// How many bytes are yet to come from the shelf.
    shelved_len: usize,
    /// What follows those.
    rest: BufferedBody,
}

impl Delivery {
    pub(crate) fn new(mut body: BufferedBody, budget: &BodyBudget) -> Self {
        if !is_counted(body.data.len()) {
            return Self::unwatched(body);
        }
        let data = std::mem::take(&mut body.data);
        Self {
            shelved_len: data.len(),
            shelved: Some(budget.stalls.watch_response(data)),
            rest: body,
        }
    }

    /// A body that is handed over in one piece.
    pub(crate) fn unwatched(body: BufferedBody) -> Self {
        Self {
            shelved: None,
            shelved_len: 0,
            rest: body,
        }
    }

    pub(crate) fn next_frame(&mut self) -> Option<Result<Frame<Bytes>, BoxError>> {
        let Some(ticket) = &mut self.shelved else {
            return self.rest.next_frame().map(Ok);
        };
        let Some(mut unsent) = ticket.take_back() else {
            return Some(Err(CUT_OFF.into()));
        };
        let piece = next_piece(&unsent);
        unsent.advance(piece.len());
        self.shelved_len = unsent.len();
        if unsent.is_empty() {
            self.shelved = None;
        } else {
            ticket.put_back(unsent);
        }
        Some(Ok(Frame::data(piece)))
    }
}

/// A copy of the start of `unsent`, too small to count.
pub(crate) fn next_piece(unsent: &[u8]) -> Bytes {
    Bytes::copy_from_slice(&unsent[..unsent.len().min(SMALL)])
}

/// Makes a part of a counted buffer fit for a [`Delivery`], which hands a small body over as it is.
pub(crate) fn copy_if_small(part: Bytes) -> Bytes {
    if is_counted(part.len()) {
        part
    } else {
        Bytes::copy_from_slice(&part)
    }
}

impl Body for Delivery {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        Poll::Ready(self.get_mut().next_frame())
    }

    fn is_end_stream(&self) -> bool {
        self.shelved.is_none() && self.rest.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let rest = self.rest.size_hint();
        let size = self.shelved_len as u64 + rest.lower();
        let mut hint = SizeHint::new();
        hint.set_lower(size);
        if rest.exact().is_some() {
            hint.set_upper(size);
        }
        hint
    }
}
