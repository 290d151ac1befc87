//! Inflates a gzipped body, within the body limit and the budget.

use std::io::{self, Write};
use std::sync::Arc;

use bytes::Bytes;
use flate2::write::MultiGzDecoder;
use tokio::time::timeout;

use super::Endpoint;
use crate::body::{BodyBudget, ReadError, Reservation, off_runtime};

/// How much is given to the decoder at a time. Nobody has been verified yet, and input can be made
/// slow to inflate, so between two pieces other requests get their turn.
const PIECE: usize = 64 << 10;

/// `reservation` covers `compressed`, and is returned grown to cover both forms.
pub(super) async fn inflate(
    endpoint: &Endpoint,
    compressed: &Bytes,
    reservation: Reservation,
) -> Result<(Bytes, Reservation), ReadError> {
    let mut decoder = Box::new(MultiGzDecoder::new(Inflated {
        data: Vec::new(),
        limit: endpoint.options.max_request_body,
        compressed_size: compressed.len(),
        budget: endpoint.budget.clone(),
        reservation,
    }));
    let inflating = async {
        for piece in compressed.chunks(PIECE) {
            let piece = compressed.slice_ref(piece);
            decoder = off_runtime(move || decoder.write_all(&piece).map(|()| decoder)).await?;
        }
        decoder.finish()
    };
    let finished = timeout(endpoint.options.upload_timeout, inflating).await;
    let mut inflated = finished
        .map_err(|_| ReadError::NoRoom)?
        .map_err(|error| error.downcast().unwrap_or(ReadError::Undecodable))?;
    // A store may keep the buffer.
    inflated.data.shrink_to_fit();
    Ok((inflated.data.into(), inflated.reservation))
}

/// The decoder's output. It takes room before it allocates.
struct Inflated {
    data: Vec<u8>,
    limit: usize,
    compressed_size: usize,
    budget: Arc<BodyBudget>,
    reservation: Reservation,
}

impl Inflated {
    fn grow_to(&mut self, needed: usize) -> Result<(), ReadError> {
        if needed > self.limit {
            return Err(ReadError::TooLarge);
        }
        if needed <= self.data.capacity() {
            return Ok(());
        }
        let capacity = (2 * self.data.capacity()).clamp(needed, self.limit);
        let held = capacity.saturating_add(self.compressed_size);
        let reserved = self.budget.try_reserve_request(&mut self.reservation, held);
        reserved.map_err(|_| ReadError::NoRoom)?;
        self.data.reserve_exact(capacity - self.data.len());
        Ok(())
    }
}

impl Write for Inflated {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        self.grow_to(self.data.len() + more.len())
            .map_err(io::Error::other)?;
        self.data.extend_from_slice(more);
        Ok(more.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
