//! The line that says what the last action did.
//!
//! The redirect after the action carries it, so any instance can show it. It may stop being true,
//! so a browser gets it only once: a cookie lists the notices that it has had.

use http::header::COOKIE;
use http::{HeaderMap, HeaderValue};
use maud::{Markup, html};

use super::text;
use crate::admin::change::BulkAction;
use crate::admin::failure::Failure;
use crate::admin::query::Params;

const COOKIE_NAME: &str = "operator_notices";
const REMEMBERED_NOTICES: usize = 20;

/// Stands for a replay of messages that have all been through their handlers, with none named.
pub(super) const IDLE_REPLAY: &str = "idle-replay";
const NOTHING_TO_RUN: &str = "Nothing runs again, because every handler has succeeded and none was \
                              named. Only a handler that was added since will be called.";

pub(super) struct Notice {
    done: String,
    sentence: String,
    id: Option<u32>,
}

/// Adds to a link what tells its notice from every other.
pub(super) fn with_id(link: &str) -> String {
    format!("{link}&notice={}", fastrand::u32(..))
}

impl Notice {
    pub(super) fn take_from(params: &mut Params) -> Result<Option<Self>, Failure> {
        let Some(done) = params.take("done")? else {
            return Ok(None);
        };
        let id = params.take_as("notice", "a number", |text| text.parse().ok())?;
        let count = params.take_as("count", "a number", |text| text.parse().ok())?;
        let skipped = params.take_as("skipped", "a number", |text| text.parse().ok())?;
        let sentence = match count {
            Some(count) if done != IDLE_REPLAY => {
                BulkAction::named(&done).map(|action| after_bulk(action, count))
            }
            _ => after_one(&done).map(str::to_owned),
        };
        let mut sentence =
            sentence.ok_or_else(|| Failure::malformed("done", "an action", &done))?;
        if let Some(skipped @ 1..) = skipped {
            sentence += &format!(
                " Skipped {}, which had changed since the preview or could not be taken.",
                text::number(skipped)
            );
        }
        Ok(Some(Self { done, sentence, id }))
    }

    pub(super) fn is_new_to(&self, request: &HeaderMap) -> bool {
        self.id.is_none_or(|id| !seen_by(request).contains(&id))
    }

    /// Whether it agrees with the page's own word on the pause.
    pub(super) fn fits_pause(&self, paused: Option<bool>) -> bool {
        match self.done.as_str() {
            "pause" => paused != Some(false),
            "resume" => paused != Some(true),
            _ => true,
        }
    }

    /// The `Set-Cookie` that keeps it from showing again.
    pub(super) fn cookie(&self, request: &HeaderMap) -> Option<HeaderValue> {
        let ids = [self.id?].into_iter().chain(seen_by(request));
        let ids: Vec<_> = ids
            .take(REMEMBERED_NOTICES)
            .map(|id| id.to_string())
            .collect();
        let ids = ids.join(".");
        let cookie = format!("{COOKIE_NAME}={ids}; Max-Age=604800; HttpOnly; SameSite=Lax");
        cookie.try_into().ok()
    }

    pub(super) fn render(&self) -> Markup {
        let tone = if self.done == IDLE_REPLAY {
            "pending"
        } else {
            "processed"
        };
        html! { p.notice.(tone) role="status" { (self.sentence) } }
    }
}

/// The latest first.
fn seen_by(request: &HeaderMap) -> Vec<u32> {
    let mut ids = Vec::new();
    for line in request.get_all(COOKIE) {
        for cookie in String::from_utf8_lossy(line.as_bytes()).split(';') {
            if let Some((COOKIE_NAME, list)) = cookie.trim().split_once('=') {
                ids.extend(list.split('.').filter_map(|id| id.parse::<u32>().ok()));
            }
        }
    }
    ids
}

fn after_one(action: &str) -> Option<&'static str> {
    Some(match action {
        "retry" => "Queued the message again. Handlers that already succeeded will be skipped.",
        "discard" => "Discarded the dead letter.",
        "replay" => "Queued the message again.",
        IDLE_REPLAY => NOTHING_TO_RUN,
        "run-now" => "Brought the message's next try forward.",
        "cancel" => "Cancelled the message.",
        "erase" => "Erased the payload.",
        "pause" => "Paused the queue.",
        "resume" => "Resumed the queue.",
        "forget" => "Forgot the key, so that the next request with it runs.",
        _ => return None,
    })
}

fn after_bulk(action: BulkAction, count: u64) -> String {
    let dead_letters = text::counted(count, "dead letter");
    let messages = text::counted(count, "message");
    match action {
        BulkAction::RetryDead => format!("Queued {dead_letters} again."),
        BulkAction::DiscardDead => format!("Discarded {dead_letters}."),
        BulkAction::Replay => format!("Queued {messages} again."),
        BulkAction::Cancel => format!("Cancelled {messages}."),
        BulkAction::Erase => format!("Erased {messages}."),
    }
}
