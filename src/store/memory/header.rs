//! The part that every record of a key has.

use crate::store::{Fingerprint, OwnerToken};

const FINGERPRINT_AT: usize = 32;
const OWNER_AT: usize = FINGERPRINT_AT + 32;

#[derive(Clone, Copy)]
pub(super) struct Header {
    /// The key's digest. It is not in the table, whose empty slots would each need room for one.
    pub(super) digest: [u8; 32],
    pub(super) fingerprint: Fingerprint,
    /// The latest attempt that was granted the key.
    pub(super) owner: OwnerToken,
}

impl Header {
    pub(super) const SIZE: usize = OWNER_AT + 16;

    pub(super) fn to_bytes(self) -> [u8; Self::SIZE] {
        let mut bytes = [0; Self::SIZE];
        bytes[..FINGERPRINT_AT].copy_from_slice(&self.digest);
        bytes[FINGERPRINT_AT..OWNER_AT].copy_from_slice(self.fingerprint.as_bytes());
        bytes[OWNER_AT..].copy_from_slice(self.owner.as_bytes());
        bytes
    }

    /// Reads the header that `bytes` start with.
    pub(super) fn read(bytes: &[u8]) -> Self {
        Self {
            digest: array_at(bytes, 0),
            fingerprint: array_at(bytes, FINGERPRINT_AT).into(),
            owner: array_at(bytes, OWNER_AT).into(),
        }
    }
}

fn array_at<const N: usize>(bytes: &[u8], start: usize) -> [u8; N] {
    let mut array = [0; N];
    array.copy_from_slice(&bytes[start..start + N]);
    array
}
