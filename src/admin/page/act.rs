//! Answers a POST that changes something. It redirects, so that reloading the page repeats nothing.
//!
//! The page's forms carry a preview of what they showed. A form without one, as from a page that an
//! earlier release drew, acts on what is there now.

use axum::response::{IntoResponse, Redirect, Response};

use super::context::Section;
use super::notice::{self, IDLE_REPLAY};
use crate::IdempotencyLayer;
use crate::admin::access::Permit;
use crate::admin::change::{self, BulkAction, MessageAction};
use crate::admin::failure::Failure;
use crate::admin::filters::Filters;
use crate::admin::query::{self, Params};
use crate::admin::{confirmation, keys};
use crate::queue::{MessageId, Preview, Queue};

pub(super) async fn answer(
    section: Section<'_>,
    permit: &Permit,
    params: Params,
    form: Params,
) -> Result<Response, Failure> {
    let mut params = params.without_blanks()?;
    let action = params.take("action")?.unwrap_or_default();
    let next = match section {
        Section::Keys(guard) => {
            params.finish()?;
            on_key(guard, &action, permit, form).await?
        }
        Section::Queue(queue) => {
            let queue = permit.to_change(queue)?;
            if let Some(id) = params.take("message")? {
                params.finish()?;
                on_message(&queue, &action, query::message_id(&id)?, form).await?
            } else if let Some(action) = BulkAction::named(&action) {
                on_matches(&queue, action, params, form).await?
            } else {
                params.finish()?;
                form.finish()?;
                on_queue(&queue, &action).await?
            }
        }
    };
    Ok(Redirect::to(&notice::with_id(&next)).into_response())
}

/// What a form asks for.
enum Order {
    Shown(Preview),
    Now { rerun: Vec<String> },
}

impl Order {
    async fn read(
        queue: &Queue,
        action: MessageAction,
        message: Option<MessageId>,
        mut form: Params,
    ) -> Result<Self, Failure> {
        let rerun = action.take_rerun(&mut form);
        let text = form.take_verbatim("preview")?;
        form.finish()?;
        let Some(text) = text else {
            return Ok(Self::Now { rerun });
        };
        let mut preview = confirmation::decode(&text, action, message)?;
        preview.choose_rerun(rerun);
        queue.check_rerun(&preview).await?;
        Ok(Self::Shown(preview))
    }

    fn replays_nothing(&self) -> bool {
        matches!(self, Self::Shown(preview) if preview.replays_nothing())
    }
}

async fn on_message(
    queue: &Queue,
    name: &str,
    id: MessageId,
    form: Params,
) -> Result<String, Failure> {
    let action = MessageAction::named(name).ok_or_else(|| unknown_action(name))?;
    let order = Order::read(queue, action, Some(id), form).await?;
    let done = if order.replays_nothing() {
        IDLE_REPLAY
    } else {
        name
    };
    match order {
        Order::Shown(preview) => action.confirm(queue, id, preview).await?,
        Order::Now { rerun } => action.run(queue, id, &rerun).await?,
    };
    let id = id.to_string();
    let place = match action {
        MessageAction::Discard => ("state", "dead"),
        _ => ("message", id.as_str()),
    };
    Ok(Section::Queue(queue).link(&[place, ("done", done)]))
}

async fn on_matches(
    queue: &Queue,
    action: BulkAction,
    mut params: Params,
    form: Params,
) -> Result<String, Failure> {
    let filters = Filters::take_from(&mut params)?;
    params.finish()?;
    let order = Order::read(queue, action.for_each(), None, form).await?;
    let done = if order.replays_nothing() {
        IDLE_REPLAY
    } else {
        action.name()
    };
    let outcome = match order {
        Order::Shown(preview) => change::confirm(queue, preview).await?,
        Order::Now { rerun } => action.run(queue, filters.search.clone(), rerun).await?,
    };
    let count = outcome.changed.to_string();
    let skipped = outcome.skipped.to_string();
    let mut pairs = filters.narrowing();
    pairs.extend([("done", done), ("count", &count), ("skipped", &skipped)]);
    Ok(Section::Queue(queue).link(&pairs))
}

async fn on_queue(queue: &Queue, name: &str) -> Result<String, Failure> {
    match name {
        "pause" => queue.pause().await?,
        "resume" => queue.resume().await?,
        _ => return Err(unknown_action(name)),
    }
    Ok(Section::Queue(queue).link(&[("done", name)]))
}

async fn on_key(
    guard: &IdempotencyLayer,
    name: &str,
    permit: &Permit,
    form: Params,
) -> Result<String, Failure> {
    if name != "forget" {
        return Err(unknown_action(name));
    }
    let key = keys::forget(guard, form, permit).await?;
    let prefix = keys::unusual_prefix(guard, &key);
    Ok(Section::Keys(guard).link(&[("prefix", prefix), ("done", name)]))
}

fn unknown_action(name: &str) -> Failure {
    Failure::malformed("action", "one that fits the request", name)
}
