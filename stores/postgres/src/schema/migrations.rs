//! The statements that lead from one version of the tables to the next.

use idempotency_guard::store::SqlSchema;

pub(super) const MIGRATIONS: [&[&str]; 3] = [
    &[
        include_str!("v1/tables.sql"),
        include_str!("v1/claim.sql"),
        include_str!("v1/write_keys.sql"),
        include_str!("v1/lanes.sql"),
        include_str!("v1/enqueue.sql"),
        include_str!("v1/dispatch.sql"),
        include_str!("v1/transaction.sql"),
        include_str!("v1/purge.sql"),
    ],
    &[
        include_str!("v2/tables.sql"),
        include_str!("v2/claim.sql"),
        include_str!("v2/write_keys.sql"),
        include_str!("v2/transaction.sql"),
        include_str!("v2/amend.sql"),
        include_str!("v2/fetch_except.sql"),
        include_str!("v2/pause.sql"),
        include_str!("v2/hosting.sql"),
    ],
    &[
        include_str!("v3/lanes.sql"),
        include_str!("v3/forget.sql"),
        include_str!("v3/reclaim.sql"),
        include_str!("v3/ready_except.sql"),
    ],
];

/// `{indexed}` in a function: each statement is planned once, and only along indexes. A queue
/// swings between empty and huge faster than its statistics, so a plan chosen by cost would scan a
/// table that it believes to be empty.
const INDEXED: &str = include_str!("indexed.sql");

/// `{by_key}` in a function: the same for statements that reach each row by its primary key. They
/// need fewer settings, and each setting costs time on every call.
const BY_KEY: &str =
    "SET plan_cache_mode = force_generic_plan SET jit = off SET enable_seqscan = off";

/// `{one_row}` in a function: the same for statements on one row, which the server soon plans once
/// by itself.
const ONE_ROW: &str = "SET enable_seqscan = off";

/// `{impatient}` in a function: the backstop for the few locks that cannot be skipped.
const IMPATIENT: &str = "SET lock_timeout = '100ms'";

/// The migrations after version `found`, each as one statement.
pub(super) fn after(found: usize, names: &SqlSchema) -> impl Iterator<Item = String> {
    (found..MIGRATIONS.len()).map(|index| {
        let frame = if index == 0 {
            include_str!("migrate.sql")
        } else {
            include_str!("upgrade.sql")
        };
        let statement = frame
            .replace("{version}", &(index + 1).to_string())
            .replace("{migration}", &MIGRATIONS[index].join("\n"))
            .replace("{indexed}", INDEXED.trim_end())
            .replace("{by_key}", BY_KEY)
            .replace("{one_row}", ONE_ROW)
            .replace("{impatient}", IMPATIENT);
        names.render(&statement)
    })
}

/// The name of every function that the migrations create, without the prefix.
pub(super) fn functions() -> Vec<&'static str> {
    const START: &str = r#"CREATE FUNCTION "{schema}"."{prefix}"#;
    let files = MIGRATIONS.iter().copied().flatten();
    files
        .flat_map(|file| file.lines())
        .filter_map(|line| line.strip_prefix(START)?.split('"').next())
        .collect()
}
