//! SendGrid's signed Event Webhook.

use std::time::Duration;

use super::preset::preset;
use super::rules::Rules;
use crate::ConfigError;
use crate::inbox::contract::{Batch, Protocol, Replies};
use crate::inbox::request::Field;
use crate::inbox::signature::{
    SignatureAlgorithm, SignatureEncoding, SignatureScheme, SignedPart, TimestampUnit,
};

/// SendGrid, under the key `sendgrid`. It answers 200.
///
/// ```no_run
/// use idempotency_guard::inbox::SendGrid;
///
/// let provider = SendGrid::new(std::env::var("SENDGRID_VERIFICATION_KEY")?)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Each element of the body is an event. Its id is `sg_event_id`, or else the element itself. The
/// type is `event` and the entity `sg_message_id`.
///
/// The signature covers the body and the time. By default any age is accepted, as in SendGrid's own
/// libraries: it retries for a day, and a replay is only a duplicate.
#[derive(Clone, Debug)]
pub struct SendGrid {
    scheme: SignatureScheme,
    rules: Rules,
}

impl SendGrid {
    /// Takes the verification key as SendGrid prints it.
    ///
    /// # Errors
    /// If it is not a P-256 public key.
    pub fn new(public_key: impl AsRef<[u8]>) -> Result<Self, ConfigError> {
        let signature = Field::header("X-Twilio-Email-Event-Webhook-Signature");
        let time = Field::header("X-Twilio-Email-Event-Webhook-Timestamp");
        let scheme =
            SignatureScheme::new(SignatureAlgorithm::EcdsaP256Sha256, public_key, signature)?
                .encoding(SignatureEncoding::Base64)
                .timestamp(time, TimestampUnit::Seconds)
                .tolerance(Duration::MAX)
                .content([SignedPart::timestamp(), SignedPart::body()]);
        let rules = Rules {
            // The Event Webhook's reference calls this unique, and offers it for deduplication.
            event_id: Field::json("sg_event_id"),
            event_type: Field::json("event"),
            entity: Field::json("sg_message_id"),
            protocol: Protocol::replying(Replies::always_200()).batch(Batch::array()),
            ..Rules::new("sendgrid")
        };
        Ok(Self { scheme, rules })
    }
}

preset!(SendGrid: verifier, signer, parser, public_key, tolerance);
