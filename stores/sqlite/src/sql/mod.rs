//! The statements, with the table prefix filled in. The files in `schema/` and `leases/` are
//! released, and never change.
//!
//! It imports nothing from the rest of the crate.

use idempotency_guard::store::SqlSchema;
use idempotency_guard::store::adapter::named_sql;

/// What the store cannot run without. `MIGRATIONS[n]` leads from version `n` to `n + 1`.
const MIGRATIONS: [&str; 1] = [include_str!("schema/1.sql")];

pub(crate) struct Statements {
    pub(crate) migrations: Vec<String>,
    pub(crate) paused_table: String,
    pub(crate) no_tenant_index: String,
    pub(crate) connection: ConnectionSql,
    pub(crate) keys: KeySql,
    pub(crate) messages: MessageSql,
    pub(crate) fetch: FetchSql,
    pub(crate) paused: PausedSql,
    pub(crate) receipts: ReceiptSql,
}

impl Statements {
    pub(crate) fn new(names: &SqlSchema) -> Self {
        Self {
            migrations: MIGRATIONS.map(|migration| names.render(migration)).into(),
            paused_table: names.render(include_str!("schema/2.sql")),
            no_tenant_index: names.render(include_str!("schema/no_tenant_index.sql")),
            connection: ConnectionSql::new(names),
            keys: KeySql::new(names),
            messages: MessageSql::new(names),
            fetch: FetchSql::new(names),
            paused: PausedSql::new(names),
            receipts: ReceiptSql::new(names),
        }
    }
}

/// Writes a struct with a field for each of these statements of a file.
macro_rules! statements {
    ($group:ident from $file:literal: $($name:ident),+) => {
        pub(crate) struct $group {
            $(pub(crate) $name: String,)+
        }

        impl $group {
            fn new(names: &SqlSchema) -> Self {
                Self {
                    $($name: names.render(named_sql!($file, stringify!($name))),)+
                }
            }

            #[cfg(test)]
            #[allow(dead_code, reason = "not every file has a plan to check")]
            fn all(&self) -> Vec<&str> {
                vec![$(&self.$name),+]
            }
        }
    };
}

statements!(ConnectionSql from "connection.sql": has_tables, version, take_write_lock);
statements!(
    KeySql from "keys.sql":
    read, put, put_keeping_content, delete, is_live, purge, unfinished, trial
);
statements!(
    MessageSql from "messages.sql":
    find, at, content, insert, insert_content, put, set_stage_of_first_follower, lane_head, erase,
    delete, delete_content, expired, count, search
);
statements!(
    FetchSql from "fetch.sql":
    ready, ready_for_tenant, first_of_each_tenant, next_of_tenant, next_without_tenant,
    has_no_tenant_index
);
statements!(PausedSql from "paused.sql": has_table, is_paused, pause, resume);
statements!(ReceiptSql from "receipts.sql": insert, purge);

impl MessageSql {
    /// `search`, through the index of states if a state is given as its eighth parameter.
    pub(crate) fn search(&self, has_state: bool) -> String {
        let condition = if has_state {
            "AND queue = ?1 AND state = ?8"
        } else {
            ""
        };
        self.search.replace("{and_state}", condition)
    }
}

impl FetchSql {
    /// `next_without_tenant`, through the index of such messages if that has been created.
    pub(crate) fn next_without_tenant(&self, has_index: bool) -> String {
        let index = if has_index {
            "no_tenant_ready"
        } else {
            "ready"
        };
        self.next_without_tenant.replace("{index}", index)
    }
}

#[cfg(test)]
mod tests {
    use rusqlite::Connection;

    use super::*;

    /// A scan or a sort would make a call's cost grow with the backlog, or with the followers in a
    /// lane.
    #[test]
    fn every_statement_finds_its_rows_through_an_index() {
        let sql = Statements::new(&SqlSchema::new("main", "test_").unwrap());
        let connection = Connection::open_in_memory().unwrap();
        connection.execute_batch(&sql.migrations.concat()).unwrap();
        connection.execute_batch(&sql.paused_table).unwrap();
        connection.execute_batch(&sql.no_tenant_index).unwrap();
        let files = [
            sql.keys.all(),
            sql.messages.all(),
            sql.fetch.all(),
            sql.paused.all(),
            sql.receipts.all(),
        ];
        let mut statements: Vec<_> = files.concat().into_iter().map(str::to_owned).collect();
        statements.retain(|statement| !statement.contains('{'));
        for variant in [false, true] {
            statements.push(sql.messages.search(variant));
            statements.push(sql.fetch.next_without_tenant(variant));
        }
        for statement in statements {
            let mut plan = connection
                .prepare(&format!("EXPLAIN QUERY PLAN {statement}"))
                .unwrap();
            for step in plan
                .raw_query()
                .mapped(|row| row.get::<_, String>(3))
                .map(Result::unwrap)
            {
                assert!(
                    !step.contains("SCAN test_") && !step.contains("B-TREE"),
                    "{step} in {statement}"
                );
            }
        }
    }
}
