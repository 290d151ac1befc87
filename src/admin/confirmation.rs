//! Previews as text, and their confirmations. The page and the API share both.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use super::change::MessageAction;
use super::failure::Failure;
use crate::queue::{MessageId, Preview};

/// The most messages in a preview that travels in a request.
const MAX_MESSAGES: usize = 1_000_000;
/// Holds such a preview, however far apart its messages' sequences are.
pub(super) const MAX_REQUEST_BYTES: usize = 20 << 20;

pub(super) fn check_size(preview: &Preview) -> Result<(), Failure> {
    if preview.count() <= MAX_MESSAGES {
        return Ok(());
    }
    Err(Failure::BadQuery(format!(
        "{} messages match, and a preview holds at most {MAX_MESSAGES}. Take them in parts, with \
         `since` and `until`.",
        preview.count()
    )))
}

pub(super) fn encode(preview: &Preview) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(preview.to_bytes())
}

/// An authoriser sees only the URL, so a preview must be for the action and the message there.
pub(super) fn decode(
    text: &str,
    action: MessageAction,
    message: Option<MessageId>,
) -> Result<Preview, Failure> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
    let preview = Preview::from_bytes(&bytes).map_err(|mistake| Failure::invalid(&mistake))?;
    if preview.action().name() != action.name() || preview.message() != message {
        let problem = "was made for another action, or for another message";
        return Err(Failure::parameter("preview", problem));
    }
    Ok(preview)
}
