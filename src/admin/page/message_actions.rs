//! The buttons that change one message. Each carries a preview of the message as it is shown.

use maud::{Markup, html};

use super::context::Context;
use super::layout::{confirmed_button, preview_field};
use super::text;
use crate::admin::change::MessageAction;
use crate::admin::confirmation;
use crate::queue::{AttemptOutcome, MessageRecord, MessageState, Preview};

const DISCARD: &str = "This deletes the message and its payload for good. If it is sent again, it \
                       counts as new.";
const CANCEL: &str = "No more handlers will run for it, and its entity's later messages will go \
                      on. It is kept, stops duplicates, and can be replayed.";
const CANCEL_RUNNING: &str = "This works only if its worker has died and its lease has run out. It \
                              is then kept, stops duplicates, and can be replayed.";
const ERASE: &str = "This removes the payload, the headers and the errors for good, so the message \
                     can never run again. It still stops duplicates.";

pub(super) fn render(context: &Context<'_>, record: &MessageRecord) -> Markup {
    let buttons = Buttons { context, record };
    html! {
        @match record.state {
            MessageState::Pending => {
                @if record.retry_at.is_some() { (buttons.at_once("Run now", MessageAction::RunNow)) }
                (buttons.warning("Cancel", MessageAction::Cancel, CANCEL))
            }
            MessageState::Running => {
                (buttons.warning("Cancel", MessageAction::Cancel, CANCEL_RUNNING))
            }
            MessageState::Dead => {
                (buttons.at_once("Retry", MessageAction::Retry))
                (buttons.warning("Cancel", MessageAction::Cancel, CANCEL))
                (buttons.warning("Discard", MessageAction::Discard, DISCARD))
                (buttons.warning("Erase", MessageAction::Erase, ERASE))
            }
            MessageState::Processed if !record.erased => {
                @let question = replay_question(record);
                (buttons.asking("Replay", MessageAction::Replay, &question, "running"))
                (buttons.warning("Erase", MessageAction::Erase, ERASE))
            }
            _ => {}
        }
    }
}

struct Buttons<'a> {
    context: &'a Context<'a>,
    record: &'a MessageRecord,
}

impl Buttons<'_> {
    fn at_once(&self, label: &str, action: MessageAction) -> Markup {
        html! {
            form method="post" action=(self.target(action)) {
                (self.preview(action))
                button.main { (label) }
            }
        }
    }

    fn warning(&self, verb: &str, action: MessageAction, warning: &str) -> Markup {
        self.asking(verb, action, &html! { p { (warning) } }, "dead")
    }

    fn asking(&self, verb: &str, action: MessageAction, question: &Markup, tone: &str) -> Markup {
        let label = format!("{verb}…");
        let question = html! { (question) (self.preview(action)) };
        let confirm = format!("{verb} it");
        confirmed_button(&label, &question, &confirm, &self.target(action), tone)
    }

    fn target(&self, action: MessageAction) -> String {
        let id = self.record.message.id().to_string();
        self.context
            .link(&[("message", &id), ("action", action.name())])
    }

    fn preview(&self, action: MessageAction) -> Markup {
        let action = action.with_rerun(Vec::new());
        let preview = Preview::of_message(self.context.queue, action, self.record);
        preview_field(&confirmation::encode(&preview))
    }
}

fn replay_question(record: &MessageRecord) -> Markup {
    let mut succeeded: Vec<_> = record.committed.iter().map(String::as_str).collect();
    for attempt in &record.attempts {
        if attempt.outcome == AttemptOutcome::Succeeded && !succeeded.contains(&&*attempt.handler) {
            succeeded.push(&attempt.handler);
        }
    }
    html! {
        @if record.cancelled || record.unmatched {
            p { "This queues the message for the handlers that have not succeeded for it." }
        } @else {
            p { "Its handlers have all succeeded. Only those that you tick, and any new one, run." }
        }
        @for handler in succeeded {
            label.check {
                input type="checkbox" name="rerun" value=(handler);
                "Run " (text::visible(handler)) " again too"
            }
        }
    }
}
