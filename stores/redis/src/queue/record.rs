//! The stored form of a message: a record that changes, and content that does not. `common.lua` has
//! the same layout.

use std::time::{Duration, SystemTime};

use bytes::{Buf, BufMut, Bytes};
use idempotency_guard::store::{
    Labels, MessageId, MessageState, NewMessage, Progress, StoreError, StoreErrorKind,
    StoredMessage,
};

use crate::error;

const VERSION: u8 = 1;

/// A state's stored code is its position here, from 1.
const STATES: [MessageState; 4] = [
    MessageState::Pending,
    MessageState::Running,
    MessageState::Processed,
    MessageState::Dead,
];

/// The retry time, owner, attempts and recoveries, which all start as zeros.
const UNTOUCHED: [u8; 32] = [0; 32];

/// Where two of a record's fields start.
const SEQUENCE_AT: usize = 2;
const CONTENT_SIZE_AT: usize = 50;

/// Redis refuses a longer string by default.
const MAX_CONTENT: usize = 512 << 20;

pub(super) fn state_code(state: MessageState) -> Result<usize, StoreError> {
    STATES
        .iter()
        .position(|&known| known == state)
        .map(|index| index + 1)
        .ok_or_else(|| refused("unknown state"))
}

pub(super) fn id_text(id: MessageId) -> String {
    hex::encode(id.as_bytes())
}

pub(super) fn refused(problem: &'static str) -> StoreError {
    StoreError::new(StoreErrorKind::Rejected, problem)
}

/// A new message, but for the start of its record, which the script adds.
pub(super) struct EncodedMessage {
    pub(super) record_end: Vec<u8>,
    pub(super) content: Vec<u8>,
}

impl EncodedMessage {
    pub(super) fn new(message: &NewMessage) -> Result<Self, StoreError> {
        let NewMessage {
            labels,
            headers,
            payload,
            ..
        } = message;
        let tenant = labels.tenant.as_deref().unwrap_or("");
        let entity = labels.entity.as_deref().unwrap_or("");
        let texts = [
            &*labels.provider,
            &labels.event_type,
            &labels.event_id,
            tenant,
            entity,
        ];
        let labels_size = 1 + texts.iter().map(|text| 2 + text.len()).sum::<usize>();
        let content_size = labels_size + headers.len() + payload.len();
        if content_size > MAX_CONTENT || !texts.into_iter().all(Labels::can_hold) {
            return Err(refused(
                "the message is over 512 MiB, or a label is too long or holds a NUL",
            ));
        }

        let mut content = Vec::with_capacity(content_size);
        content.put_u8(VERSION);
        for text in texts {
            put_text(&mut content, text);
        }
        content.put_slice(headers);
        content.put_slice(payload);

        let mut record_end = Vec::with_capacity(72 + tenant.len());
        record_end.put_slice(&UNTOUCHED);
        for size in [content_size, labels_size, payload.len()] {
            record_end.put_u32(size as u32);
        }
        let lane = lane_bytes(message);
        record_end.put_u8(lane.len() as u8);
        record_end.put_slice(lane);
        put_text(&mut record_end, tenant);
        record_end.put_u32(0);
        Ok(Self {
            record_end,
            content,
        })
    }
}

pub(super) fn lane_bytes(message: &NewMessage) -> &[u8] {
    message.lane.as_ref().map_or(&[], |lane| lane.as_bytes())
}

fn put_text(buffer: &mut Vec<u8>, text: &str) {
    buffer.put_u16(text.len() as u16);
    buffer.put_slice(text.as_bytes());
}

/// A message as a script returns it: its id, its record, and its content or the start of that.
pub(super) type RawMessage = (String, Vec<u8>, Vec<u8>);

/// What tells a message's content from any other that its id has had.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ContentVersion {
    sequence: u64,
    pub(super) size: usize,
}

impl ContentVersion {
    pub(super) fn of(record: &[u8]) -> Option<Self> {
        let sequence = record.get(SEQUENCE_AT..)?.try_get_u64().ok()?;
        let size = record.get(CONTENT_SIZE_AT..)?.try_get_u32().ok()? as usize;
        Some(Self { sequence, size })
    }
}

/// How much of the content a script returned.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extent {
    Labels,
    Whole,
}

pub(super) fn decode(
    (id, record, content): RawMessage,
    extent: Extent,
) -> Result<StoredMessage, StoreError> {
    decode_version_1(&id, record.into(), content.into(), extent).ok_or_else(|| unreadable(&id))
}

/// The messages that can be read. The others, and those that the script skipped, are logged.
pub(super) fn decode_readable(
    skipped: &[String],
    found: Vec<RawMessage>,
    extent: Extent,
) -> Vec<StoredMessage> {
    for id in skipped {
        log_skipped(&unreadable(id));
    }
    let mut messages = Vec::with_capacity(found.len());
    for raw in found {
        match decode(raw, extent) {
            Ok(message) => messages.push(message),
            Err(error) => log_skipped(&error),
        }
    }
    messages
}

pub(super) fn log_skipped(error: &StoreError) {
    tracing::error!(%error, "skipped a message that cannot be read");
}

pub(super) fn unreadable(id: &str) -> StoreError {
    match id.parse::<MessageId>() {
        Ok(id) => error::corrupt(format_args!("message {id}")),
        Err(_) => error::corrupt("an index entry"),
    }
}

fn decode_version_1(
    id: &str,
    mut record: Bytes,
    mut content: Bytes,
    extent: Extent,
) -> Option<StoredMessage> {
    // The fields of fixed size.
    let mut head = take(&mut record, 62)?;
    let content_size = content.len();
    let record_version = head.get_u8();
    let content_version = content.try_get_u8().ok()?;
    if record_version != VERSION || content_version != VERSION {
        return None;
    }
    let state = *STATES.get(usize::from(head.get_u8()).checked_sub(1)?)?;
    let sequence = head.get_u64();
    let stored_at = head.get_u64();
    let retry_at = head.get_u64();
    let _owner = head.get_u128();
    let attempts = head.get_u32();
    let recoveries = head.get_u32();
    let expected_size = head.get_u32();
    let _labels_size = head.get_u32();
    let payload_size = head.get_u32();
    let lane_size = record.try_get_u8().ok()?;
    let _lane = take(&mut record, lane_size.into())?;
    let _tenant = take_text(&mut record)?;
    let history_size = record.try_get_u32().ok()?;
    if history_size as usize != record.len() {
        return None;
    }

    let [source, event_type, event_id, tenant, entity] = [(); 5].map(|()| take_text(&mut content));
    let present = |text: String| Some(text).filter(|text| !text.is_empty());
    let labels = Labels::new(
        source?,
        event_type?,
        event_id?,
        present(tenant?),
        present(entity?),
    );
    let mut message =
        StoredMessage::new(id.parse().ok()?, sequence, state, labels, time(stored_at)?);
    message.progress = Progress::new(attempts, record);
    message.recoveries = recoveries;
    message.retry_at = time(retry_at).filter(|_| retry_at != 0);
    if extent == Extent::Whole {
        if content_size != expected_size as usize {
            return None;
        }
        let headers_size = content.len().checked_sub(payload_size as usize)?;
        message.headers = content.split_to(headers_size);
        message.payload = content;
    }
    Some(message)
}

fn take(bytes: &mut Bytes, size: usize) -> Option<Bytes> {
    (size <= bytes.len()).then(|| bytes.split_to(size))
}

fn take_text(bytes: &mut Bytes) -> Option<String> {
    let size = bytes.try_get_u16().ok()?;
    String::from_utf8(take(bytes, size.into())?.to_vec()).ok()
}

fn time(micros: u64) -> Option<SystemTime> {
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_micros(micros))
}
