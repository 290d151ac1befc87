//! The guard's keys: the lookup, one key, and the requests that stopped halfway.

use maud::{Markup, html};

use super::context::Section;
use super::layout::{columns, confirmed_button, moment, preview_field, relative};
use super::text;
use crate::admin::keys::{KeyListing, KeyView};

pub(super) fn lookup_form(section: Section<'_>, prefix: &str) -> Markup {
    html! {
        .bar { h1 { "Look up a key" } }
        form.bar.filters method="post" action=(section.link(&[("action", "lookup")])) {
            label.time { "Idempotency key" input name="key" required autocomplete="off"; }
            label { "Scope, if it has one" input name="scope" autocomplete="off"; }
            label { "Prefix, if not the usual" input name="prefix" value=(prefix); }
            button.main { "Look up" }
        }
    }
}

pub(super) fn absent(detail: &str) -> Markup {
    html! { .card.empty { strong { "No such key" } (text::visible(detail)) } }
}

pub(super) fn one(section: Section<'_>, key: &KeyView, may_change: bool) -> Markup {
    let meaning = match key.state {
        "completed" => "Its handler ran to the end. A retry gets the saved response.",
        "in_progress" => "Its handler is running now.",
        "failed" => "Its last run failed, perhaps after an effect. The same request may run again.",
        _ => "A run of it never reported back, and may have had its effect.",
    };
    let link = section.link(&[("prefix", &key.prefix), ("digest", &key.digest)]);
    let identity = html! {
        input type="hidden" name="prefix" value=(key.prefix);
        input type="hidden" name="digest" value=(key.digest);
        (preview_field(&key.preview))
    };
    html! {
        .bar {
            h2.grow { "The key " (badge(key)) }
            a href=(section.link(&[])) { "Unfinished requests" }
            @if may_change && key.state != "in_progress" {
                (confirmed_button(
                    "Forget…",
                    &html! {
                        p {
                            "This deletes the key, its steps and its response. The next request \
                             with it runs from the start, and may charge again."
                        }
                        (identity)
                    },
                    "Forget it",
                    &section.link(&[("action", "forget")]),
                    "dead",
                ))
            }
        }
        dl.card {
            @for (name, value) in [("Key", &key.key), ("Scope", &key.scope)] {
                @if let Some(value) = value { dt { (name) } dd { code { (text::visible(value)) } } }
            }
            dt { "Meaning" } dd { (meaning) }
            @if let Some(status) = key.status { dt { "Response status" } dd { (status) } }
            @if !key.steps.is_empty() { dt { "Saved steps" } dd { (steps(key)) } }
            @if !key.steps_known {
                dt { "Steps" }
                dd { "Not kept once a response is saved. Some may have run, whatever its status." }
            }
            @if let Some(ended_at) = key.ended_at { dt { "Ended" } dd { (moment(ended_at)) } }
            dt { "Expires" } dd { (moment(key.expires_at)) }
            dt { "Stored as" } dd { a href=(link) { code { (key.prefix) (key.digest) } } }
        }
    }
}

pub(super) fn unfinished(section: Section<'_>, prefix: &str, listing: &KeyListing) -> Markup {
    html! {
        h2 { "Requests that stopped halfway" }
        @if listing.keys.is_empty() {
            .card.empty {
                strong { @if listing.next.is_some() { "None so far" } @else { "None" } }
                "A request shows here if it failed or was abandoned, until a retry completes it."
            }
        } @else {
            .card.scroll { table.stacked {
                (columns(&["Key's digest", "State", "Saved steps", "Ended", "Expires"]))
                tbody { @for key in &listing.keys { tr {
                    @let link = section.link(&[("prefix", prefix), ("digest", &key.digest)]);
                    td { a href=(link) { code { (&key.digest[..16]) "…" } } }
                    td { (badge(key)) }
                    td.wrap { (steps(key)) }
                    td.soft { @if let Some(ended_at) = key.ended_at { (relative(ended_at)) } }
                    td.soft data-label="Expires" { (relative(key.expires_at)) }
                } } }
            } }
        }
        @if let Some(next) = &listing.next {
            @let link = section.link(&[("prefix", prefix), ("cursor", next)]);
            .bar.pages { span.grow {} a rel="next" href=(link) { "Search on →" } }
        }
    }
}

fn steps(key: &KeyView) -> String {
    text::visible(&key.steps.join(", "))
}

fn badge(key: &KeyView) -> Markup {
    let (tone, title) = match key.state {
        "completed" => ("processed", "Completed"),
        "in_progress" => ("running", "In progress"),
        "failed" => ("dead", "Failed"),
        _ => ("pending", "Abandoned"),
    };
    html! { span.badge.(tone) { (title) } }
}
