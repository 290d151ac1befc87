//! Ownership of a key or a message.

use std::cell::Cell;
use std::time::UNIX_EPOCH;

/// The first bytes of every token made since the first release, whose own were random. A stored
/// format.
///
/// Every store keeps the token with its record, so the mark says which release wrote the record
/// without a change that the earlier release would notice.
const MARK: [u8; 4] = [0xc7, 0x1d, 0x9e, 0x02];

/// Names one holder of a lease.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct OwnerToken([u8; 16]);

impl OwnerToken {
    /// A token that no other holder has. It is not a secret.
    pub fn random() -> Self {
        thread_local! {
            // Asking the operating system for each token would cost a system call for each request.
            static COUNTER: Cell<u128> = Cell::new(uuid::Uuid::new_v4().as_u128());
        }
        let count = COUNTER.replace(COUNTER.get().wrapping_add(1));
        // The clock tells apart processes that were restored from one snapshot, and so share a
        // counter.
        let nanoseconds = UNIX_EPOCH
            .elapsed()
            .unwrap_or_else(|early| early.duration())
            .as_nanos();
        let mut bytes = (count ^ nanoseconds << 64).to_be_bytes();
        bytes[..MARK.len()].copy_from_slice(&MARK);
        Self(bytes)
    }

    /// Whether the holder took its fingerprint by the rules of the first release.
    pub(crate) fn is_of_first_release(&self) -> bool {
        !self.0.starts_with(&MARK)
    }

    /// A token for an attempt that goes on with a record of the first release, by that release's
    /// rules.
    pub(crate) fn of_first_release() -> Self {
        let mut token = Self::random();
        token.0[..MARK.len()].fill(0);
        token
    }

    /// The stored form.
    pub fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }
}

impl From<[u8; 16]> for OwnerToken {
    fn from(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }
}

/// The result of a write that only a lease's owner may make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WriteOutcome {
    /// The write took effect.
    Applied,
    /// This owner has already completed the key. Nothing changed, and the first response stands.
    Finished,
    /// The caller is not the owner. Nothing changed.
    Lost,
    /// An open transaction has the row locked. Nothing changed, and the call may be repeated.
    Busy,
}

#[cfg(test)]
mod tests {
    use super::OwnerToken;

    #[test]
    fn tokens_differ_within_a_thread_and_between_threads() {
        let threads = [(); 4].map(|()| {
            std::thread::spawn(|| Vec::from_iter((0..10_000).map(|_| OwnerToken::random())))
        });
        let tokens: std::collections::HashSet<_> = threads
            .into_iter()
            .flat_map(|t| t.join().unwrap())
            .collect();
        assert_eq!(tokens.len(), 40_000);
    }
}
