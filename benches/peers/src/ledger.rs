//! The testbed's `/ledger` for a library that cannot join the transaction: one row, one commit.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use deadpool_postgres::{Manager, Pool};

use crate::{Error, POOL_SIZE};

const CREATE_TABLE: &str = "CREATE TABLE testbed_ledger (id text NOT NULL, run text PRIMARY KEY)";
const INSERT: &str = "INSERT INTO testbed_ledger VALUES ($1, $2)";

pub(crate) async fn routes(url: &str) -> Result<Router, Error> {
    let manager = Manager::new(url.parse()?, tokio_postgres::NoTls);
    let pool = Pool::builder(manager)
        .max_size(POOL_SIZE as usize)
        .build()?;
    pool.get().await?.batch_execute(CREATE_TABLE).await?;
    Ok(Router::new()
        .route("/ledger", post(append))
        .with_state(pool))
}

async fn append(State(pool): State<Pool>) -> Response {
    let run = uuid::Uuid::new_v4().to_string();
    if insert(&pool, &run).await.is_err() {
        return StatusCode::INTERNAL_SERVER_ERROR.into_response();
    }
    let body = Json(serde_json::json!({ "run": run }));
    (StatusCode::CREATED, [("x-run", run)], body).into_response()
}

async fn insert(pool: &Pool, run: &str) -> Result<(), Error> {
    let mut client = pool.get().await?;
    let transaction = client.transaction().await?;
    transaction.execute(INSERT, &[&"", &run]).await?;
    Ok(transaction.commit().await?)
}
