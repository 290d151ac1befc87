//! Reads one whole message, a slice at a time.
//!
//! Redis serves nobody else while a script copies a string, and a reply holds up all that follow it
//! on the connection. So however large the messages are, and however many are being read, a claim
//! waits for no more than [`SLICES_AT_ONCE`] slices.

use std::sync::Arc;

use idempotency_guard::store::adapter::in_time;
use idempotency_guard::store::{MessageId, StoreError, StoredMessage};
use tokio::sync::Semaphore;

use super::record::{self, ContentVersion, Extent, RawMessage};
use super::scripts::{GET, Prefix};
use crate::connection::Connector;

const SLICE: usize = 512 << 10;
const SLICES_AT_ONCE: usize = 4;

pub(super) struct Reader {
    connector: Arc<Connector>,
    turns: Semaphore,
}

impl Reader {
    pub(super) fn new(connector: &Arc<Connector>) -> Self {
        Self {
            connector: connector.clone(),
            turns: Semaphore::new(SLICES_AT_ONCE),
        }
    }

    /// The timeout applies to each slice, so that a large message can be read over a slow link.
    pub(super) async fn read(
        &self,
        prefix: &Prefix,
        id: MessageId,
    ) -> Result<Option<StoredMessage>, StoreError> {
        let mut content = Vec::new();
        let mut version = None;
        loop {
            let Some((id, record, slice)) = self.slice(prefix, id, content.len()).await? else {
                return Ok(None);
            };
            let found = ContentVersion::of(&record).ok_or_else(|| record::unreadable(&id))?;
            if version.replace(found).is_some_and(|before| before != found) {
                // The message was erased, or was deleted and has come again.
                content.clear();
                continue;
            }
            content.extend_from_slice(&slice);
            // A content of another size than the record's is refused as damaged.
            if slice.len() < SLICE || content.len() > found.size {
                return record::decode((id, record, content), Extent::Whole).map(Some);
            }
        }
    }

    async fn slice(
        &self,
        prefix: &Prefix,
        id: MessageId,
        start: usize,
    ) -> Result<Option<RawMessage>, StoreError> {
        let mut call = prefix.call(&GET);
        call.arg(record::id_text(id))
            .arg(start)
            .arg(start + SLICE - 1);
        let in_turn = async {
            let _turn = self.turns.acquire().await;
            self.connector.run(&call).await
        };
        let mut found: Vec<RawMessage> = in_time(self.connector.timeout(), in_turn).await?;
        Ok(found.pop())
    }
}
