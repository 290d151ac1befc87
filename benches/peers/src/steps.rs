//! The three steps of the testbed's `/steps`, on DBOS.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use axum::{Json, Router};
use dbos::{Config, DBOS, RunOptions, WorkflowRef};

use crate::{Error, POOL_SIZE};

/// What the steps gave, in their order.
type Receipt = [String; 3];

/// It keeps its engine alive.
type Checkout = WorkflowRef<(), Receipt>;

static RUNS: AtomicU64 = AtomicU64::new(0);

pub(crate) fn count() -> u64 {
    RUNS.load(Relaxed)
}

pub(crate) async fn routes(url: &str) -> Result<Router, Error> {
    let checkout = launch(url).await?;
    let router = Router::new().route("/steps", post(answer));
    Ok(router.with_state(checkout))
}

async fn launch(url: &str) -> Result<Checkout, Error> {
    let engine = DBOS::new(Config {
        max_connections: POOL_SIZE,
        app_version: Some(env!("CARGO_PKG_VERSION").into()),
        ..Config::new("peers", url)
    });
    let checkout = engine.register_workflow("checkout", |()| run_steps())?;
    engine.launch().await?;
    Ok(checkout)
}

/// DBOS runs a workflow once for each id, so the key serves as the id.
async fn answer(
    State(checkout): State<Checkout>,
    headers: HeaderMap,
) -> Result<(StatusCode, Json<Receipt>), StatusCode> {
    let key = headers.get("idempotency-key");
    let key = key.and_then(|key| key.to_str().ok());
    let once_per_key = RunOptions {
        workflow_id: Some(key.ok_or(StatusCode::BAD_REQUEST)?),
        ..RunOptions::default()
    };
    let receipt = checkout.run_with((), once_per_key).await;
    let receipt = receipt.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok((StatusCode::CREATED, Json(receipt)))
}

async fn run_steps() -> Result<Receipt, dbos::Error> {
    RUNS.fetch_add(1, Relaxed);
    let reservation = dbos::step("reserve", new_id).await?;
    let charge = dbos::step("charge", new_id).await?;
    let confirmation = dbos::step("confirm", new_id).await?;
    Ok([reservation, charge, confirmation])
}

async fn new_id() -> Result<String, dbos::Error> {
    Ok(uuid::Uuid::new_v4().to_string())
}
