//! Finding the message that ends a stream, in a body that arrives in pieces and is not kept.

use crate::guard::grpc::{MESSAGE_PREFIX, message_length};

/// Passes over messages until it has the one with a given flag.
pub(super) struct EndFinder {
    end_flag: u8,
    max_size: usize,
    prefix: Vec<u8>,
    /// How much of the current message is yet to come.
    left: usize,
    end: Vec<u8>,
}

pub(super) enum Found {
    End { flags: u8, message: Vec<u8> },
    TooLarge,
}

impl EndFinder {
    pub(super) fn new(end_flag: u8, max_size: usize) -> Self {
        Self {
            end_flag,
            max_size,
            prefix: Vec::new(),
            left: 0,
            end: Vec::new(),
        }
    }

    /// Takes the next bytes of the body.
    pub(super) fn read(&mut self, mut data: &[u8]) -> Option<Found> {
        loop {
            let flags = self.read_prefix(&mut data)?;
            let is_end = flags & self.end_flag != 0;
            if is_end && self.left > self.max_size {
                return Some(Found::TooLarge);
            }
            let part = take(&mut data, self.left);
            self.left -= part.len();
            if is_end {
                self.end.extend_from_slice(part);
            }
            if self.left > 0 {
                return None;
            }
            if is_end {
                let message = std::mem::take(&mut self.end);
                return Some(Found::End { flags, message });
            }
            self.prefix.clear();
        }
    }

    /// Returns the flags of the current message, once its prefix is whole.
    fn read_prefix(&mut self, data: &mut &[u8]) -> Option<u8> {
        if self.prefix.len() < MESSAGE_PREFIX {
            let part = take(data, MESSAGE_PREFIX - self.prefix.len());
            self.prefix.extend_from_slice(part);
            self.left = message_length(*self.prefix.first_chunk()?);
        }
        self.prefix.first().copied()
    }
}

fn take<'a>(data: &mut &'a [u8], most: usize) -> &'a [u8] {
    let (taken, rest) = data.split_at(most.min(data.len()));
    *data = rest;
    taken
}

/// Decodes gRPC-Web's text. Its sender pads wherever it flushes, which ordinary decoders refuse.
#[derive(Default)]
pub(super) struct Base64Stream {
    bits: u16,
    bit_count: u8,
}

impl Base64Stream {
    pub(super) fn decode(&mut self, text: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(text.len());
        for &symbol in text {
            let value = match symbol {
                b'A'..=b'Z' => symbol - b'A',
                b'a'..=b'z' => symbol - b'a' + 26,
                b'0'..=b'9' => symbol - b'0' + 52,
                b'+' => 62,
                b'/' => 63,
                b'=' => {
                    self.bit_count = 0;
                    continue;
                }
                _ => continue,
            };
            self.bits = self.bits << 6 | u16::from(value);
            self.bit_count += 6;
            if self.bit_count >= 8 {
                self.bit_count -= 8;
                bytes.push((self.bits >> self.bit_count) as u8);
            }
        }
        bytes
    }
}
