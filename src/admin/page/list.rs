//! A queue's counts and its newest messages.

use std::time::Duration;

use maud::{Markup, html};

use super::context::Context;
use super::layout::state_title;
use super::{filter_form, message_table, text};
use crate::admin::filters::Filters;
use crate::admin::states::{STATES, state_name};
use crate::admin::view::{CountsView, Listing};
use crate::store::MessageState;

pub(super) fn render(
    context: &Context<'_>,
    filters: &Filters,
    counts: &CountsView,
    listing: &Listing,
) -> Markup {
    let page_link =
        |before| context.link_with(&filters.without(&["before"]), &[("before", before)]);
    // A bulk action searches the whole queue, and not only what this page has read.
    let may_have_matches =
        !listing.messages.is_empty() || listing.next.is_some() || !filters.get("before").is_empty();
    html! {
        .counts { @for state in STATES { (count_card(context, filters, counts, state)) } }
        (filter_form::render(context, filters, ""))
        @if may_have_matches {
            .bar {
                span.soft.grow {
                    (text::counted(listing.messages.len() as u64, "message"))
                    @if listing.messages.is_empty() { " on this page" } @else { ", newest first" }
                }
                @if context.may_change { .buttons { (bulk_actions(context, filters, counts)) } }
            }
        }
        @if listing.messages.is_empty() {
            (empty(filters, listing))
        } @else {
            (message_table::render(context, &listing.messages, ""))
        }
        .bar.pages {
            span.grow {}
            @if !filters.get("before").is_empty() { a href=(page_link("")) { "← Newest" } }
            @if let Some(next) = &listing.next {
                a rel="next" href=(page_link(next)) { "Older →" }
            }
        }
    }
}

/// Each leads to a page that counts the messages and asks.
fn bulk_actions(context: &Context<'_>, filters: &Filters, counts: &CountsView) -> Markup {
    let state = filters.get("state");
    let is_narrowed = !filters.narrowing().is_empty();
    let only_processed = filters.get("unmatched") == "true" || filters.get("cancelled") == "true";
    let may_be_dead = matches!(state, "" | "dead") && counts.dead > 0 && !only_processed;
    let may_be_processed = matches!(state, "" | "processed");
    let unfinished = counts.pending + counts.running;
    let may_be_unfinished = match state {
        "" => is_narrowed && unfinished > 0 && !only_processed,
        state => state != "processed" && state != "dead",
    };
    let may_cancel = may_be_unfinished || (may_be_dead && (is_narrowed || !state.is_empty()));
    let kept = filters.without(&["before", "limit"]);
    let button = |title, action| {
        html! { a.button href=(context.link_with(&kept, &[("confirm", action)])) { (title) } }
    };
    html! {
        @if may_be_dead {
            (button("Retry dead letters…", "retry-dead"))
            (button("Discard dead letters…", "discard-dead"))
        }
        @if may_cancel { (button("Cancel messages…", "cancel")) }
        @if is_narrowed && may_be_processed { (button("Replay…", "replay")) }
        @if is_narrowed && (may_be_processed || may_be_dead) { (button("Erase…", "erase")) }
    }
}

fn count_card(
    context: &Context<'_>,
    filters: &Filters,
    counts: &CountsView,
    state: MessageState,
) -> Markup {
    let name = state_name(state);
    let chosen = filters.get("state") == name;
    let (count, note) = match state {
        MessageState::Pending => (Some(counts.pending), "waiting to run"),
        MessageState::Running => (Some(counts.running), "with a handler now"),
        MessageState::Processed => (
            counts.processed,
            if counts.processed.is_some() {
                "done"
            } else {
                "not counted in time"
            },
        ),
        MessageState::Dead => (Some(counts.dead), "given up on"),
    };
    let oldest = counts
        .oldest_backlog_ms
        .filter(|_| state == MessageState::Pending && counts.pending > 0)
        .map(Duration::from_millis);
    let kept = match state {
        MessageState::Processed => filters.narrowing(),
        // Only a processed message has these marks.
        _ => filters.without(&["state", "before", "limit", "unmatched", "cancelled"]),
    };
    let link = context.link_with(&kept, &[("state", if chosen { "" } else { name })]);
    html! {
        a.card.(name) href=(link) aria-current=[chosen.then_some("true")] {
            (state_title(state))
            strong.zero[count == Some(0)] {
                @if let Some(count) = count { (text::number(count)) } @else { "?" }
            }
            span.soft {
                @if let Some(age) = oldest {
                    "the backlog is " (text::span(age)) " old"
                } @else {
                    (note)
                }
            }
        }
    }
}

fn empty(filters: &Filters, listing: &Listing) -> Markup {
    let (title, hint) = match filters.get("state") {
        _ if listing.next.is_some() => (
            "No match so far",
            "The store searches in steps. Go on with Older.",
        ),
        _ if !filters.get("before").is_empty() => {
            ("No older messages", "You have reached the end.")
        }
        _ if !filters.narrowing().is_empty() => (
            "No messages match",
            "Text is compared exactly, including case.",
        ),
        "" => (
            "No messages yet",
            "They appear here as soon as they are stored.",
        ),
        "dead" => (
            "No dead letters",
            "A message ends here when it fails for good or runs out of retries.",
        ),
        _ => (
            "No messages are in this state",
            "Clear the filter to see the others.",
        ),
    };
    html! { .card.empty { strong { (title) } (hint) } }
}
