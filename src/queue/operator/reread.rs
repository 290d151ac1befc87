//! Reads messages again by their sequences, without their payloads.

use std::collections::HashMap;

use super::handle::Queue;
use super::scan::{MAX_PAGE, ScannedMessage};
use crate::store::{MessageFilter, MessageState, StoreError};

/// A store has no call for this, so it is asked for listings. Each is this many times as long as
/// the wanted part of the one before. So neighbours come in one call, and messages that lie far
/// apart cost a few rows each.
const GROWTH: usize = 8;

impl Queue {
    /// Those of `sequences`, given in rising order, that are in the store, and in `state` if one
    /// is given.
    pub(super) async fn reread(
        &self,
        sequences: &[u64],
        state: Option<MessageState>,
    ) -> Result<HashMap<u64, ScannedMessage>, StoreError> {
        let mut found = HashMap::new();
        let mut wanted = sequences;
        let mut limit = wanted.len();
        let mut cursor = u64::MAX;
        while let (Some(lowest), Some(highest)) = (wanted.first(), wanted.last()) {
            let span = usize::try_from((highest - lowest).saturating_add(1));
            let before = highest.saturating_add(1).min(cursor);
            let filter = MessageFilter {
                state,
                // SQL stores keep sequences as signed numbers.
                before: Some(before.min(i64::MAX.unsigned_abs())),
                limit: limit.clamp(1, MAX_PAGE).min(span.unwrap_or(MAX_PAGE)),
                ..MessageFilter::new()
            };
            let page = self.store().list(self.name(), &filter).await?;
            let found_before = found.len();
            for message in page.messages {
                if wanted.binary_search(&message.sequence).is_ok() {
                    found.insert(message.sequence, ScannedMessage::new(message));
                }
            }
            limit = (found.len() - found_before) * GROWTH;
            cursor = page.next.unwrap_or(0);
            wanted = &wanted[..wanted.partition_point(|&sequence| sequence < cursor)];
            // A store in memory never waits, and a long read must not hold the thread.
            tokio::task::yield_now().await;
        }
        Ok(found)
    }
}
