//! What the tests share.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::queue::*;
use idempotency_guard::store::{HandlerSuccess, Labels, NewMessage, QueueStore};
use test_support::{eventually, eventually_some};
use tokio::sync::Semaphore;

use crate::faulty::Faulty;

pub(crate) const INBOX: &str = "inbox";
pub(crate) const HOUR: Duration = Duration::from_secs(3600);

pub(crate) fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// With a poll and a lease of an hour, a test passes only if nothing waits for either.
pub(crate) fn options() -> DispatchOptions {
    DispatchOptions::new()
        .poll_interval(HOUR)
        .lease(HOUR)
        .retry(RetryPolicy::new().base_delay(ms(1)))
}

pub(crate) fn message(event_id: &str, entity: Option<&str>) -> NewMessage {
    let labels = Labels::new(
        "stripe".into(),
        "invoice.paid".into(),
        event_id.into(),
        None,
        entity.map(Into::into),
    );
    NewMessage::new(INBOX, labels, Bytes::new(), Bytes::from_static(b"{}"))
}

pub(crate) async fn reaches(queue: &Queue, id: MessageId, state: MessageState) -> MessageRecord {
    let probe = || async {
        queue
            .get(id)
            .await
            .unwrap()
            .filter(|record| record.state == state)
    };
    eventually_some(&format!("the message is {state:?}"), probe).await
}

pub(crate) fn outcomes(record: &MessageRecord) -> Vec<String> {
    record
        .attempts
        .iter()
        .map(|attempt| format!("{} {}", attempt.handler, attempt.outcome.as_str()))
        .collect()
}

/// A queue on a store that can be made to fail, with a log of what its handlers did.
pub(crate) struct Rig {
    pub(crate) store: Faulty,
    pub(crate) queue: Queue,
    pub(crate) log: Log,
}

impl Rig {
    pub(crate) fn new() -> Self {
        Self::on(Faulty::default())
    }

    /// On a store that has only the methods of the first release.
    pub(crate) fn on_first_release() -> Self {
        Self::on(Faulty::of_first_release())
    }

    pub(crate) fn on(store: Faulty) -> Self {
        Self {
            queue: Queue::new(store.clone(), INBOX).unwrap(),
            store,
            log: Log::default(),
        }
    }

    pub(crate) fn start<const N: usize>(
        &self,
        handlers: [Handler; N],
        options: DispatchOptions,
    ) -> RunningDispatcher {
        Dispatcher::new(self.queue.clone(), handlers, options)
            .unwrap()
            .start()
    }

    pub(crate) async fn put(&self, message: NewMessage) -> MessageId {
        let id = message.id;
        self.store.enqueue(message).await.unwrap();
        id
    }

    pub(crate) async fn send(&self, event_id: &str) -> MessageId {
        self.put(message(event_id, None)).await
    }

    pub(crate) async fn send_many(&self, count: usize) {
        for number in 0..count {
            self.send(&number.to_string()).await;
        }
    }

    pub(crate) async fn processed(&self, id: MessageId) -> MessageRecord {
        reaches(&self.queue, id, MessageState::Processed).await
    }

    pub(crate) async fn dead(&self, id: MessageId) -> MessageRecord {
        reaches(&self.queue, id, MessageState::Dead).await
    }

    pub(crate) async fn until(&self, holds: impl Fn(Counts) -> bool) {
        eventually("the counts are as wanted", || async {
            holds(self.queue.counts().await.unwrap())
        })
        .await;
    }

    /// A handler that logs `name:event id`, and then answers as `decide` does.
    pub(crate) fn handler<F>(&self, name: &'static str, decide: F) -> Handler
    where
        F: Fn(&Delivery) -> Result<(), HandlerError> + Send + Sync + 'static,
    {
        let log = self.log.clone();
        Handler::new(name, move |delivery: Delivery| {
            log.push(format!("{name}:{}", delivery.event_id()));
            std::future::ready(decide(&delivery))
        })
    }

    pub(crate) fn succeeding(&self, name: &'static str) -> Handler {
        self.handler(name, |_| Ok(()))
    }

    /// A handler that logs `start`, waits for the gate to open, and logs `end` or `dropped`.
    pub(crate) fn gated(&self) -> (Handler, Gate) {
        let log = self.log.clone();
        let gate = Arc::new(Semaphore::new(0));
        let opener = Gate(gate.clone());
        let handler = Handler::new("gated", move |delivery: Delivery| {
            let log = log.clone();
            let gate = gate.clone();
            async move {
                log.push("start");
                // As a store's `mark_handled_in` does.
                if delivery.event_id() == "locking" {
                    HandlerSuccess::of(&delivery);
                }
                let mut on_drop = LogOnDrop {
                    log,
                    line: "dropped",
                };
                gate.acquire().await.unwrap_err();
                on_drop.line = "end";
                drop(on_drop);
                Ok(())
            }
        });
        (handler, opener)
    }
}

pub(crate) struct Gate(Arc<Semaphore>);

impl Gate {
    pub(crate) fn open(&self) {
        self.0.close();
    }
}

struct LogOnDrop {
    log: Log,
    line: &'static str,
}

impl Drop for LogOnDrop {
    fn drop(&mut self) {
        self.log.push(self.line);
    }
}

#[derive(Clone, Default)]
pub(crate) struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub(crate) fn push(&self, line: impl Into<String>) {
        self.0.lock().unwrap().push(line.into());
    }

    pub(crate) fn lines(&self) -> Vec<String> {
        self.0.lock().unwrap().clone()
    }

    pub(crate) fn count(&self, line: &str) -> usize {
        self.0
            .lock()
            .unwrap()
            .iter()
            .filter(|found| *found == line)
            .count()
    }

    pub(crate) async fn has(&self, times: usize, line: &str) {
        eventually(&format!("{line:?} is logged {times} times"), || async {
            self.count(line) >= times
        })
        .await;
    }
}
