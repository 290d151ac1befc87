//! What it costs to pass over busy tenants, in pages touched and in steps taken rather than in time.

use idempotency_guard::store::Store;
use tokio_postgres::Client;

use crate::cost::pages_of;
use crate::operator::add_many;
use crate::support::Database;

/// Tables that no vacuum tidies while they are measured.
async fn open() -> (Database, Client) {
    let database = Database::new();
    database.store().health().await.unwrap();
    database.sql("ALTER TABLE idempotency_jobs SET (autovacuum_enabled = false)");
    let client = database.client().await;
    (database, client)
}

fn fetch_except(tenants: &str, limit: usize) -> String {
    format!(
        "SELECT event_id FROM idempotency_fetch_except(
             'inbox', {tenants}, 'o', 9000000000, {limit}, 9999, true)"
    )
}

/// The pages that a fetch touches once it has been planned. It leaves the queue as it was.
async fn pages(client: &Client, fetch: &str) -> usize {
    let mut pages = 0;
    for _ in 0..2 {
        client.batch_execute("BEGIN").await.unwrap();
        pages = pages_of(client, fetch).await;
        client.batch_execute("ROLLBACK").await.unwrap();
    }
    pages
}

#[tokio::test]
async fn passing_over_a_tenant_never_reads_its_backlog_nor_what_it_has_left_behind() {
    let (database, client) = open().await;
    add_many(&database, "busy", "'busy'", 30_000);
    add_many(&database, "quiet", "'quiet'", 1);
    let fetch = fetch_except("'{busy}'", 500);
    let untouched = pages(&client, &fetch).await;
    // Until a vacuum, the entries of processed messages fill a hundred pages of each index.
    database.sql("DELETE FROM idempotency_jobs WHERE sequence <= 20000");
    let half_drained = pages(&client, &fetch).await;
    assert!(
        untouched.max(half_drained) < 60,
        "{untouched} and {half_drained} pages"
    );
    assert_eq!(database.sql(&fetch), "quiet1");
}

#[tokio::test]
async fn behind_a_backlog_a_fetch_reads_only_the_oldest_of_many_other_tenants() {
    let (database, client) = open().await;
    add_many(&database, "busy", "'busy'", 5000);
    for round in 0..50 {
        add_many(&database, &format!("round {round}: "), "n", 100);
    }
    let fetch = fetch_except("'{busy}'", 50);
    // A few pages for each tenant and each message taken. Their other messages are 4,950.
    let pages = pages(&client, &fetch).await;
    assert!(pages < 2500, "{pages} pages");
    let oldest: Vec<_> = (1..=50).map(|n| format!("round 0: {n}")).collect();
    assert_eq!(database.sql(&fetch), oldest.join("\n"));
}

#[tokio::test]
async fn passing_over_thousands_of_tenants_takes_a_few_pages_for_each() {
    let (database, client) = open().await;
    add_many(&database, "busy", "'t' || n % 2000", 40_000);
    // Its name is between two of theirs, and one of theirs is named twice.
    add_many(&database, "quiet", "'t1000 '", 1);
    let busy = "ARRAY(SELECT 't' || n % 2000 FROM generate_series(0, 2000) n)";
    let fetch = fetch_except(busy, 500);
    let pages = pages(&client, &fetch).await;
    assert!(pages < 5 * 2000, "{pages} pages");
    assert_eq!(database.sql(&fetch), "quiet1");
    assert_eq!(database.sql(&fetch), "");
}
