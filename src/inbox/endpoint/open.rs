//! Turns a request that has been read into a handshake's reply or into messages.

use bytes::Bytes;
use http::StatusCode;

use super::batch_share::BatchShare;
use super::encoding;
use super::refusal::Refusal;
use crate::body::{BodyBudget, Reservation};
use crate::inbox::contract::{
    Arrival, Batch, Cause, HandshakeReply, ParsedEvent, Provider, UNKNOWN_TYPE, WebhookError,
};
use crate::inbox::request::Webhook;

/// What a request turned out to be.
pub(super) enum Opened {
    Handshake(HandshakeReply),
    /// With the status that it needs in place of the usual ones, if any.
    Event(Arrival, Option<StatusCode>),
    /// An event that its provider wants acknowledged and dropped.
    Ignored,
    Batch(OpenedBatch),
}

#[derive(Default)]
pub(super) struct OpenedBatch {
    pub(super) arrivals: Vec<Arrival>,
    pub(super) ignored: usize,
    /// The first refusal of an item that is verified by itself.
    pub(super) refusal: Option<Refusal>,
}

/// One request, and what is needed to open it.
pub(super) struct Opener<'a> {
    pub(super) provider: &'a Provider,
    pub(super) webhook: Webhook,
    /// The request as it was sent, if `webhook` was inflated from it.
    pub(super) compressed: Option<Box<Webhook>>,
    pub(super) queue: &'a str,
    pub(super) max_batch_events: usize,
    pub(super) budget: &'a BodyBudget,
}

impl Opener<'_> {
    /// Takes the steps in order: unsigned handshake, verification, signed handshake, split, parse.
    /// `reservation` is the body's, and grows to cover what is made of a batch.
    pub(super) async fn open(self, reservation: &mut Reservation) -> Result<Opened, Refusal> {
        let protocol = &self.provider.protocol;
        if let Some(reply) = self.handshake(false).await? {
            return Ok(Opened::Handshake(reply));
        }
        if self.webhook.method() != http::Method::POST {
            return Err(Refusal::wrong_method(protocol));
        }
        encoding::check_charset(&self.webhook)?;
        let signed_items = protocol.batch.as_ref().filter(|batch| batch.verifies_each);
        if let Some(items) = self.split(signed_items)? {
            return self.open_items(items, true, reservation).await;
        }
        let signed_compressed = self.verify_either_form().await?;
        if let Some(reply) = self.handshake(true).await? {
            return Ok(Opened::Handshake(reply));
        }
        let signed_whole = protocol.batch.as_ref().filter(|batch| !batch.verifies_each);
        if let Some(items) = self.split(signed_whole)? {
            return self.open_items(items, false, reservation).await;
        }
        let (event, parsed) = self.parse_either_form(signed_compressed)?;
        if event.is_ignored {
            return Ok(Opened::Ignored);
        }
        let arrival = event.into_arrival(self.queue, &self.provider.key, parsed)?;
        let status = (protocol.replies.special_status)(&self.webhook);
        Ok(Opened::Event(arrival, status))
    }

    async fn handshake(&self, is_signed: bool) -> Result<Option<HandshakeReply>, Refusal> {
        for handshake in &self.provider.protocol.handshakes {
            if handshake.is_signed != is_signed || handshake.method != self.webhook.method() {
                continue;
            }
            if let Some(reply) = (handshake.respond)(&self.webhook).await? {
                return Ok(Some(reply));
            }
        }
        Ok(None)
    }

    async fn verify(&self, webhook: &Webhook) -> Result<(), Refusal> {
        let verified = self.provider.verifier.verify(webhook).await;
        verified.map_err(|error| match error.cause {
            Cause::Invalid => Refusal::Unverified(error, self.provider.protocol.replies.refused),
            Cause::Unsupported | Cause::Unavailable => Refusal::Rejected(error),
        })
    }

    /// Senders sign before they compress, or after. Returns the compressed form if that is signed.
    async fn verify_either_form(&self) -> Result<Option<&Webhook>, Refusal> {
        let Err(refusal) = self.verify(&self.webhook).await else {
            return Ok(None);
        };
        let Some(compressed) = self
            .compressed
            .as_deref()
            .filter(|_| refusal.blames_sender())
        else {
            return Err(refusal);
        };
        // A verifier that checks only some fields would find those of a captured request in gzip's
        // comment, whatever the rest inflates to. So it must show that it checks the whole.
        match Box::pin(self.verify(&encoding::spoiled(compressed))).await {
            Ok(()) => return Err(refusal),
            Err(failure) if !failure.blames_sender() => return Err(failure),
            Err(_) => {}
        }
        Box::pin(self.verify(compressed)).await?;
        Ok(Some(compressed))
    }

    /// Also returns the form that was parsed. A user's parser may inflate the body by itself.
    fn parse_either_form<'a>(
        &'a self,
        signed_compressed: Option<&'a Webhook>,
    ) -> Result<(ParsedEvent, &'a Webhook), Refusal> {
        let parser = &self.provider.parser;
        let error = match parser.parse(&self.webhook) {
            Ok(event) => return Ok((event, &self.webhook)),
            Err(error) => error,
        };
        if error.cause != Cause::Unavailable
            && let Some(compressed) = signed_compressed
            && let Ok(event) = parser.parse(compressed)
        {
            return Ok((event, compressed));
        }
        Err(encoding::explain(error, &self.webhook))
    }

    fn split(&self, batch: Option<&Batch>) -> Result<Option<Vec<Bytes>>, Refusal> {
        let Some(batch) = batch else {
            return Ok(None);
        };
        // One more than the limit shows that there are too many.
        match (batch.split)(&self.webhook, self.max_batch_events.saturating_add(1))? {
            Some(items) if items.len() > self.max_batch_events => Err(Refusal::TooManyEvents),
            items => Ok(items),
        }
    }

    async fn open_items(
        &self,
        items: Vec<Bytes>,
        verify_each: bool,
        reservation: &mut Reservation,
    ) -> Result<Opened, Refusal> {
        let compressed_size = self.compressed.as_ref().map_or(0, |sent| sent.body().len());
        let body_size = self.webhook.body().len() + compressed_size;
        let mut share = BatchShare::new(self.budget, reservation, body_size, &items)?;
        let mut batch = OpenedBatch::default();
        for body in items {
            // A small body can hold thousands of items.
            tokio::task::consume_budget().await;
            let item = self.webhook.item(body);
            if verify_each && let Err(refusal) = self.verify(&item).await {
                // An item that will pass later must not be overtaken by those after it.
                if !refusal.blames_sender() {
                    return Err(refusal);
                }
                batch.refusal.get_or_insert(refusal);
                continue;
            }
            let event = self.parse_item(&item)?;
            if event.is_ignored {
                batch.ignored += 1;
                continue;
            }
            let arrival = event.into_arrival(self.queue, &self.provider.key, &item)?;
            share.add(&arrival, item.body())?;
            batch.arrivals.push(arrival);
        }
        Ok(Opened::Batch(batch))
    }

    /// A genuine item is kept however odd it is. Refusing it would have the whole batch sent again,
    /// to be refused again.
    fn parse_item(&self, item: &Webhook) -> Result<ParsedEvent, WebhookError> {
        match self.provider.parser.parse(item) {
            Ok(event) => Ok(event.repaired()),
            Err(error) if error.cause == Cause::Unavailable => Err(error),
            Err(error) => {
                tracing::warn!(%error, "could not parse an item of a batch; its type is `unknown`");
                Ok(ParsedEvent::new(UNKNOWN_TYPE))
            }
        }
    }
}
