//! Answers a GET, or the POST that looks up a key, with one of the views.

use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::HeaderMap;
use http::header::SET_COOKIE;
use maud::{Markup, html};
use tokio::time::timeout;

use super::context::{Context, Section};
use super::notice::Notice;
use super::{causes, confirm, detail, key_list, layout, list};
use crate::IdempotencyLayer;
use crate::admin::access::Permit;
use crate::admin::change::BulkAction;
use crate::admin::failure::Failure;
use crate::admin::filters::Filters;
use crate::admin::key_name::{self, KeyName};
use crate::admin::query::Params;
use crate::admin::shared::AdminState;
use crate::admin::{confirmation, keys, view};
use crate::queue::Queue;

/// The refused webhooks are in memory, and are wanted most when the store is down.
const REFUSALS_WAIT_FOR_STORE: Duration = Duration::from_millis(500);

pub(super) async fn answer(
    admin: &AdminState,
    section: Section<'_>,
    permit: &Permit,
    request: &HeaderMap,
    mut params: Params,
) -> Result<Response, Failure> {
    let notice = Notice::take_from(&mut params)?;
    let may_change = permit.may_change();
    let mut paused = None;
    let content = match section {
        Section::Keys(guard) => show_keys(guard, may_change, params).await?,
        Section::Queue(queue) => {
            let message = params.take("message")?;
            if let Some(id) = &message
                && params.take_flag("download")?
            {
                params.finish()?;
                return view::download(queue, id).await;
            }
            let tab = params.take("view")?;
            paused = read_pause(queue, tab.as_deref()).await?;
            show_queue(&Context { queue, may_change }, paused, message, tab, params).await?
        }
    };
    let notice = notice.filter(|notice| notice.is_new_to(request) && notice.fits_pause(paused));
    let content = html! { @if let Some(notice) = &notice { (notice.render()) } (content) };
    let mut response = layout::page(admin, Some(section), &content).into_response();
    if let Some(cookie) = notice.and_then(|notice| notice.cookie(request)) {
        response.headers_mut().append(SET_COOKIE, cookie);
    }
    Ok(response)
}

/// The answer is not a redirect, since it shows the key and no URL may hold one.
pub(super) async fn look_up(
    admin: &AdminState,
    guard: &IdempotencyLayer,
    permit: &Permit,
    form: Params,
) -> Result<Response, Failure> {
    let name = key_name::read(guard, form.ignoring_blanks()).await?;
    let content = show_key(guard, &name, permit.may_change()).await?;
    Ok(layout::page(admin, Some(Section::Keys(guard)), &content).into_response())
}

async fn read_pause(queue: &Queue, tab: Option<&str>) -> Result<Option<bool>, Failure> {
    if tab != Some("refusals") {
        return view::paused(queue).await;
    }
    let answer = timeout(REFUSALS_WAIT_FOR_STORE, queue.is_paused()).await;
    Ok(answer.ok().and_then(Result::ok))
}

async fn show_queue(
    context: &Context<'_>,
    paused: Option<bool>,
    message: Option<String>,
    tab: Option<String>,
    mut params: Params,
) -> Result<Markup, Failure> {
    let queue = context.queue;
    if tab.is_some() && (message.is_some() || params.has("confirm")) {
        return Err(Failure::parameter(
            "view",
            "is not a parameter of this request",
        ));
    }
    let rule = "retry-dead, discard-dead, replay, cancel or erase";
    let content = if let Some(id) = message {
        params.finish()?;
        let record = view::read(queue, &id).await?;
        detail::render(context, &record, &view::detail(queue, &record).await?)
    } else if let Some(action) = params.take_as("confirm", rule, BulkAction::named)? {
        let filters = Filters::take_from_form(&mut params)?;
        params.finish()?;
        let search = filters.search.clone();
        let preview = action.preview(queue, search, Vec::new()).await?;
        confirmation::check_size(&preview)?;
        confirm::render(context, action, &filters, &preview)
    } else {
        show_tab(context, paused, &tab.unwrap_or_default(), params).await?
    };
    Ok(html! { @if paused == Some(true) { (layout::paused_notice(context)) } (content) })
}

async fn show_tab(
    context: &Context<'_>,
    paused: Option<bool>,
    tab: &str,
    mut params: Params,
) -> Result<Markup, Failure> {
    let queue = context.queue;
    let filters = match tab {
        "" | "failures" => Filters::take_from_form(&mut params)?,
        "refusals" => Filters::default(),
        _ => return Err(Failure::malformed("view", "failures or refusals", tab)),
    };
    params.finish()?;
    let refusals = view::refusals(queue);
    let content = match tab {
        "failures" => {
            let failures = view::failures(queue, &filters.search).await?;
            causes::failures(context, &filters, &failures)
        }
        "refusals" => causes::refusals(&refusals),
        _ => {
            let listing = view::list(queue, &filters.search);
            let (listing, counts) = tokio::try_join!(listing, view::counts(queue))?;
            list::render(context, &filters, &counts, &listing)
        }
    };
    let refused = refusals.iter().map(|group| group.count).sum();
    Ok(html! { (layout::tabs(context, tab, &filters, refused, paused)) (content) })
}

async fn show_keys(
    guard: &IdempotencyLayer,
    may_change: bool,
    params: Params,
) -> Result<Markup, Failure> {
    let mut params = params.ignoring_blanks();
    let prefix = key_name::take_prefix(&mut params)?;
    let digest = params.take("digest")?;
    let cursor = if digest.is_none() {
        params.take("cursor")?
    } else {
        None
    };
    params.finish()?;
    if let Some(digest) = digest {
        let name = key_name::from_digest(guard, prefix.as_ref(), &digest)?;
        return show_key(guard, &name, may_change).await;
    }
    let section = Section::Keys(guard);
    let shown_prefix = prefix.as_ref().map_or("", |prefix| &prefix.0);
    let content = match keys::unfinished(guard, prefix.as_ref(), cursor.as_deref()).await {
        Ok(listing) => key_list::unfinished(section, shown_prefix, &listing),
        // The lookup works on any store.
        Err(Failure::Unsupported(lack)) => html! { p.notice.pending { (lack) } },
        Err(failure) => return Err(failure),
    };
    Ok(html! { (key_list::lookup_form(section, shown_prefix)) (content) })
}

async fn show_key(
    guard: &IdempotencyLayer,
    name: &KeyName,
    may_change: bool,
) -> Result<Markup, Failure> {
    let section = Section::Keys(guard);
    let content = match keys::lookup(guard, name).await {
        Ok(key) => key_list::one(section, &key, may_change),
        Err(Failure::NoKey(detail)) => key_list::absent(&detail),
        Err(failure) => return Err(failure),
    };
    let prefix = keys::unusual_prefix(guard, &name.stored);
    Ok(html! { (key_list::lookup_form(section, prefix)) (content) })
}
