//! The filters that the API and the page read from a query string.

use super::failure::Failure;
use super::query::Params;
use super::states::{STATES, state_name};
use super::time::Timestamp;
use crate::queue::Search;

const MAX_LIMIT: usize = 1000;
const TIME_RULE: &str = "an RFC 3339 time such as 2026-01-31T09:00:00Z, with any + written as %2B";

/// A parameter's name, what it must be, and how it narrows a search.
type Filter = (
    &'static str,
    &'static str,
    fn(Search, &str) -> Option<Search>,
);

const FILTERS: [Filter; 16] = [
    (
        "state",
        "pending, running, processed or dead",
        |search, text| {
            let state = STATES.into_iter().find(|&state| state_name(state) == text);
            Some(search.state(state?))
        },
    ),
    ("provider", "text", |search, text| {
        Some(search.provider(text))
    }),
    ("type", "text", |search, text| Some(search.event_type(text))),
    ("tenant", "text", |search, text| Some(search.tenant(text))),
    ("eventId", "text", |search, text| {
        Some(search.event_id(text))
    }),
    ("entity", "text", |search, text| Some(search.entity(text))),
    ("since", TIME_RULE, |search, text| {
        Some(search.since(Timestamp::parse(text)?.0))
    }),
    ("until", TIME_RULE, |search, text| {
        Some(search.until(Timestamp::parse(text)?.0))
    }),
    ("handler", "text", |search, text| Some(search.handler(text))),
    ("error", "text", |search, text| Some(search.error(text))),
    ("exact", "true or false", |search, text| {
        Some(search.exact_error(text.parse().ok()?))
    }),
    ("payload", "text", |search, text| Some(search.payload(text))),
    ("unmatched", "true or false", |search, text| {
        Some(search.unmatched(text.parse().ok()?))
    }),
    ("cancelled", "true or false", |search, text| {
        Some(search.cancelled(text.parse().ok()?))
    }),
    ("before", "the `next` of an earlier page", |search, text| {
        Some(search.before(text.parse().ok()?))
    }),
    ("limit", "from 1 to 1,000", |search, text| {
        let limit = text.parse().ok()?;
        (1..=MAX_LIMIT)
            .contains(&limit)
            .then(|| search.limit(limit))
    }),
];

/// A search, with the parameters that it was read from.
#[derive(Default)]
pub(super) struct Filters {
    pub(super) search: Search,
    given: Vec<(&'static str, String)>,
}

impl Filters {
    pub(super) fn names() -> impl Iterator<Item = &'static str> {
        FILTERS.into_iter().map(|(name, ..)| name)
    }

    pub(super) fn take_from(params: &mut Params) -> Result<Self, Failure> {
        Self::read(params, |_, text| text)
    }

    /// As [`take_from`](Self::take_from), but a time may have no offset, as a browser's date picker
    /// sends it. It is then in UTC.
    pub(super) fn take_from_form(params: &mut Params) -> Result<Self, Failure> {
        Self::read(params, complete_time)
    }

    /// The filters of a request that failed, less any that are themselves at fault.
    pub(super) fn salvage(params: &mut Params) -> Self {
        let mut filters = Self::default();
        for (name, _, narrow) in FILTERS {
            let Ok(Some(text)) = params.take(name) else {
                continue;
            };
            let text = complete_time(name, text);
            if let Some(search) = narrow(filters.search.clone(), &text) {
                filters.search = search;
                filters.given.push((name, text));
            }
        }
        filters
    }

    fn read(params: &mut Params, prepare: fn(&str, String) -> String) -> Result<Self, Failure> {
        let mut search = Search::new();
        let mut given = Vec::new();
        for (name, rule, narrow) in FILTERS {
            let Some(text) = params.take(name)? else {
                continue;
            };
            let text = prepare(name, text);
            search = narrow(search, &text).ok_or_else(|| Failure::malformed(name, rule, &text))?;
            given.push((name, text));
        }
        Ok(Self { search, given })
    }

    /// A parameter's value, which is empty if it was not given.
    pub(super) fn get(&self, name: &str) -> &str {
        let found = self.given.iter().find(|(given, _)| *given == name);
        found.map_or("", |(_, value)| value)
    }

    /// The parameters that were given, except those in `left_out`.
    pub(super) fn without(&self, left_out: &[&str]) -> Vec<(&'static str, &str)> {
        let kept = self
            .given
            .iter()
            .filter(|(name, _)| !left_out.contains(name));
        kept.map(|(name, value)| (*name, value.as_str())).collect()
    }

    /// The parameters that say which messages are wanted, besides their state.
    pub(super) fn narrowing(&self) -> Vec<(&'static str, &str)> {
        self.without(&["state", "before", "limit"])
    }
}

fn complete_time(name: &str, text: String) -> String {
    match name {
        "since" | "until" => Timestamp::complete(text),
        _ => text,
    }
}
