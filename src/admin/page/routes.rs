//! The page's requests: a GET shows something, and a POST changes something and redirects.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use bytes::Bytes;
use http::{HeaderMap, Uri};
use maud::{Markup, html};

use super::context::{Context, Section};
use super::{act, filter_form, layout, show};
use crate::admin::access::Permit;
use crate::admin::failure::Failure;
use crate::admin::filters::Filters;
use crate::admin::query::Params;
use crate::admin::shared::AdminState;

/// Where the form that looks up a key is posted.
pub(in crate::admin) const KEY_LOOKUP_QUERY: &str = "keys=true&action=lookup";

pub(in crate::admin) fn route() -> MethodRouter<Arc<AdminState>> {
    get(on_get).post(on_post)
}

async fn on_get(
    State(admin): State<Arc<AdminState>>,
    Extension(permit): Extension<Permit>,
    uri: Uri,
    headers: HeaderMap,
) -> Response {
    let response = async {
        let (section, params) = locate(&admin, &uri)?;
        show::answer(&admin, section, &permit, &headers, params).await
    };
    let response = response.await;
    response.unwrap_or_else(|failure| error_page(&admin, &uri, &failure))
}

async fn on_post(
    State(admin): State<Arc<AdminState>>,
    Extension(permit): Extension<Permit>,
    uri: Uri,
    body: Bytes,
) -> Response {
    let response = async {
        let (section, params) = locate(&admin, &uri)?;
        let form = Params::from_form(&body)?;
        if let Section::Keys(guard) = section
            && uri.query() == Some(KEY_LOOKUP_QUERY)
        {
            return show::look_up(&admin, guard, &permit, form).await;
        }
        act::answer(section, &permit, params, form).await
    };
    let response = response.await;
    response.unwrap_or_else(|failure| error_page(&admin, &uri, &failure))
}

/// The section that a request is about, and the rest of its parameters.
fn locate<'a>(admin: &'a AdminState, uri: &Uri) -> Result<(Section<'a>, Params), Failure> {
    let mut params = Params::from_uri(uri)?;
    let section = if params.take_flag("keys")? {
        Section::Keys(admin.guard()?)
    } else if let Some(name) = params.take("queue")? {
        Section::Queue(admin.find(&name)?)
    } else if let Some(first) = admin.queues.first() {
        Section::Queue(first)
    } else {
        Section::Keys(admin.guard()?)
    };
    Ok((section, params))
}

fn error_page(admin: &AdminState, uri: &Uri, failure: &Failure) -> Response {
    let (status, _, title) = failure.kind();
    let (section, way_back) = match locate(admin, uri) {
        Ok((section, params)) => (Some(section), WayBack::to(section, params, failure)),
        Err(_) => (None, WayBack::plain("?".to_owned())),
    };
    let content = html! {
        (way_back.form)
        .card.empty role="alert" {
            strong { (title) }
            p { (super::text::visible(&failure.detail())) }
            a href=(way_back.link) { (way_back.label) }
        }
    };
    (status, layout::page(admin, section, &content)).into_response()
}

/// What an error page offers, so that the operator loses neither their place nor their filters.
struct WayBack {
    link: String,
    label: &'static str,
    form: Markup,
}

impl WayBack {
    fn plain(link: String) -> Self {
        Self {
            link,
            label: "Back to the list",
            form: Markup::default(),
        }
    }

    fn to(section: Section<'_>, mut params: Params, failure: &Failure) -> Self {
        let Section::Queue(queue) = section else {
            return Self::plain(section.link(&[]));
        };
        if let Ok(Some(id)) = params.take("message") {
            if matches!(failure, Failure::NoMessage) {
                return Self::plain(section.link(&[]));
            }
            return Self {
                label: "Show the message as it is now",
                ..Self::plain(section.link(&[("message", &id)]))
            };
        }
        let is_failures = matches!(params.take("view"), Ok(Some(view)) if view == "failures");
        let tab = if is_failures { "failures" } else { "" };
        let filters = Filters::salvage(&mut params);
        let context = Context {
            queue,
            may_change: false,
        };
        Self {
            form: filter_form::render(&context, &filters, tab),
            ..Self::plain(context.link_with(&filters.without(&[]), &[("view", tab)]))
        }
    }
}
