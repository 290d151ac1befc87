//! Rows that something else has changed.

use bytes::Bytes;
use idempotency_guard::store::{
    KeyStore, MessageFilter, Next, QueueStore, Settlement, StoreErrorKind, WriteOutcome,
};

use crate::support::{FRESH, File, HOUR, QUEUE, claim, fetch, fetched_ids, message};

#[tokio::test]
async fn a_damaged_key_is_an_error_until_it_is_forgotten() {
    let (file, store) = File::with_store().await;
    for damage in [
        "fingerprint = x'00'",
        "owner = 'me'",
        "response = NULL",
        "response = 5",
        "lease_until = 0",
        "recovered = 16",
        "expires_at = 'x'",
    ] {
        let first = claim("a");
        assert_eq!(store.claim(&first).await.unwrap(), FRESH);
        store
            .complete(&first, Bytes::from_static(b"paid"))
            .await
            .unwrap();
        file.execute(&format!("UPDATE idempotency_keys SET {damage}"));

        assert_eq!(
            store.claim(&claim("a")).await.unwrap_err().kind(),
            StoreErrorKind::Corrupt,
            "{damage}"
        );
        assert_eq!(
            store.lookup(&first.key).await.unwrap_err().kind(),
            StoreErrorKind::Corrupt,
            "{damage}"
        );
        assert!(store.forget(&first.key).await.unwrap());
    }
}

#[tokio::test]
async fn a_damaged_message_is_an_error_and_hides_no_other() {
    for damage in [
        "DELETE FROM idempotency_contents",
        "UPDATE idempotency_contents SET event_type = CAST(x'ff' AS TEXT)",
        "UPDATE idempotency_messages SET attempts = -1",
        "UPDATE idempotency_messages SET state = -1",
    ] {
        let (file, store) = File::with_store().await;
        store.enqueue(message("damaged", None)).await.unwrap();
        file.execute(damage);
        store.enqueue(message("whole", None)).await.unwrap();

        let mut one = fetch();
        one.limit = 1;
        assert_eq!(fetched_ids(&store, &one).await, ["whole"], "{damage}");
        assert_eq!(
            store
                .list(QUEUE, &MessageFilter::default())
                .await
                .unwrap()
                .messages
                .len(),
            1,
            "{damage}"
        );
        let error = store
            .get(QUEUE, message("damaged", None).id)
            .await
            .unwrap_err();
        assert_eq!(error.kind(), StoreErrorKind::Corrupt, "{damage}");
    }
}

#[tokio::test]
async fn a_damaged_message_fails_no_other_settlement() {
    for damage in ["attempts = -1", "owner = NULL", "state = -1"] {
        let (file, store) = File::with_store().await;
        let names = ["damaged", "whole"];
        for name in names {
            store.enqueue(message(name, None)).await.unwrap();
        }
        let fetch = fetch();
        assert_eq!(fetched_ids(&store, &fetch).await, names);
        file.execute(&format!(
            "UPDATE idempotency_messages SET {damage} WHERE sequence = 1"
        ));

        let done = Next::Processed { retention: HOUR };
        let settlements =
            names.map(|name| Settlement::new(message(name, None).id, fetch.owner, done, None));
        assert_eq!(
            store.settle(QUEUE, &settlements).await.unwrap(),
            [WriteOutcome::Lost, WriteOutcome::Applied],
            "{damage}"
        );
    }
}
