//! One request's life: find its provider, read it, inflate it, open it, store its events, answer.
//! Of the inbox it imports `request` and `contract`.

mod acknowledgement;
mod batch_share;
mod blocking;
mod encoding;
mod enqueue;
mod inflate;
mod open;
mod place;
mod refusal;

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Method, Request, Response};
use http_body::Body;
use tracing::field::Empty;
use tracing::{Instrument, Span};

use self::acknowledgement::Acknowledgement;
use self::blocking::poll_off_runtime;
use self::enqueue::Outcomes;
use self::open::{Opened, OpenedBatch, Opener};
use self::place::{Place, Placer};
use self::refusal::Refusal;
use super::contract::{Arrival, Provider};
use super::request::Webhook;
use crate::ConfigError;
use crate::body::{
    BodyBudget, BoxError, Reservation, UploadLimits, drain, is_slow_to_process, read_whole,
};
use crate::meter;
use crate::queue::Queue;
use crate::store::{EnqueueOutcome, NewMessage, StoreError};

/// All that receiving needs, shared by every service of one inbox.
pub(super) struct Endpoint {
    pub(super) queue: Queue,
    pub(super) providers: HashMap<Arc<str>, Arc<Provider>>,
    pub(super) options: EndpointOptions,
    pub(super) budget: Arc<BodyBudget>,
}

pub(super) struct EndpointOptions {
    pub(super) max_request_body: usize,
    pub(super) max_batch_events: usize,
    pub(super) upload_timeout: Duration,
    pub(super) ordered: bool,
}

/// One request on its way through the endpoint.
struct Reception<'a> {
    endpoint: &'a Endpoint,
    key: &'a Arc<str>,
    provider: &'a Arc<Provider>,
    span: &'a Span,
}

impl Endpoint {
    pub(super) fn check_key(&self, field: &'static str, key: &str) -> Result<(), ConfigError> {
        if self.providers.contains_key(key) {
            return Ok(());
        }
        Err(ConfigError::new(
            field,
            format!("no provider has the key `{key}`"),
        ))
    }

    /// Answers a request for the provider `key`, or without one for the provider that ends its
    /// path.
    pub(super) async fn answer<B>(&self, key: Option<&str>, request: Request<B>) -> Response<Bytes>
    where
        B: Body<Data = Bytes, Error: Into<BoxError>>,
    {
        let key = key.or_else(|| request.uri().path().rsplit('/').next());
        let Some((key, provider)) = key.and_then(|key| self.providers.get_key_value(key)) else {
            meter::counter!("inbox.unknown_paths").increment(1);
            return self
                .refuse_unread(None, request, Refusal::UnknownProvider)
                .await;
        };
        let handshakes = &provider.protocol.handshakes;
        let may_be_handshake = handshakes.iter().any(|one| one.method == request.method());
        if request.method() != Method::POST && !may_be_handshake {
            let refusal = Refusal::wrong_method(&provider.protocol);
            return self.refuse_unread(Some(key), request, refusal).await;
        }
        let span = tracing::info_span!(
            "inbox.receive",
            inbox.provider_key = &**key,
            inbox.valid = Empty,
            inbox.invalid_reason = Empty,
            inbox.message_id = Empty,
        );
        #[cfg(feature = "opentelemetry")]
        crate::trace_context::link_to_sender(&span, request.headers());
        let reception = Reception {
            endpoint: self,
            key,
            provider,
            span: &span,
        };
        let answer = reception.receive(request).instrument(span.clone()).await;
        answer.unwrap_or_else(|refusal| reception.refuse(refusal))
    }

    async fn refuse_unread<B: Body<Data = Bytes>>(
        &self,
        key: Option<&str>,
        request: Request<B>,
        refusal: Refusal,
    ) -> Response<Bytes> {
        let (head, body) = request.into_parts();
        Box::pin(drain(&head, pin!(body))).await;
        self.note_and_refuse(key, refusal)
    }

    /// `key` is the provider's registered key, if the request named one.
    fn note_and_refuse(&self, key: Option<&str>, refusal: Refusal) -> Response<Bytes> {
        self.queue
            .note_refusal(key, refusal.status(), refusal.detail());
        refusal.into_response()
    }
}

impl Reception<'_> {
    async fn receive<B>(&self, request: Request<B>) -> Result<Response<Bytes>, Refusal>
    where
        B: Body<Data = Bytes, Error: Into<BoxError>>,
    {
        let (sent, reservation) = self.read(request).await?;
        let (webhook, compressed, reservation) = if encoding::is_gzipped(&sent)? {
            let inflating = Box::pin(inflate::inflate(self.endpoint, sent.body(), reservation));
            let (body, reservation) = inflating.await.map_err(Refusal::Unread)?;
            (sent.inflated(body), Some(Box::new(sent)), reservation)
        } else {
            (sent, None, reservation)
        };
        let (opened, _reservation) = self.open(webhook, compressed, reservation).await?;
        let mut special_status = None;
        let (body, outcomes) = match opened {
            Opened::Handshake(reply) => {
                self.count("inbox.handshakes", 1);
                return Ok(reply.into_response());
            }
            Opened::Event(arrival, status) => {
                special_status = status;
                self.store_event(arrival).await?
            }
            Opened::Ignored => {
                self.store_batch(OpenedBatch {
                    ignored: 1,
                    ..OpenedBatch::default()
                })
                .await?
            }
            Opened::Batch(batch) => self.store_batch(batch).await?,
        };
        let mut response = body.into_response(&self.provider.protocol.replies, outcomes);
        if let Some(status) = special_status {
            *response.status_mut() = status;
        }
        Ok(response)
    }

    async fn read<B>(&self, request: Request<B>) -> Result<(Webhook, Reservation), Refusal>
    where
        B: Body<Data = Bytes, Error: Into<BoxError>>,
    {
        let (head, body) = request.into_parts();
        let limits = UploadLimits {
            max_bytes: self.endpoint.options.max_request_body,
            timeout: self.endpoint.options.upload_timeout,
            budget: &self.endpoint.budget,
        };
        let received = read_whole(&head, body, limits)
            .await
            .map_err(Refusal::Unread)?;
        let uri = head.uri;
        #[cfg(feature = "axum")]
        let uri = head
            .extensions
            .get::<axum::extract::OriginalUri>()
            .map_or(uri, |original| original.0.clone());
        let webhook = Webhook::new(uri, head.headers, received.body.data).with_method(head.method);
        Ok((webhook, received.reservation))
    }

    /// The reservation travels with the body, which a blocking thread may hold after the client has
    /// left.
    async fn open(
        &self,
        webhook: Webhook,
        compressed: Option<Box<Webhook>>,
        mut reservation: Reservation,
    ) -> Result<(Opened, Reservation), Refusal> {
        let max_batch_events = self.endpoint.options.max_batch_events;
        let compressed_size = compressed.as_ref().map_or(0, |sent| sent.body().len());
        if !is_slow_to_process(webhook.body().len() + compressed_size) {
            let opener = Opener {
                provider: self.provider,
                webhook,
                compressed,
                queue: self.endpoint.queue.name(),
                max_batch_events,
                budget: &self.endpoint.budget,
            };
            return Ok((opener.open(&mut reservation).await?, reservation));
        }
        let provider = self.provider.clone();
        let queue = self.endpoint.queue.name().to_owned();
        let budget = self.endpoint.budget.clone();
        let opening = async move {
            let opener = Opener {
                provider: &provider,
                webhook,
                compressed,
                queue: &queue,
                max_batch_events,
                budget: &budget,
            };
            Ok((opener.open(&mut reservation).await?, reservation))
        };
        Box::pin(poll_off_runtime(opening)).await
    }

    async fn store_event(
        &self,
        mut arrival: Arrival,
    ) -> Result<(Acknowledgement, Outcomes), Refusal> {
        self.apply_ordering(&mut arrival.message);
        self.span.record("inbox.valid", true);
        let stored = self.enqueue_in_its_place(arrival).await;
        let (body, outcome) = stored.map_err(store_failed)?;
        let mut outcomes = Outcomes::default();
        outcomes.count(outcome);
        self.count_outcomes(outcomes);
        Ok((body.finish(outcome), outcomes))
    }

    async fn enqueue_in_its_place(
        &self,
        arrival: Arrival,
    ) -> Result<(Acknowledgement, EnqueueOutcome), StoreError> {
        let placer = self.placer();
        match placer.find(&arrival).await? {
            Place::Own => {}
            Place::Held(id) => return self.enqueue(arrival.message_under(id)).await,
            Place::Vacant(id) => {
                let (body, outcome) = self.enqueue(arrival.message_under(id)).await?;
                if outcome == EnqueueOutcome::Stored || placer.is_held(&arrival).await? {
                    return Ok((body, outcome));
                }
            }
        }
        self.enqueue(arrival.message).await
    }

    async fn enqueue(
        &self,
        message: NewMessage,
    ) -> Result<(Acknowledgement, EnqueueOutcome), StoreError> {
        self.span
            .record("inbox.message_id", tracing::field::display(message.id));
        let body = Acknowledgement::start(&message);
        let outcome = self.endpoint.queue.store().enqueue(message).await?;
        Ok((body, outcome))
    }

    async fn store_batch(
        &self,
        mut batch: OpenedBatch,
    ) -> Result<(Acknowledgement, Outcomes), Refusal> {
        for arrival in &mut batch.arrivals {
            self.apply_ordering(&mut arrival.message);
        }
        if batch.refusal.is_none() {
            self.span.record("inbox.valid", true);
        }
        let stored = self.placer().enqueue_all(batch.arrivals).await;
        let mut outcomes = stored.map_err(store_failed)?;
        outcomes.ignored = batch.ignored;
        self.count_outcomes(outcomes);
        if outcomes.any_failed {
            return Err(Refusal::StoreFailed);
        }
        match batch.refusal {
            Some(refusal) => Err(refusal),
            None => Ok((Acknowledgement::summary(outcomes), outcomes)),
        }
    }

    fn placer(&self) -> Placer<'_> {
        Placer {
            store: &**self.endpoint.queue.store(),
            provider: self.provider,
        }
    }

    fn apply_ordering(&self, message: &mut NewMessage) {
        if !self.endpoint.options.ordered {
            message.lane = None;
        }
    }

    fn refuse(&self, refusal: Refusal) -> Response<Bytes> {
        if refusal.blames_sender() {
            self.count("inbox.messages.invalid", 1);
            self.span.record("inbox.valid", false);
            self.span.record("inbox.invalid_reason", refusal.detail());
        } else {
            let counter = meter::counter!(
                "inbox.messages.unavailable",
                "provider" => self.key.clone(),
                "kind" => refusal.name()
            );
            counter.increment(1);
        }
        tracing::info!(parent: self.span, reason = refusal.detail(), "refused a webhook");
        self.endpoint.note_and_refuse(Some(self.key), refusal)
    }

    fn count_outcomes(&self, outcomes: Outcomes) {
        self.count("inbox.messages.received", outcomes.accepted);
        self.count("inbox.messages.duplicate", outcomes.duplicates);
        self.count("inbox.messages.ignored", outcomes.ignored);
    }

    /// The label is the registered key, never the text of the request.
    fn count(&self, name: &'static str, count: usize) {
        if count > 0 {
            meter::counter!(name, "provider" => self.key.clone()).increment(count as u64);
        }
    }
}

fn store_failed(error: StoreError) -> Refusal {
    tracing::error!(%error, "could not store a webhook");
    Refusal::StoreFailed
}
