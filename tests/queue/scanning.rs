//! What the erasing of old payloads, and a search through payloads, cost the store.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use idempotency_guard::queue::*;
use idempotency_guard::store::{
    MessagePage, QueueStore, Store, StoreError, StoreErrorKind, StoredMessage, async_trait,
};
use idempotency_guard::{MemoryStore, forward_store};
use tokio::time::sleep;

use crate::support::*;

#[derive(Clone, Default)]
struct Metered {
    inner: MemoryStore,
    meter: Arc<Meter>,
}

#[derive(Default)]
struct Meter {
    rows_listed: AtomicUsize,
    /// Whether a long listing fails if the one before it did not.
    is_flaky: AtomicBool,
    fails_next: AtomicBool,
    reads: AtomicUsize,
    reads_in_flight: AtomicUsize,
    most_reads_in_flight: AtomicUsize,
}

impl Metered {
    fn inner(&self) -> &MemoryStore {
        &self.inner
    }
}

impl Store for Metered {
    forward_store!(Store, to: Self::inner);
}

#[async_trait]
impl QueueStore for Metered {
    forward_store!(QueueStore, to: Self::inner, except: [list, get]);

    async fn list(&self, queue: &str, filter: &MessageFilter) -> Result<MessagePage, StoreError> {
        let meter = &self.meter;
        if filter.limit > 1 && meter.is_flaky.load(SeqCst) && meter.fails_next.fetch_not(SeqCst) {
            return Err(StoreError::new(StoreErrorKind::Timeout, "a planned fault"));
        }
        let page = self.inner.list(queue, filter).await?;
        meter.rows_listed.fetch_add(page.messages.len(), SeqCst);
        Ok(page)
    }

    async fn get(&self, queue: &str, id: MessageId) -> Result<Option<StoredMessage>, StoreError> {
        let meter = &self.meter;
        meter.reads.fetch_add(1, SeqCst);
        let in_flight = meter.reads_in_flight.fetch_add(1, SeqCst) + 1;
        meter.most_reads_in_flight.fetch_max(in_flight, SeqCst);
        sleep(ms(100)).await;
        meter.reads_in_flight.fetch_sub(1, SeqCst);
        self.inner.get(queue, id).await
    }
}

/// 5,000 finished messages, of which every 400th is a dead letter, and then an eraser.
async fn start_erasing(store: &Metered) -> MessageId {
    let rig = Rig::new();
    let queue = Queue::new(store.clone(), INBOX).unwrap();
    let handler = || {
        rig.handler("h", |delivery| match delivery.event_id() {
            id if id.starts_with("dead") => Err(HandlerError::permanent("no")),
            _ => Ok(()),
        })
    };
    let oldest = message("oldest", None);
    let id = oldest.id;
    store.enqueue(oldest).await.unwrap();
    for number in 1..5000 {
        let kind = if number % 400 == 0 { "dead" } else { "fine" };
        let message = message(&format!("{kind}{number}"), None);
        store.enqueue(message).await.unwrap();
    }
    let dispatcher = Dispatcher::new(queue.clone(), [handler()], options());
    let running = dispatcher.unwrap().start();
    while queue.counts().await.unwrap().oldest_backlog.is_some() {
        sleep(ms(10)).await;
    }
    running.drain().await;
    // The age of a payload is judged by the real clock.
    std::thread::sleep(ms(5));
    let erasing = options().payload_retention(ms(1));
    Dispatcher::new(queue, [handler()], erasing)
        .unwrap()
        .start();
    id
}

async fn is_erased(store: &Metered, id: MessageId) -> bool {
    let stored = store.inner.get(INBOX, id).await.unwrap();
    stored.unwrap().payload.is_empty()
}

#[tokio::test(start_paused = true)]
async fn a_few_dead_letters_do_not_make_the_eraser_read_the_queue_again() {
    let store = Metered::default();
    let oldest = start_erasing(&store).await;
    sleep(ms(1000)).await;
    assert!(is_erased(&store, oldest).await);

    store.meter.rows_listed.store(0, SeqCst);
    // Ten passes.
    sleep(ms(1000)).await;
    let rows = store.meter.rows_listed.load(SeqCst);
    assert!((1..2000).contains(&rows), "{rows} rows");
}

#[tokio::test(start_paused = true)]
async fn the_eraser_keeps_its_progress_through_errors() {
    let store = Metered::default();
    store.meter.is_flaky.store(true, SeqCst);
    let oldest = start_erasing(&store).await;
    // No pass gets through more than one page.
    sleep(ms(5000)).await;
    assert!(is_erased(&store, oldest).await);
}

#[tokio::test(start_paused = true)]
async fn a_search_reads_large_payloads_one_at_a_time_and_stops_with_a_cursor() {
    let store = Metered::default();
    let filler = bytes::Bytes::from(vec![b'x'; 1 << 20]);
    for number in 0..30 {
        let mut message = message(&number.to_string(), None);
        message.payload = filler.clone();
        store.enqueue(message).await.unwrap();
    }
    let queue = Queue::new(store.clone(), INBOX).unwrap();
    let mut search = Search::new().payload("xxx");
    let mut sizes = Vec::new();
    loop {
        let page = queue.search(&search).await.unwrap();
        sizes.push(page.messages.len());
        let Some(next) = page.next else { break };
        search = search.before(next);
    }
    assert_eq!(sizes, [16, 14]);
    assert_eq!(store.meter.reads.load(SeqCst), 30);
    assert_eq!(store.meter.most_reads_in_flight.load(SeqCst), 1);
}
