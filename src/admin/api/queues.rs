//! The routes for queues and their messages.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use bytes::Bytes;
use http::Uri;
use http::request::Parts;
use serde::Deserialize;
use serde_json::{Value, json};

use super::stage::Stage;
use crate::admin::access::Permit;
use crate::admin::change::{self, BulkAction, MessageAction};
use crate::admin::failure::Failure;
use crate::admin::filters::Filters;
use crate::admin::query::{self, Params};
use crate::admin::shared::AdminState;
use crate::admin::{confirmation, view};
use crate::queue::{Preview, Queue};

type Answer<T = Value> = Result<Json<T>, Failure>;

pub(in crate::admin) fn routes(prefix: &str) -> Router<Arc<AdminState>> {
    let queue = format!("{prefix}/api/queues/{{admin_queue}}");
    let message = format!("{queue}/messages/{{admin_message}}");
    let mut router = Router::new()
        .route(&format!("{prefix}/api/queues"), get(queues))
        .route(&format!("{queue}/messages"), get(list))
        .route(&format!("{queue}/failures"), get(failures))
        .route(&format!("{queue}/refusals"), get(refusals))
        .route(&format!("{queue}/pause"), post(pause))
        .route(&format!("{queue}/resume"), post(resume))
        .route(&message, get(detail))
        .route(&format!("{message}/payload"), get(payload));
    for action in MessageAction::ALL {
        let path = format!("{message}/{}", action.name());
        router = router.route(
            &path,
            post(move |target, body| change_one(action, target, body)),
        );
    }
    for action in BulkAction::ALL {
        let path = format!("{queue}/{}", action.name());
        router = router.route(
            &path,
            post(move |target, body| change_all(action, target, body)),
        );
    }
    router
}

/// What a request under one queue is about.
struct Target {
    queue: Queue,
    /// Empty if the route has none.
    message: String,
    params: Params,
    permit: Permit,
}

/// Named fields, because a router that this one is nested in may have parameters too.
#[derive(Deserialize)]
struct PathParams {
    admin_queue: String,
    #[serde(default)]
    admin_message: String,
}

impl FromRequestParts<Arc<AdminState>> for Target {
    type Rejection = Response;

    async fn from_request_parts(
        request: &mut Parts,
        admin: &Arc<AdminState>,
    ) -> Result<Self, Response> {
        let Path(path) = Path::<PathParams>::from_request_parts(request, admin)
            .await
            .map_err(IntoResponse::into_response)?;
        let Extension(permit) = Extension::from_request_parts(request, admin)
            .await
            .map_err(IntoResponse::into_response)?;
        let queue = admin.find(&path.admin_queue);
        let params = Params::from_uri(&request.uri);
        Ok(Self {
            queue: queue.map_err(IntoResponse::into_response)?.clone(),
            message: path.admin_message,
            params: params.map_err(IntoResponse::into_response)?,
            permit,
        })
    }
}

async fn queues(State(admin): State<Arc<AdminState>>, uri: Uri) -> Answer {
    query::expect_none(&uri)?;
    let mut queues = Vec::new();
    for queue in &admin.queues {
        let (counts, paused) = tokio::try_join!(view::counts(queue), view::paused(queue))?;
        queues.push(json!({"name": queue.name(), "counts": counts, "paused": paused}));
    }
    Ok(Json(json!({"queues": queues})))
}

async fn list(mut target: Target) -> Answer<view::Listing> {
    let filters = Filters::take_from(&mut target.params)?;
    target.params.finish()?;
    Ok(Json(view::list(&target.queue, &filters.search).await?))
}

async fn failures(mut target: Target) -> Answer<view::FailureListing> {
    let filters = Filters::take_from(&mut target.params)?;
    target.params.finish()?;
    Ok(Json(view::failures(&target.queue, &filters.search).await?))
}

async fn refusals(target: Target) -> Answer {
    target.params.finish()?;
    Ok(Json(json!({"refusals": view::refusals(&target.queue)})))
}

async fn detail(target: Target) -> Answer<view::Detail> {
    target.params.finish()?;
    let record = view::read(&target.queue, &target.message).await?;
    Ok(Json(view::detail(&target.queue, &record).await?))
}

async fn payload(target: Target) -> Result<Response, Failure> {
    target.params.finish()?;
    view::download(&target.queue, &target.message).await
}

async fn pause(target: Target) -> Answer {
    target.params.finish()?;
    target.permit.to_change(&target.queue)?.pause().await?;
    Ok(Json(json!({"paused": true})))
}

async fn resume(target: Target) -> Answer {
    target.params.finish()?;
    target.permit.to_change(&target.queue)?.resume().await?;
    Ok(Json(json!({"paused": false})))
}

async fn change_one(action: MessageAction, target: Target, body: Bytes) -> Answer {
    let queue = target.permit.to_change(&target.queue)?;
    let id = query::message_id(&target.message)?;
    let mut params = target.params.without_blanks()?;
    let stage = Stage::take_from(&mut params, &body, action, Some(id))?;
    let rerun = action.take_rerun(&mut params);
    params.finish()?;
    let changed = match stage {
        Stage::Act => action.run(&queue, id, &rerun).await?,
        Stage::Preview => return previewed(action, &action.preview(&queue, id, rerun).await?),
        Stage::Confirm(preview) => action.confirm(&queue, id, preview).await?,
    };
    Ok(counted(action, changed, 0))
}

async fn change_all(action: BulkAction, target: Target, body: Bytes) -> Answer {
    let queue = target.permit.to_change(&target.queue)?;
    let each = action.for_each();
    let mut params = target.params.without_blanks()?;
    let stage = Stage::take_from(&mut params, &body, each, None)?;
    let search = Filters::take_from(&mut params)?.search;
    let rerun = each.take_rerun(&mut params);
    let dry_run = params.take_flag("dryRun")?;
    params.finish()?;
    let outcome = match stage {
        Stage::Act if dry_run => {
            let preview = action.preview(&queue, search, rerun).await?;
            return Ok(counted(each, preview.count(), preview.skipped()));
        }
        Stage::Act => action.run(&queue, search, rerun).await?,
        Stage::Preview => return previewed(each, &action.preview(&queue, search, rerun).await?),
        Stage::Confirm(preview) => change::confirm(&queue, preview).await?,
    };
    Ok(counted(each, outcome.changed, outcome.skipped))
}

fn counted(action: MessageAction, changed: usize, skipped: usize) -> Json<Value> {
    let mut answer = json!({action.counted_as(): changed});
    if skipped > 0 {
        answer["skipped"] = skipped.into();
    }
    Json(answer)
}

fn previewed(action: MessageAction, preview: &Preview) -> Answer {
    confirmation::check_size(preview)?;
    let mut answer = counted(action, preview.count(), preview.skipped());
    answer["preview"] = confirmation::encode(preview).into();
    Ok(answer)
}
