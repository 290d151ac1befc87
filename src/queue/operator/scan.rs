//! Reads a queue a page at a time, newest first, and applies the filters that stores do not.
//!
//! No store is ever handed a filter that it might not know, so none can ignore one.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use tokio::time::{Instant, sleep};

use super::handle::Queue;
use super::payload_text;
use super::search::Search;
use crate::ConfigError;
use crate::body::{is_slow_to_process, off_runtime};
use crate::queue::record::MessageRecord;
use crate::store::{MessageFilter, MessageState, StoreError, StoredMessage};

pub(super) const MAX_PAGE: usize = 1000;
/// Each message of such a page costs a call to the store.
const PAYLOAD_PAGE: usize = 100;
/// Such a page ends early once its payloads reach this size, so that a search can stop in time.
const PAYLOAD_PAGE_BYTES: usize = 8 << 20;
/// How far the order of messages' times may differ from the order of their sequences.
const CLOCK_SLACK: Duration = Duration::from_secs(300);

/// A message that matches, without its headers and payload.
pub(super) struct ScannedMessage {
    pub(super) stored: StoredMessage,
    pub(super) record: MessageRecord,
}

impl ScannedMessage {
    pub(super) fn new(mut stored: StoredMessage) -> Self {
        stored.headers = Bytes::new();
        stored.payload = Bytes::new();
        let record = MessageRecord::new(stored.clone());
        Self { stored, record }
    }
}

pub(super) struct Scan<'a> {
    queue: &'a Queue,
    search: &'a Search,
    /// What the store is asked for next.
    filter: MessageFilter,
    /// The lowest sequence of interest.
    lowest: u64,
    ended: bool,
}

impl<'a> Scan<'a> {
    pub(super) fn new(queue: &'a Queue, search: &'a Search) -> Self {
        let has_payload_filter = search.payload.is_some();
        let filter = MessageFilter {
            state: search.implied_state(),
            limit: if has_payload_filter {
                PAYLOAD_PAGE
            } else {
                MAX_PAGE
            },
            ..search.stored.clone()
        };
        Self {
            queue,
            search,
            filter,
            lowest: 0,
            ended: !search.is_possible(),
        }
    }

    /// Asks the store for no more than `wanted` messages at a time, if all of them will match.
    pub(super) fn wanting(mut self, wanted: usize) -> Self {
        if !self.search.needs_sifting() {
            self.filter.limit = wanted.min(MAX_PAGE);
        }
        self
    }

    /// Keeps to these sequences.
    pub(super) fn within(mut self, sequences: Range<u64>) -> Self {
        self.lowest = sequences.start;
        self.filter.before = i64::try_from(sequences.end).ok().map(i64::unsigned_abs);
        self
    }

    pub(super) fn has_ended(&self) -> bool {
        self.ended
    }

    /// The `before` with which a new search would go on from here.
    pub(super) fn cursor(&self) -> Option<u64> {
        self.filter.before.filter(|_| !self.ended)
    }

    /// The matches in the store's next page, newest first.
    pub(super) async fn next_page(&mut self) -> Result<Vec<ScannedMessage>, StoreError> {
        // A store in memory never waits, and a long scan must not hold the thread.
        tokio::task::yield_now().await;
        let store = self.queue.store();
        let name = self.queue.name();
        let page = match &self.search.entity {
            Some(entity) => store.list_entity(name, entity, &self.filter).await?,
            None => store.list(name, &self.filter).await?,
        };
        self.filter.before = page.next;
        self.ended = page.next.is_none_or(|next| next <= self.lowest);
        if let Some(oldest) = page.messages.last() {
            self.skip_by_time(oldest.stored_at).await?;
        }
        let found = page
            .messages
            .into_iter()
            .filter(|message| message.sequence >= self.lowest)
            .map(ScannedMessage::new)
            .filter(|found| self.search.admits(&found.record))
            .collect();
        match &self.search.payload {
            Some(text) => self.sift_payloads(found, text).await,
            None => Ok(found),
        }
    }

    /// Stops once the scan is past `since`, and jumps ahead while it is far from `until`.
    async fn skip_by_time(&mut self, reached: SystemTime) -> Result<(), StoreError> {
        let since = self.search.since;
        let earliest = since.and_then(|since| since.checked_sub(CLOCK_SLACK));
        if earliest.is_some_and(|earliest| reached < earliest) {
            self.ended = true;
        }
        let until = self.search.until;
        let latest = until.and_then(|until| until.checked_add(CLOCK_SLACK));
        if let Some(latest) = latest
            && let Some(before) = self.cursor()
            && latest < reached
        {
            self.filter.before = Some(self.queue.seek(latest, before).await?);
        }
        Ok(())
    }

    /// A listing does not give a payload's size. So payloads are read one at a time, and the store
    /// has a rest after each large one: requests may share its connection.
    async fn sift_payloads(
        &mut self,
        candidates: Vec<ScannedMessage>,
        text: &str,
    ) -> Result<Vec<ScannedMessage>, StoreError> {
        let store = self.queue.store();
        let name = self.queue.name();
        let mut matches = Vec::new();
        let mut bytes_read = 0;
        for found in candidates {
            if bytes_read >= PAYLOAD_PAGE_BYTES {
                self.filter.before = Some(found.stored.sequence.saturating_add(1));
                self.ended = false;
                break;
            }
            let started = Instant::now();
            let whole = store.get(name, found.stored.id).await?;
            let payload = whole.map(|whole| whole.payload).unwrap_or_default();
            bytes_read += payload.len();
            let has_text = if is_slow_to_process(payload.len()) {
                sleep(started.elapsed()).await;
                let text = text.to_owned();
                off_runtime(move || payload_text::contains(&payload, &text)).await
            } else {
                payload_text::contains(&payload, text)
            };
            if has_text {
                matches.push(found);
            }
        }
        Ok(matches)
    }
}

impl Queue {
    /// Lowers `before` past the messages that were stored after `time`, by bisection.
    pub(super) async fn seek(&self, time: SystemTime, mut before: u64) -> Result<u64, StoreError> {
        let mut low = 0;
        while before.saturating_sub(low) > 1 {
            let middle = low.midpoint(before);
            let filter = MessageFilter::new().before(middle).limit(1);
            let page = self.store().list(self.name(), &filter).await?;
            match page.messages.first() {
                Some(newest) if newest.stored_at > time => before = newest.sequence.min(middle),
                _ => low = middle,
            }
        }
        Ok(before)
    }
}

impl Search {
    /// The search for a method that goes through all the matches, and only those in `state`.
    pub(super) fn for_all(&self, state: Option<MessageState>) -> Result<Self, ConfigError> {
        if self.limit.is_some() {
            let problem = "must not be set, since this takes every message that matches";
            return Err(ConfigError::new("limit", problem));
        }
        let Some(state) = state else {
            return Ok(self.clone());
        };
        if self.stored.state.is_some_and(|given| given != state) {
            let problem = format!("must be {state:?} or absent").to_lowercase();
            return Err(ConfigError::new("state", problem));
        }
        Ok(self.clone().state(state))
    }
}
