//! A request's parameters. Each is taken by name, and one that is left over is an error.

use std::borrow::Cow;

use http::Uri;
use percent_encoding::percent_decode_str;
use serde_json::{Map, Value};

use super::failure::Failure;
use crate::queue::MessageId;

/// A form may be as large as a preview, and each parameter takes far more memory than its text.
const MAX_PARAMETERS: usize = 1000;

/// A name with no value counts as absent, but must still be one that the request takes.
pub(super) struct Params(Vec<(String, Option<String>)>);

impl Params {
    pub(super) fn from_uri(uri: &Uri) -> Result<Self, Failure> {
        Self::from_form(uri.query().unwrap_or_default().as_bytes())
    }

    /// Unlike a browser's rules, these refuse bytes that are not UTF-8 and do not replace them.
    pub(super) fn from_form(form: &[u8]) -> Result<Self, Failure> {
        let form = String::from_utf8_lossy(form);
        let decode = |text: &str| {
            let spaced = text.replace('+', " ");
            let decoded = percent_decode_str(&spaced).decode_utf8();
            decoded.ok().map(Cow::into_owned)
        };
        let mut pairs = Vec::new();
        for pair in form.split('&').filter(|pair| !pair.is_empty()) {
            if pairs.len() == MAX_PARAMETERS {
                let problem = format!("A request takes at most {MAX_PARAMETERS} parameters.");
                return Err(Failure::BadQuery(problem));
            }
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let decoded = decode(name).zip(decode(value));
            let (name, value) = decoded.ok_or_else(|| Failure::parameter(name, "must be UTF-8"))?;
            pairs.push((name, Some(value)));
        }
        Ok(Self(pairs))
    }

    /// From an object whose members are strings. A null is an absent member.
    pub(super) fn from_json(body: &[u8]) -> Result<Self, Failure> {
        let members: Map<String, Value> = serde_json::from_slice(body)
            .map_err(|_| Failure::BadQuery("The body must be a JSON object.".to_owned()))?;
        Self::from_members(members)
    }

    pub(super) fn from_members(members: Map<String, Value>) -> Result<Self, Failure> {
        let mut pairs = Vec::new();
        for (name, value) in members {
            match value {
                Value::String(text) => pairs.push((name, Some(text))),
                Value::Null => pairs.push((name, None)),
                _ => return Err(Failure::parameter(&name, "must be a string")),
            }
        }
        Ok(Self(pairs))
    }

    /// Refuses empty values. In a change, `tenant=$UNSET` must not come to mean every tenant.
    pub(super) fn without_blanks(self) -> Result<Self, Failure> {
        match self
            .0
            .iter()
            .find(|(_, value)| value.as_deref() == Some(""))
        {
            Some((name, _)) => Err(Failure::parameter(name, "must not be empty")),
            None => Ok(self),
        }
    }

    /// For a form that a person fills in, where an empty box says nothing.
    pub(super) fn ignoring_blanks(mut self) -> Self {
        for (_, value) in &mut self.0 {
            value.take_if(|value| value.is_empty());
        }
        self
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.0
            .iter()
            .any(|(found, value)| found == name && value.is_some())
    }

    /// Every value of a parameter that may be repeated. An empty value counts as absent, since a
    /// form sends one for an empty box.
    pub(super) fn take_all(&mut self, name: &str) -> Vec<String> {
        let mut values = self.take_all_verbatim(name);
        values.retain(|value| !value.is_empty());
        values
    }

    fn take_all_verbatim(&mut self, name: &str) -> Vec<String> {
        let taken = self.0.extract_if(.., |(found, _)| found == name);
        taken.filter_map(|(_, value)| value).collect()
    }

    pub(super) fn take(&mut self, name: &str) -> Result<Option<String>, Failure> {
        at_most_one(name, self.take_all(name))
    }

    /// For a parameter of which the empty text is a real value.
    pub(super) fn take_verbatim(&mut self, name: &str) -> Result<Option<String>, Failure> {
        at_most_one(name, self.take_all_verbatim(name))
    }

    /// Takes a value and reads it. `rule` says what `read` accepts.
    pub(super) fn take_as<T>(
        &mut self,
        name: &str,
        rule: &str,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, Failure> {
        let Some(text) = self.take(name)? else {
            return Ok(None);
        };
        let value = read(&text).ok_or_else(|| Failure::malformed(name, rule, &text))?;
        Ok(Some(value))
    }

    pub(super) fn take_flag(&mut self, name: &str) -> Result<bool, Failure> {
        let flag = self.take_as(name, "true or false", |text| text.parse().ok())?;
        Ok(flag.unwrap_or(false))
    }

    /// Refuses whatever has not been taken.
    pub(super) fn finish(self) -> Result<(), Failure> {
        self.refuse_all("is not a parameter of this request")
    }

    pub(super) fn refuse_all(&self, problem: &str) -> Result<(), Failure> {
        match self.0.first() {
            Some((name, _)) => Err(Failure::parameter(name, problem)),
            None => Ok(()),
        }
    }
}

fn at_most_one(name: &str, mut values: Vec<String>) -> Result<Option<String>, Failure> {
    if values.len() > 1 {
        return Err(Failure::parameter(name, "must be given only once"));
    }
    Ok(values.pop())
}

/// For a route that has no parameters.
pub(super) fn expect_none(uri: &Uri) -> Result<(), Failure> {
    Params::from_uri(uri)?.finish()
}

pub(super) fn message_id(text: &str) -> Result<MessageId, Failure> {
    text.parse().map_err(|_| Failure::NoMessage)
}
