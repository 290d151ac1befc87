//! How the memory store packs a key's row and content.

use std::sync::Arc;

use bytes::Bytes;

use super::header::Header;
use super::pages::{LARGEST_ENTRY, Pages, Position};
use crate::store::rules::Time;
use crate::store::rules::key::{Content, KeyRow, Phase};
use crate::store::{Claim, StoreKey};

/// A record's cost besides its response: its slot in a half-full table, its header, and its share
/// of the unused bytes around it.
pub(super) const OVERHEAD: usize = 200;

/// Three words, because a table has up to two slots for each record. The expiry is here so that a
/// sweep follows no pointer.
pub(super) struct Record {
    pub(super) expires_at: Time,
    packing: Packing,
}

enum Packing {
    Unfinished(Box<Unfinished>),
    /// Completed, with the header and the response in the segment's pages.
    Small(Position),
    /// Completed, with a response that replays share instead of copying.
    Large(Box<Large>),
}

struct Unfinished {
    prefix: Arc<str>,
    header: Header,
    phase: Phase,
    steps: Bytes,
}

struct Large {
    header: Header,
    response: Bytes,
}

impl Record {
    /// Packs the row that a rule has given for `claim`. `steps` are those of the row before it.
    pub(super) fn new(
        claim: &Claim,
        row: &KeyRow,
        content: Content<'_>,
        steps: Bytes,
        pages: &mut Pages,
    ) -> Self {
        let header = Header {
            digest: *claim.key.digest(),
            fingerprint: row.fingerprint,
            owner: claim.owner,
        };
        let packing = match content {
            Content::Response(response) if is_small(response) => {
                Packing::Small(pages.add(&[&header.to_bytes(), response]))
            }
            Content::Response(response) => {
                let response = response.clone();
                Packing::Large(Box::new(Large { header, response }))
            }
            _ => Packing::Unfinished(Box::new(Unfinished {
                prefix: claim.key.shared_prefix(),
                header,
                phase: row.phase,
                steps: content.applied_to(steps),
            })),
        };
        Self {
            expires_at: row.expires_at,
            packing,
        }
    }

    pub(super) fn row(&self, pages: &Pages) -> KeyRow {
        let header = self.header(pages);
        let phase = match &self.packing {
            Packing::Unfinished(unfinished) => unfinished.phase,
            Packing::Small(_) | Packing::Large(_) => Phase::Completed,
        };
        KeyRow {
            fingerprint: header.fingerprint,
            owner: Some(header.owner),
            phase,
            expires_at: self.expires_at,
        }
    }

    pub(super) fn content(&self, pages: &Pages) -> Bytes {
        match &self.packing {
            Packing::Unfinished(unfinished) => unfinished.steps.clone(),
            Packing::Small(position) => {
                Bytes::copy_from_slice(&pages.get(position)[Header::SIZE..])
            }
            Packing::Large(large) => large.response.clone(),
        }
    }

    pub(super) fn steps(&self) -> Bytes {
        match &self.packing {
            Packing::Unfinished(unfinished) => unfinished.steps.clone(),
            Packing::Small(_) | Packing::Large(_) => Bytes::new(),
        }
    }

    pub(super) fn header(&self, pages: &Pages) -> Header {
        match &self.packing {
            Packing::Unfinished(unfinished) => unfinished.header,
            Packing::Small(position) => Header::read(pages.get(position)),
            Packing::Large(large) => large.header,
        }
    }

    /// The record's place in the pages, which must be given up when the record goes.
    pub(super) fn into_position(self) -> Option<Position> {
        match self.packing {
            Packing::Small(position) => Some(position),
            _ => None,
        }
    }

    pub(super) fn position_mut(&mut self) -> Option<&mut Position> {
        match &mut self.packing {
            Packing::Small(position) => Some(position),
            _ => None,
        }
    }

    /// The record's key, if it is unfinished and has this prefix.
    pub(super) fn unfinished_key(&self, prefix: &str) -> Option<StoreKey> {
        let Packing::Unfinished(unfinished) = &self.packing else {
            return None;
        };
        let has_prefix = *unfinished.prefix == *prefix;
        has_prefix.then(|| StoreKey::from_digest(prefix, unfinished.header.digest))
    }

    pub(super) fn cost(&self) -> usize {
        match &self.packing {
            Packing::Unfinished(unfinished) => OVERHEAD + unfinished.steps.len(),
            Packing::Small(position) => OVERHEAD + position.length() - Header::SIZE,
            Packing::Large(large) => OVERHEAD + large.response.len(),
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
