//! Erases the payloads of processed messages once they are older than the payload retention.
//!
//! No store has an index for this. So a sweep reads each message once, when it comes of age. It
//! notes those that are not yet processed, and looks at a bounded share of them in each pass.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, sleep};

use super::action::Action;
use super::handle::Queue;
use super::scan::{Scan, ScannedMessage};
use super::search::Search;
use crate::store::{MessageFilter, MessageState, StoreError};

const MIN_INTERVAL: Duration = Duration::from_millis(100);
const MAX_INTERVAL: Duration = Duration::from_secs(60);
/// A message that a pass could not see, as in an open transaction, waits for a new sweep.
const SWEEP_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);
/// A pass stops looking at unfinished messages once it has seen this many with none due.
const RECHECK_BATCH: usize = 1000;

/// Runs until it is dropped. With a `tenant`, it leaves every other message alone.
pub(in crate::queue) async fn erase_old_payloads(
    queue: Queue,
    tenant: Option<String>,
    retention: Duration,
) {
    let interval = (retention / 4).clamp(MIN_INTERVAL, MAX_INTERVAL);
    loop {
        let mut sweep = PayloadSweep::new(&queue, tenant.as_deref());
        let started = Instant::now();
        while started.elapsed() < SWEEP_LIFETIME {
            if let Some(cutoff) = SystemTime::now().checked_sub(retention)
                && let Err(error) = sweep.pass(cutoff).await
            {
                tracing::warn!(%error, queue = queue.name(), "could not erase old payloads");
            }
            sleep(interval).await;
        }
    }
}

/// Each page that is done is noted here at once, so an error costs only the page in hand.
struct PayloadSweep<'a> {
    queue: &'a Queue,
    tenant: Option<&'a str>,
    /// Every lower sequence is erased, is another tenant's, or is in `unread` or `unfinished`.
    reached: u64,
    /// What has come of age and has not been read, in rising order.
    unread: Vec<Range<u64>>,
    /// The messages that were of age and could not yet be erased.
    unfinished: BTreeSet<u64>,
    /// Where in `unfinished` the next look starts.
    next_recheck: u64,
}

impl<'a> PayloadSweep<'a> {
    fn new(queue: &'a Queue, tenant: Option<&'a str>) -> Self {
        Self {
            queue,
            tenant,
            reached: 0,
            unread: Vec::new(),
            unfinished: BTreeSet::new(),
            next_recheck: 0,
        }
    }

    async fn pass(&mut self, cutoff: SystemTime) -> Result<(), StoreError> {
        self.note_what_came_of_age(cutoff).await?;
        // A message that keeps failing one of these must not stop the other.
        let rechecked = self.recheck_unfinished(cutoff).await;
        let read = self.read_unread(cutoff).await;
        rechecked.and(read)
    }

    async fn note_what_came_of_age(&mut self, cutoff: SystemTime) -> Result<(), StoreError> {
        let queue = self.queue;
        let newest = MessageFilter::new().limit(1);
        let newest = queue.store().list(queue.name(), &newest).await?;
        let end = newest.messages.first().map(|one| one.sequence + 1);
        let Some(end) = end.or(newest.next) else {
            return Ok(());
        };
        let reached = queue.seek(cutoff, end).await?;
        if self.reached < reached {
            self.unread.push(self.reached..reached);
            self.reached = reached;
        }
        Ok(())
    }

    async fn read_unread(&mut self, cutoff: SystemTime) -> Result<(), StoreError> {
        // Given the tenant, a store would search far below the range to fill its page.
        let everything = Search::new();
        while let Some(range) = self.unread.last().cloned() {
            let started = Instant::now();
            let size = usize::try_from(range.end - range.start).unwrap_or(usize::MAX);
            let scan = Scan::new(self.queue, &everything).within(range.clone());
            let mut scan = scan.wanting(size);
            self.erase_due(scan.next_page().await?, cutoff).await?;
            self.unread.pop();
            self.unread
                .extend(scan.cursor().map(|end| range.start..end));
            rest_since(started).await;
        }
        Ok(())
    }

    async fn recheck_unfinished(&mut self, cutoff: SystemTime) -> Result<(), StoreError> {
        loop {
            let started = Instant::now();
            let upcoming = self.unfinished.range(self.next_recheck..).copied();
            let batch: Vec<_> = upcoming.take(RECHECK_BATCH).collect();
            self.next_recheck = match batch.last() {
                Some(last) if self.unfinished.last() != Some(last) => last + 1,
                _ => 0,
            };
            let mut found = self.queue.reread(&batch, None).await?;
            for sequence in &batch {
                if !found.contains_key(sequence) {
                    self.unfinished.remove(sequence);
                }
            }
            let found = found.drain().map(|(_, message)| message).collect();
            let erased = self.erase_due(found, cutoff).await?;
            if erased == 0 || self.next_recheck == 0 {
                return Ok(());
            }
            rest_since(started).await;
        }
    }

    /// Erases those that are due, notes those that will be, and returns how many it erased.
    async fn erase_due(
        &mut self,
        messages: Vec<ScannedMessage>,
        cutoff: SystemTime,
    ) -> Result<usize, StoreError> {
        let mut due = Vec::new();
        for found in messages {
            let stored = &found.stored;
            let is_own = self.tenant.is_none() || found.record.message.tenant() == self.tenant;
            if !is_own || found.record.erased {
                self.unfinished.remove(&stored.sequence);
                continue;
            }
            self.unfinished.insert(stored.sequence);
            if stored.state == MessageState::Processed && stored.stored_at <= cutoff {
                due.push(found);
            }
        }
        due.sort_by_key(|found| found.stored.sequence);
        let applied = self.queue.apply(&Action::Erase, None, &due).await?;
        let mut erased = 0;
        for (found, is_erased) in due.iter().zip(applied) {
            if is_erased {
                self.unfinished.remove(&found.stored.sequence);
                erased += 1;
            }
        }
        Ok(erased)
    }
}

/// A new sweep reads the whole queue, and must leave the store to the dispatchers half the time.
async fn rest_since(started: Instant) {
    sleep(started.elapsed()).await;
}
