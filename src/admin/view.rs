//! What the API sends and the page shows.

use std::time::Duration;

use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use serde::{Serialize, Serializer};
use tokio::time::timeout;

use super::failure::Failure;
use super::payload::Excerpt;
use super::query;
use super::states::state_name;
use super::time::Timestamp;
use crate::queue::{Attempt, MessageRecord, MessageState, Queue, Search};
use crate::store::{StoreError, StoreErrorKind};

/// Counting millions of processed messages must not keep an operator from the dead letters.
const COUNT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct CountsView {
    pub(super) pending: u64,
    pub(super) running: u64,
    /// Absent when the store cannot count them in time.
    pub(super) processed: Option<u64>,
    pub(super) dead: u64,
    pub(super) oldest_backlog_ms: Option<u64>,
}

#[derive(Serialize)]
pub(super) struct Listing {
    pub(super) messages: Vec<Summary>,
    /// Text, because a sequence can be too large for a JavaScript number.
    pub(super) next: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Summary {
    pub(super) id: String,
    #[serde(serialize_with = "serialize_state")]
    pub(super) state: MessageState,
    pub(super) provider: String,
    pub(super) event_type: String,
    pub(super) event_id: String,
    pub(super) tenant: Option<String>,
    pub(super) entity: Option<String>,
    pub(super) stored_at: Timestamp,
    pub(super) retry_at: Option<Timestamp>,
    pub(super) tries: u32,
    pub(super) recoveries: u32,
    /// The error of the latest attempt, if it had one.
    pub(super) last_error: Option<String>,
    pub(super) failing_handler: Option<String>,
    pub(super) unmatched: bool,
    pub(super) cancelled: bool,
    pub(super) erased: bool,
}

#[derive(Serialize)]
pub(super) struct FailureListing {
    pub(super) failures: Vec<FailureView>,
    /// Present only if older dead letters were left uncounted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) next: Option<String>,
}

#[derive(Serialize)]
pub(super) struct FailureView {
    pub(super) handler: Option<String>,
    pub(super) error: Option<String>,
    pub(super) count: u64,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RefusalView {
    pub(super) provider: Option<String>,
    pub(super) status: u16,
    pub(super) cause: String,
    pub(super) count: u64,
    pub(super) first_at: Timestamp,
    pub(super) last_at: Timestamp,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Detail {
    #[serde(flatten)]
    pub(super) summary: Summary,
    pub(super) headers: Vec<(String, String)>,
    pub(super) attempts: Vec<AttemptView>,
    pub(super) committed: Vec<String>,
    pub(super) unreadable: bool,
    pub(super) payload: Excerpt,
    /// The id of the message that this one waits behind.
    pub(super) blocked_by: Option<String>,
    /// Oldest first, this message included.
    pub(super) entity_events: Vec<Summary>,
    pub(super) entity_events_complete: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct AttemptView {
    pub(super) number: u32,
    pub(super) handler: String,
    pub(super) outcome: &'static str,
    pub(super) started_at: Timestamp,
    pub(super) duration_ms: u64,
    pub(super) instance_id: String,
    pub(super) error: Option<String>,
}

pub(super) async fn counts(queue: &Queue) -> Result<CountsView, Failure> {
    let unfinished = queue.unfinished().await?;
    let counted = timeout(
        COUNT_TIMEOUT,
        queue.store().count(queue.name(), MessageState::Processed),
    )
    .await;
    let processed = counted.ok().and_then(Result::ok).map(|tally| tally.count);
    Ok(CountsView {
        pending: unfinished.pending,
        running: unfinished.running,
        processed,
        dead: unfinished.dead,
        oldest_backlog_ms: unfinished.oldest_backlog.map(millis),
    })
}

/// Absent on a store that cannot pause.
pub(super) async fn paused(queue: &Queue) -> Result<Option<bool>, Failure> {
    if_supported(queue.is_paused().await)
}

/// What a store cannot tell must not keep an operator from the rest of a page.
fn if_supported<T>(answer: Result<T, StoreError>) -> Result<Option<T>, Failure> {
    match answer {
        Err(error) if error.kind() == StoreErrorKind::Unsupported => Ok(None),
        answer => Ok(Some(answer?)),
    }
}

pub(super) async fn failures(queue: &Queue, search: &Search) -> Result<FailureListing, Failure> {
    let found = queue.failures(search).await?;
    let failures = found.groups.into_iter().map(|group| FailureView {
        handler: group.handler,
        error: group.error,
        count: group.count,
    });
    Ok(FailureListing {
        failures: failures.collect(),
        next: found.next.map(|next| next.to_string()),
    })
}

pub(super) fn refusals(queue: &Queue) -> Vec<RefusalView> {
    let refusals = queue.refusals().into_iter().map(|group| RefusalView {
        provider: group.provider,
        status: group.status.as_u16(),
        cause: group.cause,
        count: group.count,
        first_at: Timestamp(group.first_at),
        last_at: Timestamp(group.last_at),
    });
    refusals.collect()
}

pub(super) async fn list(queue: &Queue, search: &Search) -> Result<Listing, Failure> {
    let page = queue.search(search).await?;
    Ok(Listing {
        messages: page.messages.iter().map(summary).collect(),
        next: page.next.map(|next| next.to_string()),
    })
}

pub(super) async fn detail(queue: &Queue, record: &MessageRecord) -> Result<Detail, Failure> {
    let blocked_by = if_supported(queue.blocked_by(record).await)?.flatten();
    let events = queue.entity_events(record).await?;
    Ok(Detail {
        blocked_by: blocked_by.map(|id| id.to_string()),
        entity_events: events.messages.iter().map(summary).collect(),
        entity_events_complete: events.complete,
        summary: summary(record),
        headers: record
            .message
            .headers()
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect(),
        payload: Excerpt::new(record.message.payload()),
        attempts: record.attempts.iter().map(attempt).collect(),
        committed: record.committed.clone(),
        unreadable: record.unreadable,
    })
}

/// Never under the sender's content type, which could make a browser run it.
pub(super) async fn download(queue: &Queue, id: &str) -> Result<Response, Failure> {
    let record = read(queue, id).await?;
    if record.erased {
        return Err(Failure::Erased);
    }
    let message = record.message;
    let disposition = format!("attachment; filename=\"{}.payload\"", message.id());
    let headers = [
        (CONTENT_TYPE, "application/octet-stream"),
        (CONTENT_DISPOSITION, &disposition),
    ];
    Ok((headers, message.payload().clone()).into_response())
}

pub(super) async fn read(queue: &Queue, id: &str) -> Result<MessageRecord, Failure> {
    queue
        .get(query::message_id(id)?)
        .await?
        .ok_or(Failure::NoMessage)
}

fn summary(record: &MessageRecord) -> Summary {
    let message = &record.message;
    Summary {
        id: message.id().to_string(),
        state: record.state,
        provider: message.provider().to_owned(),
        event_type: message.event_type().to_owned(),
        event_id: message.event_id().to_owned(),
        tenant: message.tenant().map(str::to_owned),
        entity: message.entity().map(str::to_owned),
        stored_at: Timestamp(message.stored_at()),
        retry_at: record.retry_at.map(Timestamp),
        tries: record.tries,
        recoveries: record.recoveries,
        last_error: record
            .attempts
            .last()
            .and_then(|attempt| attempt.error.clone()),
        failing_handler: record.failure().map(|attempt| attempt.handler.to_string()),
        unmatched: record.unmatched,
        cancelled: record.cancelled,
        erased: record.erased,
    }
}

fn attempt(attempt: &Attempt) -> AttemptView {
    AttemptView {
        number: attempt.number,
        handler: attempt.handler.to_string(),
        outcome: attempt.outcome.as_str(),
        started_at: Timestamp(attempt.started_at),
        duration_ms: millis(attempt.duration),
        instance_id: attempt.instance_id.to_string(),
        error: attempt.error.clone(),
    }
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

fn serialize_state<S: Serializer>(state: &MessageState, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(state_name(*state))
}
