//! What `Content-Encoding` and the charset say of a body, and whether a handler could read it.
//!
//! Neither is signed, and senders and proxies get both wrong. So a label refuses a body only where
//! the bytes may bear it out.

use bytes::Bytes;
use http::header::CONTENT_ENCODING;

use super::refusal::Refusal;
use crate::inbox::contract::WebhookError;
use crate::inbox::request::Webhook;
use crate::queue::payload::encoding_of;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// Any other name on plain text is a mistake, such as `Content-Encoding: utf-8`.
const OTHER_COMPRESSIONS: [&str; 4] = ["br", "compress", "deflate", "zstd"];

/// How much of a name is quoted in a refusal.
const LONGEST_NAME: usize = 40;

/// Whether the body must be inflated. Any other encoding is refused.
pub(super) fn is_gzipped(webhook: &Webhook) -> Result<bool, Refusal> {
    let mut is_labelled = false;
    for line in webhook.headers().get_all(CONTENT_ENCODING) {
        let line = String::from_utf8_lossy(line.as_bytes()).to_ascii_lowercase();
        for name in line.split(',').map(str::trim) {
            match name {
                "" | "identity" => {}
                "gzip" | "x-gzip" if is_labelled => return Err(refuse_encoding("gzip, gzip")),
                "gzip" | "x-gzip" => is_labelled = true,
                _ if OTHER_COMPRESSIONS.contains(&name) => return Err(refuse_encoding(name)),
                _ if is_utf8(webhook) => return Ok(false),
                _ => return Err(refuse_encoding(name)),
            }
        }
    }
    // A proxy may have inflated the body and left the header.
    Ok(is_labelled && webhook.body().starts_with(&GZIP_MAGIC))
}

/// The same bytes but for the first, which no signature of the whole body survives.
pub(super) fn spoiled(compressed: &Webhook) -> Webhook {
    let mut body = compressed.body().to_vec();
    if let Some(first) = body.first_mut() {
        *first ^= 1;
    }
    compressed.with_body(Bytes::from(body))
}

/// Refuses a body in a charset that a handler could not decode.
pub(super) fn check_charset(webhook: &Webhook) -> Result<(), Refusal> {
    let Some(charset) = webhook.foreign_charset() else {
        return Ok(());
    };
    // Some tools declare `binary` for what is not text.
    let is_known = encoding_of(charset).is_some() || charset.eq_ignore_ascii_case("binary");
    if is_known || is_utf8(webhook) {
        return Ok(());
    }
    Err(refuse_charset(charset))
}

/// A parser reads bytes as they were signed, so to it JSON in UTF-16 is no JSON. This says why.
pub(super) fn explain(error: WebhookError, webhook: &Webhook) -> Refusal {
    let is_foreign = || !is_utf8(webhook) || webhook.body().contains(&0);
    match webhook.foreign_charset() {
        Some(charset) if error == WebhookError::not_json() && is_foreign() => {
            refuse_charset(charset)
        }
        _ => error.into(),
    }
}

fn is_utf8(webhook: &Webhook) -> bool {
    str::from_utf8(webhook.body()).is_ok()
}

fn refuse_encoding(name: &str) -> Refusal {
    let name = quotable(name);
    let reason = format!("The content encoding `{name}` is not supported. Use gzip, or none.");
    WebhookError::unsupported(reason).into()
}

fn refuse_charset(name: &str) -> Refusal {
    let name = quotable(name);
    let reason = format!("The body could not be read in the charset `{name}`. Use UTF-8.");
    WebhookError::unsupported(reason).into()
}

/// Anybody can send a name, and it is logged.
fn quotable(name: &str) -> String {
    let is_plain = |symbol: &char| symbol.is_ascii_alphanumeric() || "-_.:, ".contains(*symbol);
    name.chars().filter(is_plain).take(LONGEST_NAME).collect()
}
