//! A user's long transaction holds the only write lock.

use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::store::{
    Amendment, Change, ClaimOutcome, EnqueueOutcome, KeyState, KeyStore, MessageFilter,
    MessageState, Next, Progress, QueueStore, RecordKind, Settlement, Store, StoreErrorKind,
    WriteOutcome,
};
use test_support::eventually;

use crate::support::{
    END_LEASES, FRESH, File, HOUR, QUEUE, RECOVERED, STEP, claim, fetch, fetched_ids, message,
    replayed, resumed,
};

const PAID: Bytes = Bytes::from_static(b"paid");

#[tokio::test]
async fn reads_and_duplicates_are_answered_even_by_a_store_that_starts_meanwhile() {
    let (file, store) = File::with_store().await;
    let done = claim("done");
    store.complete(&done, PAID).await.unwrap();
    store.claim(&claim("running")).await.unwrap();
    store.enqueue(message("1", None)).await.unwrap();
    store.fetch(&fetch()).await.unwrap();

    let _lock = file.lock();
    for store in [store, file.store()] {
        store.health().await.unwrap();
        assert_eq!(replayed(store.claim(&claim("done")).await.unwrap()), PAID);
        assert_eq!(
            store.claim(&claim("running")).await.unwrap(),
            ClaimOutcome::InProgress
        );
        assert_eq!(store.release(&done).await.unwrap(), WriteOutcome::Finished);
        assert_eq!(
            store.renew(&claim("running")).await.unwrap(),
            WriteOutcome::Lost
        );
        assert_eq!(
            store.enqueue(message("1", None)).await.unwrap(),
            EnqueueOutcome::Duplicate
        );
        assert!(store.fetch(&fetch()).await.unwrap().is_empty());
        assert_eq!(
            store
                .count(QUEUE, MessageState::Running)
                .await
                .unwrap()
                .count,
            1
        );
        assert_eq!(
            store
                .list(QUEUE, &MessageFilter::default())
                .await
                .unwrap()
                .messages
                .len(),
            1
        );
        assert_eq!(store.purge(RecordKind::Keys, 10).await.unwrap(), 0);
    }
}

/// The runtime has one thread, so the lock is freed only if waiting for it does not block.
#[tokio::test]
async fn a_write_waits_for_the_lock_without_blocking_the_runtime() {
    let (file, store) = File::with_store().await;
    let lock = file.lock();
    let claim = claim("a");
    let unlock = async {
        tokio::time::sleep(Duration::from_millis(200)).await;
        drop(lock);
    };
    assert_eq!(tokio::join!(store.claim(&claim), unlock).0.unwrap(), FRESH);
}

#[tokio::test]
async fn a_write_that_timed_out_is_not_applied_later() {
    let (file, _) = File::with_store().await;
    let store = file
        .builder()
        .timeout(Duration::from_millis(300))
        .build()
        .unwrap();
    let lock = file.lock();
    assert_eq!(
        store.claim(&claim("a")).await.unwrap_err().kind(),
        StoreErrorKind::Timeout
    );
    assert_eq!(
        store.enqueue(message("1", None)).await.unwrap_err().kind(),
        StoreErrorKind::Timeout
    );
    drop(lock);

    eventually("the writer has had its turn", || async {
        store.forget(&claim("b").key).await.is_ok()
    })
    .await;
    assert_eq!(
        (
            file.count("idempotency_keys"),
            file.count("idempotency_messages")
        ),
        (0, 0)
    );
}

#[tokio::test]
async fn a_key_whose_renewal_was_locked_out_is_not_taken_over() {
    let (file, store) = File::with_store().await;
    let alive = claim("alive");
    let crashed = claim("crashed");
    store.claim(&alive).await.unwrap();
    store.claim(&crashed).await.unwrap();

    let lock = file.lock();
    assert_eq!(store.renew(&alive).await.unwrap(), WriteOutcome::Busy);
    lock.execute_batch(&format!("{END_LEASES} COMMIT")).unwrap();

    let rival = file.store();
    assert_eq!(
        rival.claim(&claim("alive")).await.unwrap(),
        ClaimOutcome::InProgress
    );
    assert_eq!(
        rival.lookup(&alive.key).await.unwrap().unwrap().state,
        KeyState::InProgress
    );
    assert_eq!(rival.claim(&claim("crashed")).await.unwrap(), RECOVERED);
    assert_eq!(
        store.complete(&alive, PAID).await.unwrap(),
        WriteOutcome::Applied
    );
}

#[tokio::test]
async fn a_key_whose_response_was_locked_out_is_not_taken_over() {
    let (file, store) = File::with_store().await;
    let owner = claim("a");
    let impatient = file
        .builder()
        .timeout(Duration::from_secs(2))
        .build()
        .unwrap();
    store.claim(&owner).await.unwrap();

    let lock = file.lock();
    eventually("the save is put off", || async {
        matches!(
            impatient.complete(&owner, PAID).await,
            Ok(WriteOutcome::Busy)
        )
    })
    .await;
    lock.execute_batch(&format!("{END_LEASES} COMMIT")).unwrap();

    assert_eq!(
        store.claim(&claim("a")).await.unwrap(),
        ClaimOutcome::InProgress
    );
    assert_eq!(
        store.complete(&owner, PAID).await.unwrap(),
        WriteOutcome::Applied
    );
}

#[tokio::test]
async fn an_extension_ends_when_its_owner_stops_renewing() {
    let (file, store) = File::with_store().await;
    let mut owner = claim("a");
    owner.lease = Duration::from_millis(200);
    store.claim(&owner).await.unwrap();

    let lock = file.lock();
    assert_eq!(store.renew(&owner).await.unwrap(), WriteOutcome::Busy);
    drop(lock);
    eventually("the key is taken over", || async {
        store.claim(&claim("a")).await.unwrap() == RECOVERED
    })
    .await;
}

#[tokio::test]
async fn an_abandoned_key_counts_as_in_progress_while_the_lock_is_held() {
    let (file, store) = File::with_store().await;
    store.claim(&claim("a")).await.unwrap();
    file.end_leases();

    let lock = file.lock();
    assert_eq!(
        store.claim(&claim("a")).await.unwrap(),
        ClaimOutcome::InProgress
    );
    drop(lock);
    eventually("the key is taken over", || async {
        store.claim(&claim("a")).await.unwrap() == RECOVERED
    })
    .await;
}

#[tokio::test]
async fn messages_whose_settlements_were_locked_out_are_not_taken_over() {
    let (file, store) = File::with_store().await;
    for id in ["renewed", "done", "crashed"] {
        store.enqueue(message(id, None)).await.unwrap();
    }
    let owner = fetch();
    store.fetch(&owner).await.unwrap();
    let settlement = |id, next| Settlement::new(message(id, None).id, owner.owner, next, None);
    let settlements = [
        settlement("renewed", Next::Renew { lease: HOUR }),
        settlement("done", Next::Processed { retention: HOUR }),
        settlement("unknown", Next::Renew { lease: HOUR }),
    ];
    let rival = file.store();

    let lock = file.lock();
    let outcomes = store.settle(QUEUE, &settlements).await.unwrap();
    assert_eq!(
        outcomes,
        [
            WriteOutcome::Applied,
            WriteOutcome::Busy,
            WriteOutcome::Lost
        ]
    );
    lock.execute_batch(&format!("{END_LEASES} COMMIT")).unwrap();

    assert_eq!(fetched_ids(&rival, &fetch()).await, ["crashed"]);
    let outcomes = store.settle(QUEUE, &settlements).await.unwrap();
    assert_eq!(
        outcomes,
        [
            WriteOutcome::Applied,
            WriteOutcome::Applied,
            WriteOutcome::Lost
        ]
    );
}

#[tokio::test]
async fn an_operator_cannot_reclaim_a_message_whose_renewal_was_locked_out() {
    let (file, store) = File::with_store().await;
    for id in ["renewed", "crashed"] {
        store.enqueue(message(id, None)).await.unwrap();
    }
    let owner = fetch();
    let running = store.fetch(&owner).await.unwrap();
    let renew = Next::Renew { lease: HOUR };
    let renewal = Settlement::new(running[0].id, owner.owner, renew, None);

    let lock = file.lock();
    store.settle(QUEUE, &[renewal]).await.unwrap();
    lock.execute_batch(&format!("{END_LEASES} COMMIT")).unwrap();

    let reclaim = |message| Amendment::new(message, Change::Reclaim);
    let amendments: Vec<_> = running.iter().map(reclaim).collect();
    let applied = file.store().amend(QUEUE, &amendments).await.unwrap();
    assert_eq!(applied, [false, true]);
}

#[tokio::test]
async fn a_locked_out_renewal_is_busy_if_it_has_progress_to_save_or_its_lease_has_ended() {
    let (file, store) = File::with_store().await;
    store.enqueue(message("1", None)).await.unwrap();
    let owner = fetch();
    let id = store.fetch(&owner).await.unwrap()[0].id;
    let renewal = |progress| {
        [Settlement::new(
            id,
            owner.owner,
            Next::Renew { lease: HOUR },
            progress,
        )]
    };

    file.end_leases();
    let lock = file.lock();
    for _ in 0..2 {
        assert_eq!(
            store.settle(QUEUE, &renewal(None)).await.unwrap(),
            [WriteOutcome::Busy]
        );
    }
    drop(lock);
    eventually("the lease is renewed", || async {
        store.settle(QUEUE, &renewal(None)).await.unwrap() == [WriteOutcome::Applied]
    })
    .await;

    let _lock = file.lock();
    assert_eq!(
        store
            .settle(QUEUE, &renewal(Some(Progress::new(1, PAID))))
            .await
            .unwrap(),
        [WriteOutcome::Busy]
    );
}

#[tokio::test]
async fn a_retry_that_is_locked_out_is_told_to_wait_and_keeps_its_steps() {
    let (file, store) = File::with_store().await;
    let first = claim("a");
    store.claim(&first).await.unwrap();
    store.save_step(&first, STEP).await.unwrap();
    store.keep_for_retry(&first).await.unwrap();
    let impatient = file
        .builder()
        .timeout(Duration::from_secs(2))
        .build()
        .unwrap();

    let lock = file.lock();
    eventually("the retry is put off", || async {
        matches!(
            impatient.claim(&claim("a")).await,
            Ok(ClaimOutcome::InProgress)
        )
    })
    .await;
    drop(lock);
    assert_eq!(store.claim(&claim("a")).await.unwrap(), resumed(STEP));
}
