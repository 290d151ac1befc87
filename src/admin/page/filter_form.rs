//! The form that sets the filters.

use maud::{Markup, html};

use super::context::Context;
use super::layout::state_title;
use crate::admin::filters::Filters;
use crate::admin::states::{STATES, state_name};
use crate::admin::time::Timestamp;

/// Each box's parameter and label.
const MAIN_BOXES: [(&str, &str); 3] = [
    ("tenant", "Tenant"),
    ("entity", "Entity"),
    ("eventId", "Event id"),
];
const MORE_BOXES: [(&str, &str); 5] = [
    ("provider", "Provider"),
    ("type", "Type"),
    ("payload", "Payload contains"),
    ("handler", "Handler"),
    ("error", "Error"),
];
const TIMES: [(&str, &str); 2] = [("since", "Since (UTC)"), ("until", "Until (UTC)")];
const MARKS: [(&str, &str); 2] = [("unmatched", "Unmatched"), ("cancelled", "Cancelled")];
/// Each option's value and title.
const MARK_VALUES: [(&str, &str); 3] = [("", "Either"), ("true", "Yes"), ("false", "No")];
const ERROR_MATCHES: [(&str, &str); 2] = [("", "Contains"), ("true", "Is exactly")];

/// `tab` is the view that the form leads back to. Only the messages' view has a choice of state.
pub(super) fn render(context: &Context<'_>, filters: &Filters, tab: &str) -> Markup {
    let has_state = tab.is_empty();
    let mut more = MORE_BOXES.iter().chain(&TIMES).chain(&MARKS);
    let uses_more =
        more.any(|(name, _)| !filters.get(name).is_empty()) || filters.get("exact") == "true";
    html! {
        form.search method="get" role="search" {
            input type="hidden" name="queue" value=(context.queue.name());
            @if !has_state { input type="hidden" name="view" value=(tab); }
            .bar.filters {
                @if has_state { (state_choice(filters)) }
                @for (name, label) in MAIN_BOXES {
                    label { (label) input name=(name) value=(filters.get(name)); }
                }
                button { "Filter" }
                @if !filters.without(&["before", "limit"]).is_empty() {
                    a href=(context.link(&[("view", tab)])) { "Clear" }
                }
            }
            details.more open[uses_more] {
                summary { "More filters" }
                .bar.filters {
                    @for (name, label) in MORE_BOXES {
                        label { (label) input name=(name) value=(filters.get(name)); }
                    }
                    (choice(filters, "exact", "Error match", &ERROR_MATCHES))
                }
                .bar.filters {
                    @for (name, label) in TIMES { (time_picker(filters, name, label)) }
                    @if has_state {
                        @for (name, label) in MARKS { (choice(filters, name, label, &MARK_VALUES)) }
                    }
                }
            }
        }
    }
}

fn state_choice(filters: &Filters) -> Markup {
    html! {
        label { "State" select name="state" {
            option value="" { "Any" }
            @for state in STATES {
                @let name = state_name(state);
                option value=(name) selected[filters.get("state") == name] { (state_title(state)) }
            }
        } }
    }
}

fn choice(filters: &Filters, name: &str, label: &str, options: &[(&str, &str)]) -> Markup {
    html! {
        label { (label) select name=(name) {
            @for (value, title) in options {
                option value=(value) selected[filters.get(name) == *value] { (title) }
            }
        } }
    }
}

/// A picker drops a value that has an offset, so this one is given in UTC without one.
fn time_picker(filters: &Filters, name: &str, label: &str) -> Markup {
    let time = Timestamp::parse(filters.get(name));
    let text = time.map(|time| time.to_string()).unwrap_or_default();
    let value = text.trim_end_matches('Z').trim_end_matches(".000");
    html! { label.time { (label) input type="datetime-local" name=(name) value=(value); } }
}
