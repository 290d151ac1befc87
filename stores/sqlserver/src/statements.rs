//! The text of every statement, with its fragments and table names filled in.

use std::time::Duration;

use idempotency_guard::ConfigError;
use idempotency_guard::store::SqlSchema;
use idempotency_guard::store::adapter::named_sql;

use crate::codec::value::millis;

/// The name and text of a statement in a file under `sql/`.
macro_rules! source {
    ($file:literal, $name:literal) => {
        ($name, named_sql!(concat!("sql/", $file), $name))
    };
}

/// Statements that others include as `{name}`. A fragment comes before those that it includes.
const FRAGMENTS: &[(&str, &str)] = &[
    source!("transaction.sql", "transaction/hold_key"),
    source!("transaction.sql", "transaction/as_owner"),
    source!("transaction.sql", "transaction/require"),
    source!("transaction.sql", "transaction/hold"),
    source!("keys.sql", "keys/parameters"),
    source!("keys.sql", "keys/read"),
    source!("keys.sql", "keys/check_owner"),
    source!("keys.sql", "keys/grant"),
    source!("keys.sql", "keys/give_up"),
    source!("keys.sql", "keys/append_step"),
    source!("enqueue.sql", "queue/parameters"),
    source!("enqueue.sql", "queue/insert"),
    source!("lanes.sql", "queue/lock"),
    source!("lanes.sql", "queue/admit"),
    source!("lanes.sql", "queue/elect"),
    source!("dispatch.sql", "queue/fetch_parameters"),
    source!("dispatch.sql", "queue/take"),
    source!("dispatch.sql", "queue/search"),
    source!("dispatch.sql", "queue/search_tenants"),
    source!("dispatch.sql", "queue/unpack"),
    source!("lanes.sql", "queue/admit_cancelled"),
    source!("lanes.sql", "queue/requeue"),
    source!("lanes.sql", "queue/vacate"),
    source!("listing.sql", "queue/read"),
    source!("purge.sql", "queue/delete_contents"),
    source!("shared.sql", "shared/check_lock"),
    source!("shared.sql", "shared/clock"),
];

/// `MIGRATIONS[n]` leads from version `n` to `n + 1`, and does nothing to a database that is past
/// it.
pub(crate) const MIGRATIONS: [&str; 2] = [
    include_str!("sql/schema/version_1.sql"),
    include_str!("sql/schema/version_2.sql"),
];

macro_rules! statements {
    ($($field:ident: $name:literal in $file:literal,)*) => {
        pub(crate) struct Statements {
            pub(crate) session: String,
            pub(crate) migrate: String,
            $(pub(crate) $field: String,)*
        }

        impl Statements {
            pub(crate) fn new(
                schema: &str,
                table_prefix: &str,
                timeout: Duration,
            ) -> Result<Self, ConfigError> {
                let names = Names::new(schema, table_prefix)?;
                Ok(Self {
                    session: names.session(timeout),
                    migrate: names.migration(),
                    $($field: names.statement(source!($file, $name)),)*
                })
            }
        }
    };
}

statements! {
    batch: "shared/batch" in "shared.sql",
    open_transactions: "shared/open_transactions" in "shared.sql",
    reset: "shared/reset" in "shared.sql",
    version: "schema/version" in "schema.sql",
    health: "schema/health" in "schema.sql",
    claim: "keys/claim" in "keys.sql",
    renew: "keys/renew" in "keys.sql",
    complete: "keys/complete" in "keys.sql",
    release: "keys/release" in "keys.sql",
    keep_for_retry: "keys/keep_for_retry" in "keys.sql",
    save_step: "keys/save_step" in "keys.sql",
    lookup: "keys/lookup" in "keys.sql",
    forget: "keys/forget" in "keys.sql",
    forget_if_unchanged: "keys/forget_if_unchanged" in "keys.sql",
    unfinished: "keys/unfinished" in "keys.sql",
    purge_keys: "keys/purge" in "keys.sql",
    enqueue: "queue/enqueue" in "enqueue.sql",
    fetch: "queue/fetch" in "dispatch.sql",
    fetch_except: "queue/fetch_except" in "dispatch.sql",
    settle: "queue/settle" in "dispatch.sql",
    count: "queue/count" in "listing.sql",
    list: "queue/list" in "listing.sql",
    get: "queue/get" in "listing.sql",
    revive: "queue/revive" in "operator.sql",
    discard: "queue/discard" in "operator.sql",
    amend: "queue/amend" in "operator.sql",
    lane_head: "queue/lane_head" in "listing.sql",
    set_paused: "queue/set_paused" in "operator.sql",
    is_paused: "queue/is_paused" in "operator.sql",
    purge_messages: "queue/purge" in "purge.sql",
    purge_receipts: "queue/purge_receipts" in "purge.sql",
    complete_in: "transaction/complete" in "transaction.sql",
    save_step_in: "transaction/save_step" in "transaction.sql",
    mark_handled_in: "transaction/mark_handled" in "transaction.sql",
    enqueue_in: "transaction/enqueue" in "transaction.sql",
    first_seen_in: "transaction/first_seen" in "transaction.sql",
}

struct Names {
    tables: SqlSchema,
    /// What sets this store's application locks apart from those of other tables.
    locks: String,
}

impl Names {
    fn new(schema: &str, table_prefix: &str) -> Result<Self, ConfigError> {
        // Lock names are compared exactly, while two spellings of a table's name usually mean one
        // table.
        let locks = format!("{schema}.{table_prefix}").to_ascii_lowercase();
        Ok(Self {
            tables: SqlSchema::new(schema, table_prefix)?,
            locks,
        })
    }

    fn session(&self, timeout: Duration) -> String {
        let lock_timeout = millis(timeout).min(i32::MAX.into());
        self.statement(source!("shared.sql", "shared/session"))
            .replace("{lock_timeout}", &lock_timeout.to_string())
    }

    fn migration(&self) -> String {
        let frame = include_str!("sql/schema/migrate.sql");
        self.fill(&frame.replace("{migrations}", &MIGRATIONS.join("\n")))
    }

    fn fill(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for (name, fragment) in FRAGMENTS {
            text = text.replace(&format!("{{{name}}}"), fragment.trim_end());
        }
        self.tables.render(&text).replace("{locks}", &self.locks)
    }

    /// The text is sent with every call, so it loses its comments. Its name leads, for whoever
    /// reads a server trace.
    fn statement(&self, (name, text): (&str, &str)) -> String {
        let mut statement = format!("-- {name}\n");
        for line in self.fill(text).lines().map(str::trim) {
            if !line.is_empty() && !line.starts_with("--") {
                statement.push_str(line);
                statement.push('\n');
            }
        }
        statement
    }
}
