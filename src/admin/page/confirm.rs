//! Shows how many messages a bulk action would change, and asks before it does.

use maud::{Markup, html};

use super::context::Context;
use super::layout::preview_field;
use super::text;
use crate::admin::change::BulkAction;
use crate::admin::confirmation;
use crate::admin::filters::Filters;
use crate::queue::Preview;

/// The words for one action.
struct Wording {
    verb: &'static str,
    noun: &'static str,
    effect: &'static str,
    /// Why a message that matches may be left.
    skips: &'static str,
    tone: &'static str,
}

fn wording(action: BulkAction) -> Wording {
    match action {
        BulkAction::RetryDead => Wording {
            verb: "Retry",
            noun: "dead letter",
            effect: "They are queued again, oldest first. Handlers that have succeeded are \
                     skipped.",
            skips: "",
            tone: "running",
        },
        BulkAction::DiscardDead => Wording {
            verb: "Discard",
            noun: "dead letter",
            effect: "They are deleted for good. One that is sent again counts as new.",
            skips: "",
            tone: "dead",
        },
        BulkAction::Replay => Wording {
            verb: "Replay",
            noun: "processed message",
            effect: "They are queued again, in each entity's order. Handlers that have succeeded \
                     are skipped, unless you name them here.",
            skips: "They are erased, cancelled or unreadable.",
            tone: "running",
        },
        BulkAction::Cancel => Wording {
            verb: "Cancel",
            noun: "message",
            effect: "These pending messages and dead letters will not run. They are kept, stop \
                     duplicates, and can be replayed. Any that a live dispatcher holds are \
                     skipped, so pause the queue first.",
            skips: "",
            tone: "dead",
        },
        BulkAction::Erase => Wording {
            verb: "Erase",
            noun: "message",
            effect: "Their payloads, headers and errors are removed for good, so they can never \
                     run again. Dead letters are cancelled. They all still stop duplicates.",
            skips: "They are pending or running. Cancel them, or erase again when they are done.",
            tone: "dead",
        },
    }
}

pub(super) fn render(
    context: &Context<'_>,
    action: BulkAction,
    filters: &Filters,
    preview: &Preview,
) -> Markup {
    let wording = wording(action);
    let what = text::counted(preview.count() as u64, wording.noun);
    let given = filters.without(&[]);
    let target = context.link_with(&given, &[("action", action.name())]);
    html! {
        .card.ask.(wording.tone) {
            h1 { (wording.verb) " " (what) "?" }
            p { (wording.effect) }
            p.soft { "Only those counted now are taken, and none that changes before you confirm." }
            @if preview.count() > 0 && preview.replays_nothing() {
                p.notice.pending {
                    "Their handlers have all succeeded. Only those that you name, and any new \
                     one, will run."
                }
            }
            @if preview.skipped() > 0 {
                p.notice.pending {
                    (text::number(preview.skipped() as u64)) " more match and will be skipped. "
                    (wording.skips)
                }
            }
            dl {
                @if given.is_empty() { dt { "Filters" } dd { "None" } }
                @for (name, value) in &given {
                    dt { (name) } dd { code { (text::visible(value)) } }
                }
            }
            @if context.may_change && preview.count() > 0 {
                form.bar.filters method="post" action=(target) {
                    (preview_field(&confirmation::encode(preview)))
                    @if action == BulkAction::Replay {
                        label.whole {
                            "Handlers to run again, with commas between"
                            input name="rerun";
                        }
                    }
                    button.main { (wording.verb) " " (what) }
                }
            }
            .bar { a href=(context.link(&given)) { "Go back" } }
        }
    }
}
