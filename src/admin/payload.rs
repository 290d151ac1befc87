//! The start of a payload, which may be large and need not be text.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::ser::{Serialize, SerializeStruct, Serializer};

use crate::text::truncated;

const TEXT_BYTES: usize = 64 << 10;
const BINARY_BYTES: usize = 2 << 10;

pub(super) struct Excerpt {
    /// The length of the whole payload.
    pub(super) size: usize,
    pub(super) content: ExcerptContent,
}

pub(super) enum ExcerptContent {
    Text(String),
    Binary(Vec<u8>),
}

impl Excerpt {
    pub(super) fn new(payload: &[u8]) -> Self {
        let content = match str::from_utf8(payload) {
            Ok(text) if !text.contains('\0') => {
                ExcerptContent::Text(truncated(text, TEXT_BYTES).to_owned())
            }
            _ => ExcerptContent::Binary(payload[..payload.len().min(BINARY_BYTES)].to_vec()),
        };
        Self {
            size: payload.len(),
            content,
        }
    }

    pub(super) fn shown_bytes(&self) -> usize {
        match &self.content {
            ExcerptContent::Text(text) => text.len(),
            ExcerptContent::Binary(bytes) => bytes.len(),
        }
    }

    pub(super) fn is_cut(&self) -> bool {
        self.shown_bytes() < self.size
    }
}

impl Serialize for Excerpt {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Excerpt", 3)?;
        fields.serialize_field("size", &self.size)?;
        fields.serialize_field("truncated", &self.is_cut())?;
        match &self.content {
            ExcerptContent::Text(text) => fields.serialize_field("text", text)?,
            ExcerptContent::Binary(bytes) => {
                fields.serialize_field("base64", &BASE64_STANDARD.encode(bytes))?
            }
        }
        fields.end()
    }
}
