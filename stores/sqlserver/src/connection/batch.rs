//! Runs one statement for many calls, in one round trip and one commit.
//!
//! Each call is a nested `sp_executesql`, so a statement is written for one row and compiled once,
//! whatever the size of the batch. It answers through `@outcome`, `@response` and `@expires_in`.

use std::fmt::Write;
use std::sync::Arc;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{BatchLimits, BatchRunner, Batcher, StoreError, async_trait};
use tiberius::{Row, ToSql};

use crate::codec::rows::{Results, corrupt, only_row};
use crate::codec::value::{Value, parameters};
use crate::connection::database::Database;

/// The server takes 2,100 parameters, and the driver's own `sp_executesql` uses two.
const MAX_PARAMETERS: usize = 2098;
/// The statement and its declaration.
const SHARED_PARAMETERS: usize = 2;
const CALL: &str = named_sql!("../sql/shared.sql", "shared/batch_call");
const REPLY: &str = named_sql!("../sql/shared.sql", "shared/batch_reply");
/// A batch holds its locks until its last call has run.
const MAX_CALLS: usize = 64;
const BATCHES_IN_FLIGHT: usize = 2;
/// The parameters through which a statement answers.
const OUTPUTS: &str =
    "@outcome nvarchar(20) OUTPUT, @response varbinary(max) OUTPUT, @expires_in bigint OUTPUT";

/// How many calls of `width` parameters fit in one request.
pub(crate) const fn capacity(width: usize) -> usize {
    (MAX_PARAMETERS - SHARED_PARAMETERS) / width
}

/// The request for some calls of one statement.
pub(crate) struct Batch<'a, const WIDTH: usize> {
    pub(crate) text: String,
    statement: &'a str,
    declaration: String,
    calls: Vec<&'a [Value; WIDTH]>,
}

impl<'a, const WIDTH: usize> Batch<'a, WIDTH> {
    pub(crate) fn new(
        database: &Database,
        statement: &'a str,
        calls: Vec<&'a [Value; WIDTH]>,
    ) -> Self {
        let mut declaration = OUTPUTS.to_owned();
        if let Some(first_call) = calls.first() {
            for (index, value) in first_call.iter().enumerate() {
                let _ = write!(declaration, ", @P{} {}", index + 1, value.sql_type());
            }
        }
        let mut runs = String::new();
        let mut replies = String::new();
        for call in 0..calls.len() {
            let first = SHARED_PARAMETERS + call * WIDTH + 1;
            let arguments = tiberius::Query::placeholders(first, WIDTH);
            let number = call.to_string();
            let run = CALL.replace("{call}", &number);
            let _ = writeln!(runs, "{}", run.replace("{arguments}", &arguments));
            let _ = writeln!(replies, "{}", REPLY.replace("{call}", &number));
        }
        let text = database
            .statements
            .batch
            .replace("{calls}", &runs)
            .replace("{replies}", &replies);
        Self {
            text,
            statement,
            declaration,
            calls,
        }
    }

    pub(crate) fn parameters(&self) -> Vec<&dyn ToSql> {
        let shared: [&dyn ToSql; SHARED_PARAMETERS] = [&self.statement, &self.declaration];
        shared
            .into_iter()
            .chain(parameters(self.calls.iter().copied().flatten()))
            .collect()
    }

    /// One row for each call, in order.
    pub(crate) fn replies(&self, results: Results) -> Result<Vec<Row>, StoreError> {
        if results.len() != self.calls.len() {
            return Err(corrupt("the server did not answer each call of a batch"));
        }
        results.into_iter().map(only_row).collect()
    }
}

/// One call, to gather with others.
pub(crate) struct Call<const WIDTH: usize> {
    /// The lock that the call may wait for. Every batch takes these in order, so that no two
    /// deadlock.
    pub(crate) lock: Option<[u8; 32]>,
    pub(crate) values: [Value; WIDTH],
}

pub(crate) struct Runner<const WIDTH: usize> {
    database: Arc<Database>,
    statement: String,
}

pub(crate) fn batcher<const WIDTH: usize>(
    database: &Arc<Database>,
    statement: &str,
) -> Batcher<Runner<WIDTH>> {
    let mut limits = BatchLimits::new(database.timeout);
    limits.max_calls = MAX_CALLS.min(capacity(WIDTH));
    limits.concurrency = BATCHES_IN_FLIGHT;
    Batcher::new(
        Runner {
            database: database.clone(),
            statement: statement.to_owned(),
        },
        limits,
    )
}

/// The calls of a batch run one after another, so two of them may touch one row.
#[async_trait]
impl<const WIDTH: usize> BatchRunner for Runner<WIDTH> {
    type Call = Call<WIDTH>;
    type Reply = Row;

    async fn run(&self, calls: &[Call<WIDTH>]) -> Result<Vec<Result<Row, StoreError>>, StoreError> {
        let mut order: Vec<_> = calls.iter().enumerate().collect();
        order.sort_by_key(|(_, call)| call.lock);
        let batch = Batch::new(
            &self.database,
            &self.statement,
            order.iter().map(|(_, call)| &call.values).collect(),
        );
        let results = self.database.send(&batch.text, &batch.parameters()).await?;
        let mut replies: Vec<_> = order
            .iter()
            .map(|(position, _)| *position)
            .zip(batch.replies(results)?)
            .collect();
        replies.sort_by_key(|(position, _)| *position);
        Ok(replies.into_iter().map(|(_, row)| Ok(row)).collect())
    }

    fn size(&self, call: &Call<WIDTH>) -> usize {
        call.values.iter().map(Value::size).sum()
    }
}
