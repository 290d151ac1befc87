//! The fetch that passes over some tenants.
//!
//! A short backlog is walked. Past a long one, each other tenant's messages are read from the index
//! by tenant, and merged. That index leaves out the messages without a tenant. They get one of
//! their own when it is first needed, so that a file with no limit on tenants never keeps it up.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};
use std::sync::Arc;

use idempotency_guard::store::{Fetch, StoredMessage};
use rusqlite::Row;
use rusqlite::types::ValueRef;

use super::ready::{self, Chosen, Selection};
use super::write;
use crate::db::Db;
use crate::error::Result;
use crate::value::integer;
use crate::workers::{Workers, with};

/// The most messages that a fetch steps over one by one.
const MAX_WALK: usize = 500;

/// Searches without the write lock, and takes it only to lease what it found.
pub(super) async fn fetch(
    workers: &Workers,
    fetch: &Fetch,
    tenants: &[String],
) -> Result<Vec<StoredMessage>> {
    let search = Arc::new(Search {
        fetch: fetch.clone(),
        tenants: tenants.iter().map(|name| name.as_bytes().into()).collect(),
    });
    loop {
        let run = with(&search, |db, search| search.run(db));
        let found = workers.fetcher.run(run).await?;
        if found.lacks_index && workers.database.auto_migrate {
            add_index(workers).await;
        }
        if found.sequences.is_empty() {
            return Ok(Vec::new());
        }
        let lease = with(fetch, move |db, fetch| {
            write::lease(db, ready::among(db, fetch, &found.sequences)?)
        });
        let leased = workers.writer.run(lease).await?;
        // If another dispatcher took them all first, there may be more behind them.
        if !leased.is_empty() {
            return Ok(leased);
        }
    }
}

/// A failure only leaves the search slow.
async fn add_index(workers: &Workers) {
    let create = |db: &Db<'_>| db.execute(&db.sql.no_tenant_index, []);
    let created = workers.writer.run(create).await;
    if let Err(failure) = created {
        tracing::warn!(error = %failure.0, "could not index the messages without a tenant");
    }
}

struct Search {
    fetch: Fetch,
    /// The tenants to pass over.
    tenants: HashSet<Box<[u8]>>,
}

struct Found {
    sequences: Vec<i64>,
    /// Whether the search had to read the whole backlog for the messages without a tenant.
    lacks_index: bool,
}

impl Search {
    fn run(&self, db: &Db<'_>) -> Result<Found> {
        let mut lacks_index = false;
        let chosen = match self.walk(db)? {
            Some(chosen) => chosen,
            None => {
                lacks_index = !db.exists(&db.sql.fetch.has_no_tenant_index, [])?;
                self.merge(db, lacks_index)?
            }
        };
        let sequences = chosen.iter().map(|one| integer(one.message.sequence));
        Ok(Found {
            sequences: sequences.collect(),
            lacks_index,
        })
    }

    /// Gives `None` if the backlog is too long to walk.
    fn walk(&self, db: &Db<'_>) -> Result<Option<Vec<Chosen>>> {
        let mut statement = db.connection.prepare_cached(&db.sql.fetch.ready)?;
        let mut rows = statement.query((&self.fetch.queue, db.now.as_micros()))?;
        let mut selection = Selection::new(db, &self.fetch);
        let mut passed = 0;
        while selection.has_room()
            && let Some(row) = rows.next()?
        {
            if self.passes_over(row.get_ref(1)?) {
                passed += 1;
            } else {
                selection.offer(row.get(0)?)?;
            }
            if passed > MAX_WALK {
                return Ok(None);
            }
        }
        Ok(Some(selection.chosen))
    }

    fn merge(&self, db: &Db<'_>, lacks_index: bool) -> Result<Vec<Chosen>> {
        let next_without_tenant = &db.sql.fetch.next_without_tenant(!lacks_index);
        let next_after = |last: Place| {
            let sql = if last.has_tenant {
                &db.sql.fetch.next_of_tenant
            } else {
                next_without_tenant
            };
            let params = (
                &self.fetch.queue,
                db.now.as_micros(),
                last.ready_at,
                last.sequence,
            );
            db.first(sql, params, |row| Place::decode(row, last.has_tenant))
        };

        let mut fronts = self.first_of_each_tenant(db)?;
        fronts.extend(next_after(Place::START)?.map(Reverse));
        let mut selection = Selection::new(db, &self.fetch);
        while selection.has_room() {
            let Some(Reverse(oldest)) = fronts.pop() else {
                break;
            };
            selection.offer(oldest.sequence)?;
            fronts.extend(next_after(oldest)?.map(Reverse));
        }
        Ok(selection.chosen)
    }

    fn first_of_each_tenant(&self, db: &Db<'_>) -> Result<BinaryHeap<Reverse<Place>>> {
        let mut statement = db
            .connection
            .prepare_cached(&db.sql.fetch.first_of_each_tenant)?;
        let mut rows = statement.query((&self.fetch.queue, db.now.as_micros()))?;
        let mut firsts = BinaryHeap::new();
        while let Some(row) = rows.next()? {
            if !self.passes_over(row.get_ref(2)?) {
                firsts.push(Reverse(Place::decode(row, true)?));
            }
        }
        Ok(firsts)
    }

    fn passes_over(&self, tenant: ValueRef<'_>) -> bool {
        matches!(tenant, ValueRef::Text(name) if self.tenants.contains(name))
    }
}

/// A ready message's place in the order of fetching.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    ready_at: i64,
    sequence: i64,
    has_tenant: bool,
}

impl Place {
    /// Before every message without a tenant.
    const START: Self = Self {
        ready_at: i64::MIN,
        sequence: i64::MIN,
        has_tenant: false,
    };

    fn decode(row: &Row<'_>, has_tenant: bool) -> Result<Self> {
        Ok(Self {
            ready_at: row.get(0)?,
            sequence: row.get(1)?,
            has_tenant,
        })
    }
}
