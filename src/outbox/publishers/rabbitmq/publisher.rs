//! Sending one message to RabbitMQ, and reading its confirmation.

use std::fmt;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use lapin::options::BasicPublishOptions;
use lapin::types::{AMQPValue, FieldTable, ShortString};
use lapin::{BasicProperties, Confirmation, ErrorKind};

use super::connection::BrokerConnector;
use crate::outbox::publisher::{PublishError, Publisher};
use crate::queue::Message;
use crate::store::async_trait;

const PERSISTENT: u8 = 2;
/// More than the framing and the fixed properties take in a content header.
const HEADER_FRAME_OVERHEAD: usize = 512;

pub(super) type RoutingKey = dyn Fn(&Message) -> String + Send + Sync;

/// Publishes to one RabbitMQ exchange. It is cheap to clone.
///
/// ```
/// use idempotency_guard::outbox::RabbitMq;
///
/// let publisher = RabbitMq::builder("amqp://guest:guest@localhost:5672/%2f", "orders")
///     .routing_key(|message| format!("shop.{}", message.event_type()))
///     .build()?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// Messages are persistent and by default mandatory, and count as published once the broker
/// confirms them. Each carries its id as `message_id`, its event type as `type`, and its headers.
/// The publisher connects on first use and again after any break. It declares nothing: the exchange
/// and its durable queues are yours to create.
///
/// | What happens | [`PublishError`] |
/// | --- | --- |
/// | No connection, a refused login, a connection blocked by a memory or disk alarm | `unavailable` |
/// | No queue is bound for the message, or a queue rejects it | `refused` |
/// | The broker closes the channel: the message is too large, or the exchange is missing or forbidden | `refused` |
/// | The routing key, type or content type is over 255 bytes, or the headers do not fit a frame | `permanent` |
#[derive(Clone)]
pub struct RabbitMq {
    pub(super) connector: Arc<BrokerConnector>,
    pub(super) exchange: ShortString,
    pub(super) routing_key: Arc<RoutingKey>,
    pub(super) mandatory: bool,
}

#[async_trait]
impl Publisher for RabbitMq {
    async fn publish(&self, message: &Message) -> Result<(), PublishError> {
        let routing_key = short_string("routing key", &(self.routing_key)(message))?;
        let properties = properties(message)?;
        let connection = self.connector.connection().await?;
        // An oversized frame makes the broker close the whole connection, which would look like an
        // outage.
        let header_bytes: usize = message
            .headers()
            .map(|(name, value)| name.len() + value.len() + 6)
            .sum();
        if !connection.fits_a_frame(header_bytes + HEADER_FRAME_OVERHEAD) {
            return Err(PublishError::permanent(
                "its headers are larger than the broker's `frame_max`",
            ));
        }
        let channel = connection.take_channel().await?;
        let exchange = self.exchange.clone();
        let options = BasicPublishOptions {
            mandatory: self.mandatory,
            immediate: false,
        };
        let sent = channel
            .basic_publish(
                exchange,
                routing_key,
                options,
                message.payload(),
                properties,
            )
            .await;
        let confirmation = sent.map_err(classify)?.await.map_err(classify)?;
        connection.return_channel(channel);
        match confirmation {
            Confirmation::Ack(None) => Ok(()),
            Confirmation::Ack(Some(_)) if message.header("x-delay").is_some() => {
                Err(PublishError::refused(
                    "it is unroutable: no queue is bound for it, or the exchange delays messages \
                     and needs `mandatory(false)`",
                ))
            }
            Confirmation::Ack(Some(_)) => Err(PublishError::refused(
                "it is unroutable: no queue is bound for it",
            )),
            Confirmation::Nack(_) => Err(PublishError::refused(
                "a queue rejected it, being full or down",
            )),
            Confirmation::NotRequested => Err(PublishError::unavailable(
                "the channel does not confirm messages",
            )),
        }
    }
}

impl fmt::Debug for RabbitMq {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RabbitMq")
            .field("exchange", &self.exchange)
            .finish_non_exhaustive()
    }
}

fn properties(message: &Message) -> Result<BasicProperties, PublishError> {
    let stored_at = message
        .stored_at()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    let mut properties = BasicProperties::default()
        .with_delivery_mode(PERSISTENT)
        .with_message_id(short_string("id", &message.id().to_string())?)
        .with_type(short_string("event type", message.event_type())?)
        .with_timestamp(stored_at.as_secs());
    let mut headers = FieldTable::default();
    for (name, value) in message.headers() {
        if name.eq_ignore_ascii_case("content-type") {
            properties = properties.with_content_type(short_string("content type", value)?);
        } else {
            headers.insert(
                short_string("header name", name)?,
                AMQPValue::LongString(value.into()),
            );
        }
    }
    Ok(properties.with_headers(headers))
}

fn short_string(what: &str, text: &str) -> Result<ShortString, PublishError> {
    ShortString::try_new(text)
        .map_err(|_| PublishError::permanent(format!("its {what} is over AMQP's 255 bytes")))
}

/// A soft error closes only the channel, which carried nothing but this message.
fn classify(error: lapin::Error) -> PublishError {
    match error.kind() {
        ErrorKind::SerialisationError(_) => PublishError::permanent(error),
        _ if error.is_amqp_soft_error() => PublishError::refused(error),
        _ => PublishError::unavailable(error),
    }
}
