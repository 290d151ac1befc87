//! The routes for the guard's keys. A key travels in a body, to stay out of access logs.

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use bytes::Bytes;
use http::Uri;
use serde_json::{Value, json};

use crate::admin::access::Permit;
use crate::admin::failure::Failure;
use crate::admin::key_name;
use crate::admin::keys::{self, KeyListing, KeyView};
use crate::admin::query::{self, Params};
use crate::admin::shared::AdminState;

type ApiState = State<Arc<AdminState>>;

pub(in crate::admin) fn routes(prefix: &str) -> Router<Arc<AdminState>> {
    Router::new()
        .route(&format!("{prefix}/api/keys/lookup"), post(lookup))
        .route(&format!("{prefix}/api/keys/forget"), post(forget))
        .route(&format!("{prefix}/api/keys/unfinished"), get(unfinished))
}

async fn lookup(State(admin): ApiState, uri: Uri, body: Bytes) -> Result<Json<KeyView>, Failure> {
    query::expect_none(&uri)?;
    let guard = admin.guard()?;
    let name = key_name::read(guard, Params::from_json(&body)?).await?;
    Ok(Json(keys::lookup(guard, &name).await?))
}

async fn forget(
    State(admin): ApiState,
    Extension(permit): Extension<Permit>,
    uri: Uri,
    body: Bytes,
) -> Result<Json<Value>, Failure> {
    query::expect_none(&uri)?;
    keys::forget(admin.guard()?, Params::from_json(&body)?, &permit).await?;
    Ok(Json(json!({"forgotten": 1})))
}

async fn unfinished(State(admin): ApiState, uri: Uri) -> Result<Json<KeyListing>, Failure> {
    let mut params = Params::from_uri(&uri)?;
    let prefix = key_name::take_prefix(&mut params)?;
    let cursor = params.take("cursor")?;
    params.finish()?;
    let listing = keys::unfinished(admin.guard()?, prefix.as_ref(), cursor.as_deref());
    Ok(Json(listing.await?))
}
