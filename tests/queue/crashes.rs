//! Real crashes. Each test runs itself again as a worker process, over a SQLite file.

use std::process::{Command, exit};
use std::{env, thread};

use idempotency_guard::queue::*;
use idempotency_guard::store::QueueStore;
use idempotency_guard_sqlite::{SqliteStore, rusqlite};
use tempfile::TempDir;
use test_support::{Process, eventually};

use crate::support::*;

const WORKER_STORE: &str = "QUEUE_TEST_WORKER_STORE";
const CRASH: i32 = 86;

/// In a worker, dispatches until the queue is empty and exits. In the test itself, does nothing.
async fn work_if_worker(handlers: impl FnOnce(&SqliteStore, &str) -> Vec<Handler>) {
    let Ok(url) = env::var(WORKER_STORE) else {
        return;
    };
    let store = SqliteStore::connect(&url).await.unwrap();
    let queue = Queue::new(store.clone(), INBOX).unwrap();
    // A worker starts when its predecessor's leases are over, and so meets all of that one's
    // messages together.
    tokio::time::sleep(ms(1000)).await;
    let options = options()
        .lease(ms(1000))
        .poll_interval(ms(20))
        .retry(RetryPolicy::new().max_retries(1));
    Dispatcher::new(queue.clone(), handlers(&store, &url), options)
        .unwrap()
        .start();
    eventually("the queue is empty", || async {
        queue.counts().await.unwrap().oldest_backlog.is_none()
    })
    .await;
    exit(0);
}

struct QueueFile {
    _directory: TempDir,
    url: String,
    queue: Queue,
    ids: Vec<MessageId>,
}

impl QueueFile {
    async fn with(event_ids: &[&str]) -> Self {
        let directory = TempDir::new().unwrap();
        let url = format!("sqlite:{}", directory.path().join("queue.db").display());
        let store = SqliteStore::connect(&url).await.unwrap();
        let mut ids = Vec::new();
        for event_id in event_ids {
            ids.push(message(event_id, None).id);
            store.enqueue(message(event_id, None)).await.unwrap();
        }
        Self {
            _directory: directory,
            url,
            queue: Queue::new(store, INBOX).unwrap(),
            ids,
        }
    }

    /// Starts workers one after another until one finishes, and returns how many crashed.
    fn crashes(&self) -> usize {
        let finishes = |_: &usize| {
            let mut command = Command::new(env::current_exe().unwrap());
            command
                .args(["--exact", thread::current().name().unwrap()])
                .env(WORKER_STORE, &self.url);
            let worker = Process::spawn("worker", &mut command);
            let status = worker.wait();
            assert!(status.success() || status.code() == Some(CRASH), "{status}");
            status.success()
        };
        (0..10).find(finishes).expect("the crashes end")
    }

    async fn record(&self, index: usize) -> MessageRecord {
        self.queue.get(self.ids[index]).await.unwrap().unwrap()
    }
}

#[tokio::test]
async fn a_message_that_keeps_crashing_the_process_dies_alone() {
    work_if_worker(|_, _| {
        vec![Handler::new("h", async |delivery: Delivery| {
            if delivery.event_id() == "poison" {
                exit(CRASH);
            }
            tokio::time::sleep(ms(50)).await;
            Ok(())
        })]
    })
    .await;
    let file = QueueFile::with(&["a", "b", "poison", "c", "d"]).await;
    // Two make it a suspect, up to two more halve its group, and two use up its tries.
    assert!((4..=6).contains(&file.crashes()));
    let poison = file.record(2).await;
    assert_eq!(poison.state, MessageState::Dead);
    assert_eq!(poison.tries, 2);
    assert!(outcomes(&poison).iter().all(|one| one == "h interrupted"));
    for index in [0, 1, 3, 4] {
        assert_eq!(file.record(index).await.state, MessageState::Processed);
    }
}

#[tokio::test]
async fn after_a_crash_checkpointed_and_committed_handlers_are_skipped() {
    work_if_worker(|store, url| {
        let store = store.clone();
        let path = url.trim_start_matches("sqlite:").to_owned();
        let commit_and_crash =
            move |delivery: Delivery| -> std::future::Ready<Result<(), HandlerError>> {
                let mut connection = rusqlite::Connection::open(&path).unwrap();
                let transaction = connection
                    .transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)
                    .unwrap();
                store.mark_handled_in(&transaction, &delivery).unwrap();
                transaction.commit().unwrap();
                exit(CRASH)
            };
        let succeed = |name| Handler::new(name, async |_| Ok(()));
        vec![
            succeed("before"),
            Handler::new("commits", commit_and_crash),
            succeed("after"),
        ]
    })
    .await;
    let file = QueueFile::with(&["a"]).await;
    assert_eq!(file.crashes(), 1);
    let record = file.record(0).await;
    assert_eq!(outcomes(&record), ["before succeeded", "after succeeded"]);
    assert_eq!(
        (record.state, record.committed),
        (MessageState::Processed, vec!["commits".to_owned()])
    );
}
