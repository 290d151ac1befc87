//! Rows that an open transaction has locked. A call that waited for one would time out and fail its
//! test.

use futures_util::future::{join, join_all};
use idempotency_guard::store::WriteOutcome::{Applied, Busy};
use idempotency_guard::store::{
    ClaimOutcome, EnqueueOutcome, KeyState, KeyStore, Next, QueueStore, RecordKind, Store,
};

use crate::support::{DONE, Database, FRESH, RESPONSE, claim, message, replayed, take};

#[tokio::test]
async fn a_locked_key_is_busy_and_its_neighbours_go_on() {
    let database = Database::new();
    let store = database.store();
    let owner = claim("locked");
    store.claim(&owner).await.unwrap();
    database.sql("UPDATE idempotency_keys SET lease_until = now()");
    let holder = database
        .hold("UPDATE idempotency_keys SET prefix = 'changed'")
        .await;

    let claims = [claim("before"), claim("locked"), claim("after")];
    let outcomes = join_all(
        claims
            .iter()
            .map(|claim| async { store.claim(claim).await.unwrap() }),
    )
    .await;
    assert_eq!(outcomes, [FRESH, ClaimOutcome::InProgress, FRESH]);
    let (locked, free) = join(
        store.complete(&owner, RESPONSE),
        store.complete(&claims[0], RESPONSE),
    )
    .await;
    assert_eq!((locked.unwrap(), free.unwrap()), (Busy, Applied));
    assert_eq!(
        (
            store.renew(&owner).await.unwrap(),
            store.release(&owner).await.unwrap()
        ),
        (Busy, Busy)
    );

    holder.batch_execute("ROLLBACK").await.unwrap();
    assert_eq!(store.complete(&owner, RESPONSE).await.unwrap(), Applied);
    let _holder = database
        .hold("UPDATE idempotency_keys SET prefix = 'changed'")
        .await;
    assert_eq!(
        replayed(store.claim(&claim("locked")).await.unwrap()),
        RESPONSE
    );
}

#[tokio::test]
async fn a_locked_message_is_skipped_and_its_neighbours_go_on() {
    let database = Database::new();
    let store = database.store();
    for name in ["locked", "free"] {
        store.enqueue(message(name, Some(name))).await.unwrap();
    }
    let taken = take(&store, "inbox", 9).await;
    database.sql("UPDATE idempotency_jobs SET lease_until = now()");
    let holder = database
        .hold("UPDATE idempotency_jobs SET attempts = 1 WHERE sequence = 1")
        .await;

    assert_eq!(taken.settle(&store, DONE).await, [Busy, Applied]);
    assert_eq!(
        store
            .enqueue(message("locked", Some("locked")))
            .await
            .unwrap(),
        EnqueueOutcome::Duplicate
    );
    store
        .enqueue(message("follower", Some("locked")))
        .await
        .unwrap();
    store.enqueue(message("other", None)).await.unwrap();
    assert_eq!(take(&store, "inbox", 9).await.event_ids(), ["other"]);

    holder.batch_execute("ROLLBACK").await.unwrap();
    assert_eq!(take(&store, "inbox", 9).await.event_ids(), ["locked"]);
}

#[tokio::test]
async fn a_locked_follower_is_neither_overtaken_nor_stranded() {
    let database = Database::new();
    let store = database.store();
    for name in ["one", "two", "three"] {
        store.enqueue(message(name, Some("lane"))).await.unwrap();
    }
    let holder = database
        .hold("SELECT FROM idempotency_jobs WHERE sequence = 2 FOR UPDATE")
        .await;
    assert_eq!(
        take(&store, "inbox", 9).await.settle(&store, DONE).await,
        [Applied]
    );
    assert!(take(&store, "inbox", 9).await.messages.is_empty());
    holder.batch_execute("ROLLBACK").await.unwrap();
    assert_eq!(take(&store, "inbox", 9).await.event_ids(), ["two"]);
}

#[tokio::test]
async fn an_uncommitted_insert_holds_up_only_its_own_key() {
    let database = Database::new();
    let store = database.store();
    let contested = claim("contested");
    store.claim(&contested).await.unwrap();
    database
        .sql("CREATE TABLE copy AS SELECT * FROM idempotency_keys; DELETE FROM idempotency_keys");
    let holder = database
        .hold("INSERT INTO idempotency_keys SELECT * FROM copy")
        .await;

    let neighbour = async {
        assert_eq!(store.claim(&claim("neighbour")).await.unwrap(), FRESH);
        holder.batch_execute("ROLLBACK").await.unwrap();
    };
    assert_eq!(
        join(store.claim(&contested), neighbour).await.0.unwrap(),
        FRESH
    );
}

#[tokio::test]
async fn a_purge_skips_locked_rows() {
    let database = Database::new();
    let store = database.store();
    for name in ["one", "two", "three"] {
        store.claim(&claim(name)).await.unwrap();
        store.enqueue(message(name, None)).await.unwrap();
    }
    take(&store, "inbox", 9)
        .await
        .settle(
            &store,
            Next::Processed {
                retention: Default::default(),
            },
        )
        .await;
    database.sql(
        "UPDATE idempotency_keys SET expires_at = now(), purge_from = now();
         INSERT INTO idempotency_receipts (digest, expires_at)
         SELECT digest, now() FROM idempotency_keys",
    );
    for (kind, table) in [
        (RecordKind::Keys, "keys"),
        (RecordKind::Messages, "messages"),
        (RecordKind::Receipts, "receipts"),
    ] {
        let holder = database
            .hold(&format!(
                "SELECT FROM idempotency_{table} LIMIT 1 FOR UPDATE"
            ))
            .await;
        assert_eq!(store.purge(kind, 9).await.unwrap(), 2, "{table}");
        holder.batch_execute("ROLLBACK").await.unwrap();
        assert_eq!(store.purge(kind, 9).await.unwrap(), 1, "{table}");
        assert_eq!(
            database.sql(&format!("SELECT count(*) FROM idempotency_{table}")),
            "0"
        );
    }
}

#[tokio::test]
async fn a_key_is_not_abandoned_while_its_owner_may_be_committing() {
    let database = Database::new();
    let store = database.store();
    let mut duplicate = claim("key");
    duplicate.take_over = false;
    store.claim(&claim("key")).await.unwrap();
    database.sql("UPDATE idempotency_keys SET lease_until = now()");
    let seen = async || {
        (
            store.claim(&duplicate).await.unwrap(),
            store.lookup(&duplicate.key).await.unwrap().unwrap().state,
        )
    };
    let holder = database
        .hold("UPDATE idempotency_keys SET response = 'paid'")
        .await;
    assert_eq!(
        seen().await,
        (ClaimOutcome::InProgress, KeyState::InProgress)
    );
    holder.batch_execute("ROLLBACK").await.unwrap();
    assert_eq!(seen().await, (ClaimOutcome::Abandoned, KeyState::Abandoned));
}

#[tokio::test]
async fn forgetting_what_was_shown_waits_for_a_transaction_and_judges_what_it_leaves() {
    for (ending, is_forgotten) in [("COMMIT", false), ("ROLLBACK", true)] {
        let database = Database::new();
        let store = database.store();
        let owner = claim("locked");
        store.claim(&owner).await.unwrap();
        database.sql("UPDATE idempotency_keys SET lease_until = now()");
        let shown = store.lookup(&owner.key).await.unwrap().unwrap();
        let holder = database
            .hold("UPDATE idempotency_keys SET response = 'response'")
            .await;

        let meanwhile = async {
            database.until_someone_waits_for_a_lock().await;
            holder.batch_execute(ending).await.unwrap();
        };
        let (forgotten, ()) = join(store.forget_if_unchanged(&owner.key, &shown), meanwhile).await;
        assert_eq!(forgotten.unwrap(), is_forgotten);
        let record = store.lookup(&owner.key).await.unwrap();
        assert_eq!(record.is_none(), is_forgotten);
    }
}
