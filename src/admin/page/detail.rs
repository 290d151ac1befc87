//! One message, with its attempts and its payload.

use maud::{Markup, html};
use serde::de::IgnoredAny;

use super::context::Context;
use super::layout::{columns, moment, relative, state_badge};
use super::{message_actions, message_table, text};
use crate::admin::payload::{Excerpt, ExcerptContent};
use crate::admin::view::{AttemptView, Detail};
use crate::queue::{MessageRecord, MessageState};

const ATTEMPT_COLUMNS: [&str; 7] = [
    "Try", "When", "Handler", "Outcome", "Took", "Instance", "Error",
];

pub(super) fn render(context: &Context<'_>, record: &MessageRecord, detail: &Detail) -> Markup {
    let message = &detail.summary;
    let link = |name, value| context.link(&[("message", &message.id), (name, value)]);
    html! {
        .bar { a href=(context.link(&[])) { "← All messages" } }
        .bar {
            h1 { (text::visible(&message.event_type)) " " (state_badge(message)) }
            .buttons {
                a href=(link("", "")) { "Refresh" }
                @if context.may_change { (message_actions::render(context, record)) }
            }
        }
        @if let Some(blocker) = &detail.blocked_by { (blocked(context, detail, blocker)) }
        @if message.unmatched {
            p.notice.pending {
                "The dispatcher that took this message had no handler for it. Replay it once \
                 there is one."
            }
        }
        @if detail.unreadable {
            p.notice.dead {
                "This message's attempts or headers are damaged, or were written by a \
                 newer release."
            }
        }
        (facts(detail))
        h2 { "Attempts" }
        (attempts(detail))
        @if message.entity.is_some() { (entity_events(context, detail)) }
        h2 { "Payload" }
        @if message.erased {
            .card.empty { "The payload, the headers and the errors have been erased." }
        } @else {
            (payload(&detail.payload, &link("download", "true")))
        }
    }
}

fn blocked(context: &Context<'_>, detail: &Detail, blocker: &str) -> Markup {
    let known = detail.entity_events.iter().find(|one| one.id == blocker);
    let name = known.map_or(blocker, |known| &known.event_id);
    html! {
        p.notice.pending {
            "This message waits behind "
            a href=(context.link(&[("message", blocker)])) { (text::visible(name)) }
            ", of the same entity. "
            @if let Some(known) = known { (state_badge(known)) }
        }
    }
}

fn entity_events(context: &Context<'_>, detail: &Detail) -> Markup {
    let message = &detail.summary;
    let all = context.link(&[
        ("provider", &message.provider),
        ("tenant", message.tenant.as_deref().unwrap_or_default()),
        ("entity", message.entity.as_deref().unwrap_or_default()),
    ]);
    html! {
        h2 { "This entity's events, in order" }
        (message_table::render(context, &detail.entity_events, &message.id))
        @if !detail.entity_events_complete {
            p.soft { "There may be more. " a href=(all) { "Search for them all" } }
        }
    }
}

fn facts(detail: &Detail) -> Markup {
    let message = &detail.summary;
    let labels = [
        ("Event id", Some(&message.event_id)),
        ("Provider", Some(&message.provider)),
        ("Tenant", message.tenant.as_ref()),
        ("Entity", message.entity.as_ref()),
        ("Message id", Some(&message.id)),
    ];
    html! {
        dl.card {
            @for (name, value) in labels {
                @if let Some(value) = value { dt { (name) } dd { code { (text::visible(value)) } } }
            }
            dt { "Stored" }
            dd { (moment(message.stored_at)) }
            @if let Some(due) = message.retry_at {
                dt { "Next try" }
                dd { (moment(due)) }
            }
            @if message.recoveries > 0 {
                dt { "Interrupted" }
                dd {
                    (text::counted(message.recoveries.into(), "time"))
                    ", by a dispatcher that died or lost its lease"
                }
            }
            @if !detail.committed.is_empty() {
                dt { "Committed" }
                dd {
                    (text::visible(&detail.committed.join(", ")))
                    span.soft { " · in their own transactions" }
                }
            }
            @if !detail.headers.is_empty() {
                dt { "Headers" }
                dd {
                    @for (name, value) in &detail.headers {
                        div { code { (text::visible(&format!("{name}: {value}"))) } }
                    }
                }
            }
        }
    }
}

fn attempts(detail: &Detail) -> Markup {
    let attempts = &detail.attempts;
    html! {
        @if attempts.is_empty() {
            .card.empty { @match detail.summary.state {
                _ if detail.summary.unmatched => "No handler matched this message.",
                MessageState::Pending => {
                    "None yet. It waits for a dispatcher, or behind an earlier message of its \
                     entity."
                }
                _ => "No attempt has been recorded.",
            } }
        } @else {
            .card.scroll { table.stacked {
                (columns(&ATTEMPT_COLUMNS))
                tbody { @for attempt in attempts { tr {
                    td data-label="Try" { (attempt.number) }
                    td.soft { (relative(attempt.started_at)) }
                    td { (text::visible(&attempt.handler)) }
                    td { span.badge.(tone(attempt)) { (attempt.outcome.replace('_', " ")) } }
                    td { (text::number(attempt.duration_ms)) " ms" }
                    td.soft { (text::visible(&attempt.instance_id)) }
                    td.wrap { @if let Some(error) = &attempt.error { (text::visible(error)) } }
                } } }
            } }
        }
    }
}

fn tone(attempt: &AttemptView) -> &'static str {
    match attempt.outcome {
        "succeeded" => "processed",
        "postponed" | "interrupted" => "pending",
        _ => "dead",
    }
}

fn payload(excerpt: &Excerpt, download: &str) -> Markup {
    let (kind, shown) = match &excerpt.content {
        ExcerptContent::Text(json) if serde_json::from_str::<IgnoredAny>(json).is_ok() => (
            "JSON, indented here",
            text::visible(&text::indent_json(json)),
        ),
        ExcerptContent::Text(plain) => ("text", text::visible(plain)),
        ExcerptContent::Binary(bytes) => ("binary data", text::hex_dump(bytes)),
    };
    html! {
        @if excerpt.size == 0 {
            .card.empty { "The payload is empty." }
        } @else {
            .bar {
                span.soft.grow {
                    (text::counted(excerpt.size as u64, "byte")) " of " (kind) "."
                    @if excerpt.is_cut() {
                        " Only the first " (text::number(excerpt.shown_bytes() as u64))
                        " are shown."
                    }
                }
                a href=(download) { "Download" }
            }
            pre.card tabindex="0" { (shown) }
        }
    }
}
