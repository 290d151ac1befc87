//! Slack's events, slash commands and interactions.

use http::Method;

use super::preset::preset;
use super::rules::{EarlierRules, Rules, first_json};
use crate::ConfigError;
use crate::inbox::contract::{
    Handshake, HandshakeReply, ParsedEvent, Parser, Protocol, Replies, WebhookError,
};
use crate::inbox::request::{Field, Webhook};
use crate::inbox::signature::{SignatureScheme, SignedPart, TimestampUnit};

/// Slack, under the key `slack`. The signature covers the body and the time, which may be 300 s
/// off.
///
/// ```
/// use idempotency_guard::inbox::Slack;
///
/// let provider = Slack::new("signing secret")?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// | Field | Event | Slash command | Interaction |
/// | --- | --- | --- | --- |
/// | Id | `event_id` | `trigger_id` | `trigger_id` |
/// | Type | `event.type` | `command`, such as `/deploy` | `type`, such as `block_actions` |
/// | Action | `event.subtype` | None | None |
/// | Tenant | `authorizations[0].team_id`, else `team_id` | `team_id` | `view.app_installed_team_id`, else `team.id` |
///
/// The tenant is the workspace that installed the app, which in a shared channel need not be the
/// user's. For an organisation-wide install it is the organisation's id.
///
/// It answers `url_verification`. Everything else gets an empty 200, since Slack shows a body to
/// the user. A handler replies through the payload's `response_url`.
#[derive(Clone, Debug)]
pub struct Slack {
    scheme: SignatureScheme,
    rules: Rules,
}

impl Slack {
    /// Takes the app's signing secret.
    ///
    /// # Errors
    /// If the secret is empty.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let scheme = SignatureScheme::hmac(secret, Field::header("X-Slack-Signature"))?
            .prefix("v0=")
            .timestamp(
                Field::header("X-Slack-Request-Timestamp"),
                TimestampUnit::Seconds,
            )
            .content([
                SignedPart::text("v0:"),
                SignedPart::timestamp(),
                SignedPart::text(":"),
                SignedPart::body(),
            ]);
        let protocol = Protocol::replying(Replies::always_200().body("text/plain", ""))
            .handshake(Handshake::unsigned(Method::POST, ssl_check))
            .handshake(Handshake::signed(url_verification));
        let rules = Rules {
            // Slack calls `event_id` unique across all workspaces, and a trigger good for one use.
            event_id: first_json(["event_id", "trigger_id"]).or(Field::form("trigger_id")),
            event_type: first_json(["event.type", "type"]).or(Field::form("command")),
            action: Field::json("event.subtype"),
            tenant: installer(),
            earlier: EarlierRules {
                tenant: Some(named_team()),
                ..EarlierRules::default()
            },
            protocol,
            ..Rules::new("slack")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(Slack: verifier, signer, secret, tolerance);

impl Parser for Slack {
    fn parse(&self, webhook: &Webhook) -> Result<ParsedEvent, WebhookError> {
        match Field::form("payload").find(webhook) {
            Some(_) => self.rules.apply_to_payload(webhook),
            None => self.rules.apply(webhook),
        }
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.rules.check()
    }
}

/// It looks where Slack's Bolt does to find an installation.
fn installer() -> Field {
    let organisation = first_json(["authorizations.0.enterprise_id", "enterprise.id"])
        .or(Field::form("enterprise_id"));
    let of_whole_organisation = organisation.clone();
    Field::from_fn(move |webhook| {
        is_organisation_wide(webhook).then(|| of_whole_organisation.read(webhook))?
    })
    .or(first_json([
        "view.app_installed_team_id",
        "authorizations.0.team_id",
    ]))
    .or(named_team())
    .or(organisation)
}

fn named_team() -> Field {
    first_json(["team_id", "team.id"]).or(Field::form("team_id"))
}

fn is_organisation_wide(webhook: &Webhook) -> bool {
    let flag = webhook
        .json_text("authorizations.0.is_enterprise_install")
        .or_else(|| webhook.json_text("is_enterprise_install"));
    matches!(flag, Some(b"true" | b"\"true\""))
        || Field::form("is_enterprise_install").is(webhook, "true")
}

/// Slack tests the certificate of a slash command's URL with this.
fn ssl_check(webhook: &Webhook) -> Result<Option<HandshakeReply>, WebhookError> {
    let is_check = Field::form("ssl_check").is(webhook, "1");
    Ok(is_check.then(|| HandshakeReply::text("")))
}

fn url_verification(webhook: &Webhook) -> Result<Option<HandshakeReply>, WebhookError> {
    if !Field::json("type").is(webhook, "url_verification") {
        return Ok(None);
    }
    let challenge = Field::json("challenge").read(webhook);
    let challenge = challenge.ok_or_else(|| WebhookError::missing("challenge"))?;
    Ok(Some(HandshakeReply::text(challenge)))
}
