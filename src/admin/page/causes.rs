//! What is going wrong, by cause: the dead letters, and the webhooks that were refused.

use maud::{Markup, html};

use super::context::Context;
use super::layout::{columns, relative};
use super::{filter_form, text};
use crate::admin::filters::Filters;
use crate::admin::view::{FailureListing, FailureView, RefusalView};

pub(super) fn failures(
    context: &Context<'_>,
    filters: &Filters,
    listing: &FailureListing,
) -> Markup {
    let narrowing = filters.narrowing();
    html! {
        (filter_form::render(context, filters, "failures"))
        @if listing.failures.is_empty() {
            .card.empty {
                strong { "No dead letters" @if !narrowing.is_empty() { " match" } }
                "A message ends here when it fails for good or runs out of retries."
            }
        } @else {
            .card.scroll { table.stacked {
                (columns(&["Dead letters", "Handler", "Error", "Actions"]))
                tbody { @for group in &listing.failures { (failure(context, filters, group)) } }
            } }
        }
        @if let Some(next) = &listing.next {
            @let older = context.link_with(&narrowing, &[("view", "failures"), ("before", next)]);
            .bar.pages {
                span.soft.grow { "Only the newest dead letters are counted here." }
                a rel="next" href=(older) { "Older →" }
            }
        }
    }
}

fn failure(context: &Context<'_>, filters: &Filters, group: &FailureView) -> Markup {
    let handler = group.handler.as_deref().unwrap_or_default();
    let error = group.error.as_deref().unwrap_or_default();
    let mut cause = filters.without(&["state", "before", "handler", "error", "exact"]);
    cause.extend([("state", "dead"), ("handler", handler)]);
    cause.extend([("error", error), ("exact", "true")]);
    let confirm = |action| context.link_with(&cause, &[("confirm", action)]);
    html! {
        tr {
            td { a href=(context.link(&cause)) { (text::counted(group.count, "dead letter")) } }
            td { (text::visible(handler)) }
            td.wrap {
                @if group.handler.is_some() { (text::visible(error)) }
                @else { span.soft { "No attempt failed. The message may be unreadable." } }
            }
            td.actions {
                // With no handler, the filters would take in the other groups too.
                @if context.may_change && group.handler.is_some() {
                    a href=(confirm("retry-dead")) { "Retry…" }
                    a href=(confirm("discard-dead")) { "Discard…" }
                }
            }
        }
    }
}

pub(super) fn refusals(groups: &[RefusalView]) -> Markup {
    html! {
        @if groups.is_empty() {
            .card.empty {
                strong { "No webhook has been refused" }
                "One with a wrong signature, for example, would show here."
            }
        } @else {
            .card.scroll { table.stacked {
                (columns(&["Provider", "Refused", "Status", "Cause", "Latest", "First"]))
                tbody { @for group in groups { tr {
                    td { (group.provider.as_deref().unwrap_or("No such provider")) }
                    td { (text::counted(group.count, "time")) }
                    td { span.badge.dead { (group.status) } }
                    td.wrap { (text::visible(&group.cause)) }
                    td.soft data-label="Latest" { (relative(group.last_at)) }
                    td.soft data-label="First" { (relative(group.first_at)) }
                } } }
            } }
        }
        p.soft { "This is what this one process has refused since it started. No body is kept." }
    }
}
