//! The RabbitMQ publisher's options.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use lapin::types::ShortString;
use lapin::uri::{AMQPScheme, AMQPUri};

use super::connection::BrokerConnector;
use super::publisher::{RabbitMq, RoutingKey};
use crate::ConfigError;
use crate::outbox::publishers::tls::TlsOptions;
use crate::queue::Message;

/// A silently dead connection is noticed after about two of these. The broker's own default is 60.
const HEARTBEAT_SECONDS: u16 = 15;

/// The options of a [`RabbitMq`] publisher.
#[must_use]
pub struct RabbitMqBuilder {
    url: String,
    exchange: String,
    routing_key: Arc<RoutingKey>,
    mandatory: bool,
    connect_timeout: Duration,
    tls: TlsOptions,
}

impl RabbitMq {
    /// Starts on a publisher for `exchange` at an `amqp://` or `amqps://` URL. The default exchange
    /// is `""`.
    pub fn builder(url: impl Into<String>, exchange: impl Into<String>) -> RabbitMqBuilder {
        RabbitMqBuilder::new(url.into(), exchange.into())
    }
}

impl RabbitMqBuilder {
    fn new(url: String, exchange: String) -> Self {
        let routing_key = Arc::new(|message: &Message| message.event_type().to_owned());
        Self {
            url,
            exchange,
            routing_key,
            mandatory: true,
            connect_timeout: Duration::from_secs(10),
            tls: TlsOptions::default(),
        }
    }

    /// Chooses each message's routing key. Default: its event type. A key that no queue is bound to
    /// is a failure.
    pub fn routing_key(self, choose: impl Fn(&Message) -> String + Send + Sync + 'static) -> Self {
        Self {
            routing_key: Arc::new(choose),
            ..self
        }
    }

    /// Whether a message that reaches no queue is a failure. Default: `true`.
    ///
    /// Turn it off only for an `x-delayed-message` exchange. That reports each delayed message as
    /// unroutable and delivers it all the same, so every retry would be one more copy. **Without
    /// it, a message that no queue is bound for is lost.**
    pub fn mandatory(self, mandatory: bool) -> Self {
        Self { mandatory, ..self }
    }

    /// How long connecting and logging in may take. Default: 10 seconds. If it is too short,
    /// nothing is ever sent.
    pub fn connect_timeout(self, connect_timeout: Duration) -> Self {
        Self {
            connect_timeout,
            ..self
        }
    }

    /// Trusts only the authorities in this PEM, for an `amqps` URL. Default: the system's.
    pub fn root_certificate(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.tls.roots = Some(pem.into());
        self
    }

    /// Presents this PEM certificate chain and key, for an `amqps` URL. Default: none.
    pub fn client_certificate(
        mut self,
        chain_pem: impl Into<Vec<u8>>,
        key_pem: impl Into<Vec<u8>>,
    ) -> Self {
        self.tls.identity = Some((chain_pem.into(), key_pem.into()));
        self
    }

    /// Checks the options. It opens no connection, so it works while the broker is down.
    ///
    /// # Errors
    /// If the URL, the exchange's name or a certificate is malformed, or certificates come with a
    /// plain `amqp` URL.
    pub fn build(self) -> Result<RabbitMq, ConfigError> {
        ConfigError::check_duration("connect_timeout", self.connect_timeout)?;
        let malformed = |_| {
            ConfigError::new(
                "url",
                "must be like `amqp://user:password@host:5672/%2f`, or `amqps`",
            )
        };
        let mut uri: AMQPUri = self.url.parse().map_err(malformed)?;
        uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
        let exchange = ShortString::try_new(self.exchange.as_str())
            .map_err(|_| ConfigError::new("exchange", "must not exceed 255 bytes"))?;
        let tls = match uri.scheme {
            AMQPScheme::AMQPS => Some(self.tls.client_config()?.into()),
            AMQPScheme::AMQP if !self.tls.has_certificates() => None,
            AMQPScheme::AMQP => {
                return Err(ConfigError::new(
                    "url",
                    "must be `amqps` for certificates to be used",
                ));
            }
        };
        let connector = Arc::new(BrokerConnector::new(uri, tls, self.connect_timeout));
        Ok(RabbitMq {
            connector,
            exchange,
            routing_key: self.routing_key,
            mandatory: self.mandatory,
        })
    }
}

impl fmt::Debug for RabbitMqBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RabbitMqBuilder")
            .field("exchange", &self.exchange)
            .finish_non_exhaustive()
    }
}
