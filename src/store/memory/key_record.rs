//! What the memory store holds under one key.

use std::sync::Arc;

use bytes::Bytes;

use super::clock::{Tick, after, between};
use super::header::Header;
use super::pages::{LARGEST_ENTRY, Pages, Position};
use crate::store::{Claim, ClaimOutcome, KeyRecord, KeyState, OwnerToken, StoreKey, WriteOutcome};

/// A record's cost besides its response: its slot in a half-full table, its header, and its share
/// of the unused bytes around it.
pub(super) const OVERHEAD: usize = 200;

/// Three words, because a table has up to two slots for each record. The expiry is here so that a
/// sweep follows no pointer.
pub(super) struct Record {
    pub(super) expires: Tick,
    state: RecordState,
}

enum RecordState {
    Open(Box<Open>),
    /// Completed, with the header and the response in the segment's pages.
    Small(Position),
    /// Completed, with a response that replays share instead of copying.
    Large(Box<Large>),
}

struct Large {
    header: Header,
    response: Bytes,
}

struct Open {
    prefix: Arc<str>,
    header: Header,
    /// `None` once the owner has given the key up.
    lease_ends: Option<Tick>,
    earlier: EarlierAttempts,
}

/// What an unfinished record remembers of its attempts.
#[derive(Clone, Default)]
pub(super) struct EarlierAttempts {
    recovered: bool,
    retried: bool,
    steps: Bytes,
}

impl EarlierAttempts {
    pub(super) fn is_empty(&self) -> bool {
        !self.recovered && !self.retried && self.steps.is_empty()
    }

    pub(super) fn outcome(&self) -> ClaimOutcome {
        ClaimOutcome::granted(self.recovered, self.retried, self.steps.clone())
    }
}

impl Open {
    fn state(&self, now: Tick) -> KeyState {
        match self.lease_ends {
            Some(lease_ends) if now < lease_ends => KeyState::InProgress,
            None if !self.earlier.recovered => KeyState::Failed,
            _ => KeyState::Abandoned,
        }
    }

    fn is_held_by(&self, owner: OwnerToken) -> bool {
        self.header.owner == owner && self.lease_ends.is_some()
    }
}

impl Record {
    pub(super) fn open(claim: &Claim, earlier: EarlierAttempts, now: Tick) -> Self {
        let lease_ends = after(now, claim.lease);
        let open = Open {
            prefix: claim.key.shared_prefix(),
            header: Header::of(claim),
            lease_ends: Some(lease_ends),
            earlier,
        };
        Self {
            expires: after(lease_ends, claim.retention),
            state: RecordState::Open(Box::new(open)),
        }
    }

    /// The record that an owner leaves behind for the next attempt.
    pub(super) fn given_up(claim: &Claim, earlier: EarlierAttempts, now: Tick) -> Self {
        let open = Open {
            prefix: claim.key.shared_prefix(),
            header: Header::of(claim),
            lease_ends: None,
            earlier: EarlierAttempts {
                retried: true,
                ..earlier
            },
        };
        Self {
            expires: after(now, claim.retention),
            state: RecordState::Open(Box::new(open)),
        }
    }

    pub(super) fn completed(claim: &Claim, response: Bytes, now: Tick, pages: &mut Pages) -> Self {
        let header = Header::of(claim);
        let state = if is_small(&response) {
            RecordState::Small(pages.add(&[&header.to_bytes(), &response]))
        } else {
            RecordState::Large(Box::new(Large { header, response }))
        };
        Self {
            expires: after(now, claim.retention),
            state,
        }
    }

    /// Gives up what the record holds in `pages`.
    pub(super) fn free(self, pages: &mut Pages) {
        if let RecordState::Small(position) = self.state {
            pages.remove(position);
        }
    }

    pub(super) fn position_mut(&mut self) -> Option<&mut Position> {
        match &mut self.state {
            RecordState::Small(position) => Some(position),
            _ => None,
        }
    }

    pub(super) fn is_live(&self, now: Tick) -> bool {
        now < self.expires
    }

    /// The record's key, if it is unfinished and has this prefix.
    pub(super) fn unfinished_key(&self, prefix: &str) -> Option<StoreKey> {
        let RecordState::Open(open) = &self.state else {
            return None;
        };
        (*open.prefix == *prefix).then(|| StoreKey::from_digest(prefix, open.header.digest))
    }

    pub(super) fn cost(&self) -> usize {
        match &self.state {
            RecordState::Open(open) => OVERHEAD + open.earlier.steps.len(),
            RecordState::Small(position) => OVERHEAD + position.length() - Header::SIZE,
            RecordState::Large(large) => OVERHEAD + large.response.len(),
        }
    }

    /// The earlier attempts with which `claim` is granted this record, or else what it is told.
    pub(super) fn judge(
        &self,
        claim: &Claim,
        now: Tick,
        pages: &Pages,
    ) -> Result<EarlierAttempts, ClaimOutcome> {
        if !self.is_live(now) {
            return Ok(EarlierAttempts::default());
        }
        if self.header(pages).fingerprint != claim.fingerprint {
            return Err(ClaimOutcome::Mismatch);
        }
        let RecordState::Open(open) = &self.state else {
            return Err(ClaimOutcome::Completed {
                response: self.response(pages),
                expires_in: between(now, self.expires),
            });
        };
        match open.state(now) {
            _ if open.is_held_by(claim.owner) => Ok(open.earlier.clone()),
            KeyState::Failed => Ok(open.earlier.clone()),
            KeyState::InProgress => Err(ClaimOutcome::InProgress),
            _ if claim.take_over => Ok(EarlierAttempts {
                recovered: true,
                ..open.earlier.clone()
            }),
            _ => Err(ClaimOutcome::Abandoned),
        }
    }

    /// Lets `owner` write if the record is unfinished under it, and gives its earlier attempts.
    pub(super) fn authorize(
        &self,
        owner: OwnerToken,
        now: Tick,
        pages: &Pages,
    ) -> Result<EarlierAttempts, WriteOutcome> {
        match &self.state {
            _ if !self.is_live(now) => Err(WriteOutcome::Lost),
            RecordState::Open(open) if open.is_held_by(owner) => Ok(open.earlier.clone()),
            RecordState::Open(_) => Err(WriteOutcome::Lost),
            _ if self.header(pages).owner == owner => Err(WriteOutcome::Finished),
            _ => Err(WriteOutcome::Lost),
        }
    }

    pub(super) fn append_step(&mut self, step: &[u8]) {
        if let RecordState::Open(open) = &mut self.state {
            open.earlier.steps = [&open.earlier.steps, step].concat().into();
        }
    }

    pub(super) fn describe(&self, now: Tick, pages: &Pages) -> KeyRecord {
        let header = self.header(pages);
        let mut record = KeyRecord::new(
            header.fingerprint,
            KeyState::Completed,
            self.response(pages),
            between(now, self.expires),
        );
        record.owner = Some(header.owner);
        if let RecordState::Open(open) = &self.state {
            record.state = open.state(now);
            record.steps = open.earlier.steps.clone();
        }
        record
    }

    pub(super) fn header(&self, pages: &Pages) -> Header {
        match &self.state {
            RecordState::Open(open) => open.header,
            RecordState::Small(position) => Header::read(pages.get(position)),
            RecordState::Large(large) => large.header,
        }
    }

    fn response(&self, pages: &Pages) -> Bytes {
        match &self.state {
            RecordState::Open(_) => Bytes::new(),
            RecordState::Small(position) => {
                Bytes::copy_from_slice(&pages.get(position)[Header::SIZE..])
            }
            RecordState::Large(large) => large.response.clone(),
        }
    }
}

/// Copies a large response, whose buffer may be larger still than the budget counts. A small one is
/// copied into a page later.
pub(super) fn trim(response: Bytes) -> Bytes {
    if is_small(&response) {
        return response;
    }
    Bytes::copy_from_slice(&response)
}

fn is_small(response: &[u8]) -> bool {
    Header::SIZE + response.len() <= LARGEST_ENTRY
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_record_takes_three_words_of_its_table() {
        assert!(size_of::<super::Record>() <= 24);
    }
}
