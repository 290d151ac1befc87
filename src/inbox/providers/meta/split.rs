//! Cuts one of Meta's deliveries into deliveries of one event each.

use bytes::Bytes;

use crate::inbox::contract::WebhookError;
use crate::inbox::request::Webhook;
use crate::inbox::request::json::{self, Member};

/// The members by which a message or status names its person, each with the contact's member that
/// has the same value. A person with a username may have no number.
const PERSON_NAMES: [(&str, &str); 6] = [
    ("from_user_id", "user_id"),
    ("from", "wa_id"),
    ("recipient_participant_user_id", "user_id"),
    ("recipient_participant_id", "wa_id"),
    ("recipient_user_id", "user_id"),
    ("recipient_id", "wa_id"),
];

pub(super) fn split(webhook: &Webhook, most: usize) -> Result<Option<Vec<Bytes>>, WebhookError> {
    let Some(document) = webhook.document() else {
        return Ok(None);
    };
    let events = narrow(document.text(), &["entry"], most, of_entry);
    Ok(Some(events.into_iter().map(Bytes::from).collect()))
}

fn of_entry(entry: &[u8], most: usize) -> Vec<Vec<u8>> {
    narrow(entry, &["changes", "messaging", "standby"], most, of_change)
}

fn of_change(change: &[u8], most: usize) -> Vec<Vec<u8>> {
    let Some(value) = json::member(change, "value") else {
        return vec![change.to_vec()];
    };
    let values = narrow(value, &["messages", "statuses"], most, |event, _| {
        vec![event.to_vec()]
    });
    if values.len() == 1 {
        return vec![change.to_vec()];
    }
    let with_value =
        |value: Vec<u8>| json::replace_member(change, "value", &with_own_contact(&value));
    values.into_iter().map(with_value).collect()
}

/// Copies of `object` that each keep one element of one of its `lists`, up to `most` of them.
/// `inner` cuts an element further.
///
/// Whatever has no such element stays whole, so that nothing is dropped.
fn narrow(
    object: &[u8],
    lists: &[&str],
    most: usize,
    inner: fn(&[u8], usize) -> Vec<Vec<u8>>,
) -> Vec<Vec<u8>> {
    let is_list = |member: &Member<'_>| {
        member.value.starts_with(b"[") && lists.iter().any(|list| member.is(list))
    };
    let members = json::members(object).into_iter().flatten();
    let (found, others): (Vec<_>, Vec<_>) = members.partition(is_list);
    let mut copies = Vec::new();
    for list in found {
        for element in json::elements(list.value).into_iter().flatten() {
            if copies.len() >= most {
                return copies;
            }
            for part in inner(element, most - copies.len()) {
                let value = &[b"[", &part[..], b"]"].concat();
                let only = Member {
                    name: list.name,
                    value,
                };
                copies.push(json::object(others.iter().copied().chain([only])));
            }
        }
    }
    if copies.is_empty() {
        copies.push(object.to_vec());
    }
    copies
}

/// Keeps only the contact that a message is from or a status is for, so that `contacts[0]` is never
/// another person.
fn with_own_contact(value: &[u8]) -> Vec<u8> {
    let own = own_contact(value).unwrap_or_default();
    json::replace_member(value, "contacts", &[b"[", own, b"]"].concat())
}

fn own_contact(value: &[u8]) -> Option<&[u8]> {
    let first_of = |list| json::elements(json::member(value, list)?)?.next();
    let event = first_of("messages").or_else(|| first_of("statuses"))?;
    let contacts = json::member(value, "contacts")?;
    PERSON_NAMES.into_iter().find_map(|(in_event, in_contact)| {
        let person = json::member(event, in_event)?;
        if matches!(person, b"null" | b"\"\"") {
            return None;
        }
        json::elements(contacts)?.find(|contact| json::member(contact, in_contact) == Some(person))
    })
}
