//! The frame of every page, and the pieces that pages share.

use axum::response::Html;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::context::{Context, Section};
use super::text;
use crate::admin::filters::Filters;
use crate::admin::shared::AdminState;
use crate::admin::states::state_name;
use crate::admin::time::Timestamp;
use crate::admin::view::Summary;
use crate::store::MessageState;

pub(in crate::admin) const STYLE: &str = include_str!("style.css");

pub(super) fn page(
    admin: &AdminState,
    current: Option<Section<'_>>,
    content: &Markup,
) -> Html<String> {
    let current = current.map(Section::title);
    let queues = admin.queues.iter().map(Section::Queue);
    let sections = queues.chain(admin.guard.iter().map(Section::Keys));
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { @if let Some(name) = current { (name) " · " } "Operator" }
                style { (PreEscaped(STYLE)) }
            }
            body {
                nav aria-label="Sections" { div {
                    strong { "Operator" }
                    @for section in sections {
                        @let aria_current = (current == Some(section.title())).then_some("page");
                        a href=(section.link(&[])) aria-current=[aria_current] { (section.title()) }
                    }
                } }
                main { (content) }
            }
        }
    };
    Html(page.into_string())
}

/// The views of a queue, and what acts on the whole of it. `refused` counts the refused webhooks.
pub(super) fn tabs(
    context: &Context<'_>,
    current: &str,
    filters: &Filters,
    refused: u64,
    paused: Option<bool>,
) -> Markup {
    let shared = filters.without(&["state", "before", "limit", "unmatched", "cancelled"]);
    let tab = |view, title, filters| {
        let link = context.link_with(filters, &[("view", view)]);
        html! { a href=(link) aria-current=[(view == current).then_some("page")] { (title) } }
    };
    let warning = html! {
        p { "Within 2 seconds, no instance will start a message. New ones are still stored." }
    };
    html! {
        .bar {
            nav.tabs.grow aria-label="Views" {
                (tab("", "Messages", &shared))
                (tab("failures", "Failures", &shared))
                span {
                    (tab("refusals", "Refused", &[]))
                    @if refused > 0 { " " span.badge.dead { (text::number(refused)) } }
                }
            }
            a href=(context.link_with(&filters.without(&[]), &[("view", current)])) { "Refresh" }
            @if context.may_change && paused == Some(false) {
                @let target = context.link(&[("action", "pause")]);
                (confirmed_button("Pause…", &warning, "Pause the queue", &target, "pending"))
            }
        }
    }
}

pub(super) fn paused_notice(context: &Context<'_>) -> Markup {
    html! {
        .notice.pending.bar {
            span.grow { strong { "This queue is paused." } " It stores messages, and starts none." }
            @if context.may_change {
                form method="post" action=(context.link(&[("action", "resume")])) {
                    button.main { "Resume" }
                }
            }
        }
    }
}

pub(super) fn columns(titles: &[&str]) -> Markup {
    html! { thead { tr { @for title in titles { th scope="col" { (title) } } } } }
}

pub(super) fn state_title(state: MessageState) -> &'static str {
    match state {
        MessageState::Pending => "Pending",
        MessageState::Running => "Running",
        MessageState::Processed => "Processed",
        MessageState::Dead => "Dead",
    }
}

pub(super) fn state_badge(message: &Summary) -> Markup {
    let tone = state_name(message.state);
    let (tone, title) = match message.state {
        MessageState::Pending if message.tries > 0 => (tone, "Retrying"),
        _ if message.cancelled => ("stopped", "Cancelled"),
        _ if message.unmatched => ("pending", "Unmatched"),
        state => (tone, state_title(state)),
    };
    html! { span.badge.(tone) { (title) } }
}

/// As [`relative`], with the exact time beside it.
pub(super) fn moment(time: Timestamp) -> Markup {
    html! { (relative(time)) span.soft { " · " (time) } }
}

/// How far `time` is from now, by this machine's clock, with the exact time as its tooltip.
pub(super) fn relative(time: Timestamp) -> Markup {
    html! {
        time datetime=(time) title=(time) {
            @match time.0.elapsed() {
                Ok(age) if age.as_secs() == 0 => "just now",
                Ok(age) => { (text::span(age)) " ago" }
                Err(ahead) => { "in " (text::span(ahead.duration())) }
            }
        }
    }
}

/// Binds a form to what its page shows.
pub(super) fn preview_field(preview: &str) -> Markup {
    html! { input type="hidden" name="preview" value=(preview); }
}

/// A button that opens a second one, so that one stray click changes nothing. It needs no
/// script.
pub(super) fn confirmed_button(
    label: &str,
    question: &Markup,
    confirm: &str,
    action: &str,
    tone: &str,
) -> Markup {
    html! {
        details.ask name="ask" {
            summary { (label) }
            form.card.(tone) method="post" action=(action) {
                (question)
                button.main { (confirm) }
            }
        }
    }
}
