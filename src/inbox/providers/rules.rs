//! The replaceable rules that all the built-in providers have.

use crate::ConfigError;
use crate::inbox::contract::{
    EarlierLabels, EarlierUse, ParsedEvent, Protocol, Replies, WebhookError,
};
use crate::inbox::request::{Field, Found, Webhook};

#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub(super) key: String,
    pub(super) event_id: Field,
    pub(super) event_type: Field,
    pub(super) action: Field,
    pub(super) entity: Field,
    pub(super) tenant: Field,
    pub(super) protocol: Protocol,
    pub(super) id_replaced: bool,
    pub(super) earlier: EarlierRules,
}

/// The second release's rules, where a preset's have changed. They never decide whether two events
/// are one, only where that release's copy of an event is looked for.
#[derive(Clone, Debug, Default)]
pub(super) struct EarlierRules {
    /// An id that is [shared](EarlierUse::Share) with that release.
    pub(super) shared_id: Option<Field>,
    /// An id that is only [read](EarlierUse::Read).
    pub(super) read_id: Option<Field>,
    pub(super) tenant: Option<Field>,
}

impl EarlierRules {
    pub(super) fn shared_id(rule: Field) -> Self {
        Self {
            shared_id: Some(rule),
            ..Self::default()
        }
    }

    pub(super) fn read_id(rule: Field) -> Self {
        Self {
            read_id: Some(rule),
            ..Self::default()
        }
    }

    fn apply(&self, webhook: &Webhook) -> EarlierLabels {
        let find = |rule: &Option<Field>| rule.as_ref()?.find(webhook);
        let (event_id, usage) = match find(&self.read_id) {
            Some(found) => (Some(found), EarlierUse::Read),
            None => (find(&self.shared_id), EarlierUse::Share),
        };
        let tenant_by = |rule: &Field| rule.find(webhook).unwrap_or(Found::Text(String::new()));
        EarlierLabels {
            event_id,
            tenant: self.tenant.as_ref().map(tenant_by),
            usage,
        }
    }
}

impl Rules {
    /// The id and type are the JSON members of those names. There is no action, entity or tenant.
    pub(super) fn new(key: impl Into<String>) -> Self {
        Self {
            key: key.into(),
            event_id: Field::json("id"),
            event_type: Field::json("type"),
            action: Field::none(),
            entity: Field::none(),
            tenant: Field::none(),
            protocol: Protocol::default(),
            id_replaced: false,
            earlier: EarlierRules::default(),
        }
    }

    /// A user's rule means the same in every release, so it has no earlier form.
    pub(super) fn replace_event_id(&mut self, rule: Field) {
        self.event_id = rule;
        self.id_replaced = true;
        self.earlier.shared_id = None;
        self.earlier.read_id = None;
    }

    pub(super) fn replace_tenant(&mut self, rule: Field) {
        self.tenant = rule;
        self.earlier.tenant = None;
    }

    /// The same, for a sender that is answered with 200 and never 202.
    pub(super) fn replying_200(key: &str) -> Self {
        Self {
            protocol: Protocol::replying(Replies::always_200()),
            ..Self::new(key)
        }
    }

    pub(super) fn check(&self) -> Result<(), ConfigError> {
        self.event_id.check("event_id")?;
        self.event_type.check("event_type")?;
        self.action.check("action")?;
        self.entity.check("entity")?;
        self.tenant.check("tenant")
    }

    /// As [`check`](Self::check), for a sender whose id has no safe default.
    pub(super) fn check_with_own_id(&self, provider: &str) -> Result<(), ConfigError> {
        self.check()?;
        if self.id_replaced {
            return Ok(());
        }
        let problem = format!(
            "must be set on a `{provider}`: `Field::json(\"id\")` if that names the event and not \
             its object, a header, or `Field::content_without` or `Field::none()` to tell events \
             apart by their bodies"
        );
        Err(ConfigError::new("event_id", problem))
    }

    pub(super) fn apply(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError> {
        let event_type = match self.event_type.find(webhook) {
            Some(event_type) => event_type,
            // The endpoint gives it a type, and it keeps its id and its place in the order.
            None if webhook.is_item() => Found::WrongShape,
            None if self.event_type.reads_json() && webhook.document().is_none() => {
                return Err(WebhookError::not_json());
            }
            None => return Err(WebhookError::missing("event type")),
        };
        let mut event = ParsedEvent::of_type(event_type);
        event.event_id = self.event_id.find(webhook);
        event.entity = self.entity.find(webhook);
        event.tenant = self.tenant.find(webhook);
        event.earlier = self.earlier.apply(webhook);
        Ok(event.action(self.action.read(webhook).unwrap_or_default()))
    }

    /// Applies the rules to the JSON in a form's `payload` field. The form is what is stored.
    pub(super) fn apply_to_payload(&self, form: &Webhook) -> Result<ParsedEvent, WebhookError> {
        let json = Field::form("payload").bytes(form).unwrap_or_default();
        let inner = form.with_body(json.into());
        if inner.document().is_none() {
            return Err(WebhookError::not_json());
        }
        let event = self.apply(&inner)?;
        Ok(event.payload("application/x-www-form-urlencoded", form.body().clone()))
    }
}

/// An id that starts with `summary`, for people to read, and ends in the digest that tells events
/// apart. It has no value unless all of `summary` has.
pub(super) fn with_content<const N: usize>(summary: &[Field], varying: [&str; N]) -> Field {
    let content = Field::content_without(varying);
    Field::join(summary.iter().cloned().chain([content]))
}

/// The first of these JSON paths that has a value.
pub(super) fn first_json<const N: usize>(paths: [&str; N]) -> Field {
    paths
        .into_iter()
        .map(Field::json)
        .fold(Field::none(), Field::or)
}

/// The first of these headers that has a value.
pub(super) fn first_header<const N: usize>(names: [&str; N]) -> Field {
    names
        .into_iter()
        .map(Field::header)
        .fold(Field::none(), Field::or)
}
