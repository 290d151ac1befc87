//! Looking up, listing and forgetting the guard's keys. No response's body is ever shown.

use std::time::SystemTime;

use serde::Serialize;

use super::access::Permit;
use super::failure::Failure;
use super::key_name::{self, KeyName};
use super::query::Params;
use super::time::Timestamp;
use crate::store::{KeyRecord, KeyState, StoreErrorKind, StoreKey};
use crate::{IdempotencyLayer, KeyPrefix};

const USED_SINCE: &str = "a request has used the key since it was shown";

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct KeyView {
    /// The key and the scope that were looked up, unless a digest was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) scope: Option<String>,
    pub(super) prefix: String,
    pub(super) digest: String,
    pub(super) state: &'static str,
    pub(super) status: Option<u16>,
    /// The expiry less the response TTL. Absent while it runs, or if routes differ in that TTL.
    pub(super) ended_at: Option<Timestamp>,
    pub(super) expires_at: Timestamp,
    pub(super) steps: Vec<String>,
    /// A key drops its steps when it completes, whatever its status is.
    pub(super) steps_known: bool,
    pub(super) preview: String,
}

#[derive(Serialize)]
pub(super) struct KeyListing {
    pub(super) keys: Vec<KeyView>,
    pub(super) next: Option<String>,
}

/// A key's prefix, or the empty text if that is the layer's own.
pub(super) fn unusual_prefix<'a>(guard: &IdempotencyLayer, key: &'a StoreKey) -> &'a str {
    if *key.prefix() == *guard.key_prefix().0 {
        ""
    } else {
        key.prefix()
    }
}

pub(super) async fn lookup(guard: &IdempotencyLayer, name: &KeyName) -> Result<KeyView, Failure> {
    let record = guard.store().lookup(&name.stored).await?;
    let record = record.ok_or_else(|| name.absent())?;
    Ok(KeyView {
        key: name.key.clone(),
        scope: name.scope.clone(),
        ..describe(guard, &name.stored, &record)?
    })
}

pub(super) async fn unfinished(
    guard: &IdempotencyLayer,
    prefix: Option<&KeyPrefix>,
    cursor: Option<&str>,
) -> Result<KeyListing, Failure> {
    let page = match guard.unfinished(prefix, cursor).await {
        Err(error) if cursor.is_some() && error.kind() == StoreErrorKind::Config => {
            let problem = "must be the `next` of an earlier page";
            return Err(Failure::parameter("cursor", problem));
        }
        answer => answer?,
    };
    let mut keys = Vec::new();
    for (key, record) in &page.keys {
        keys.push(describe(guard, key, record)?);
    }
    keys.sort_by_key(|key| std::cmp::Reverse(key.expires_at.0));
    let next = page.next;
    Ok(KeyListing { keys, next })
}

/// Forgets the key that `params` name, if it is as their `preview` shows it, or else as it is found
/// now. A key whose request is running is refused, since a retry would then run beside it.
pub(super) async fn forget(
    guard: &IdempotencyLayer,
    mut params: Params,
    permit: &Permit,
) -> Result<StoreKey, Failure> {
    let operator = permit.operator()?;
    let preview = params.take_verbatim("preview")?;
    let name = key_name::read_to_forget(guard, params).await?;
    let key = &name.stored;
    let is_of_this_key = |preview: &String| preview.starts_with(&preview_start(key));
    if !preview.as_ref().is_none_or(is_of_this_key) {
        return Err(Failure::parameter("preview", "was not made for this key"));
    }
    let store = guard.store();
    let answer = match store.lookup(key).await {
        // It is as the operator wants it, whether or not this confirmation was sent before.
        Ok(None) if preview.is_some() => return Ok(name.stored),
        Ok(None) => return Err(name.absent()),
        Ok(Some(record)) => {
            refuse_unless_shown(key, &record, preview.as_deref())?;
            store.forget_if_unchanged(key, &record).await
        }
        // Forgetting is the cure for a record that cannot be read.
        Err(error) if error.kind() == StoreErrorKind::Corrupt && preview.is_none() => {
            store.forget(key).await
        }
        Err(error) => return Err(error.into()),
    };
    if !matches!(answer, Ok(false)) {
        tracing::info!(
            operator,
            action = "forget",
            stored_key = %key,
            failed = answer.is_err(),
            "an operator acted on a key"
        );
    }
    if !answer? && store.lookup(key).await?.is_some() {
        return Err(Failure::WrongState(USED_SINCE));
    }
    Ok(name.stored)
}

fn refuse_unless_shown(
    key: &StoreKey,
    record: &KeyRecord,
    preview: Option<&str>,
) -> Result<(), Failure> {
    if preview.is_some_and(|shown| shown != preview_of(key, record)) {
        return Err(Failure::WrongState(USED_SINCE));
    }
    if record.state == KeyState::InProgress {
        return Err(Failure::WrongState("the key's request is running now"));
    }
    Ok(())
}

fn preview_start(key: &StoreKey) -> String {
    format!("{}.", hex::encode(&key.digest()[..8]))
}

/// Each run of a key has an owner of its own, so this names one run in one state.
fn preview_of(key: &StoreKey, record: &KeyRecord) -> String {
    let owner = record.owner.map(|owner| hex::encode(owner.as_bytes()));
    let state = state_name(record.state);
    format!(
        "{}{state}.{}",
        preview_start(key),
        owner.unwrap_or_default()
    )
}

fn state_name(state: KeyState) -> &'static str {
    match state {
        KeyState::InProgress => "in_progress",
        KeyState::Abandoned => "abandoned",
        KeyState::Completed => "completed",
        KeyState::Failed => "failed",
    }
}

fn describe(
    guard: &IdempotencyLayer,
    key: &StoreKey,
    record: &KeyRecord,
) -> Result<KeyView, Failure> {
    let now = SystemTime::now();
    let expires_at = now.checked_add(record.expires_in).unwrap_or(now);
    let mut ended_at = None;
    if record.state != KeyState::InProgress
        && let Some(ttl) = guard.common_response_ttl()
        && record.expires_in <= ttl
    {
        ended_at = expires_at.checked_sub(ttl);
    }
    Ok(KeyView {
        key: None,
        scope: None,
        prefix: key.prefix().to_owned(),
        digest: hex::encode(key.digest()),
        state: state_name(record.state),
        status: record.status().map(|status| status.as_u16()),
        ended_at: ended_at.map(Timestamp),
        expires_at: Timestamp(expires_at),
        steps: record.step_names()?,
        steps_known: record.state != KeyState::Completed,
        preview: preview_of(key, record),
    })
}
