//! Reading a keyed request's body, to fingerprint it and then hand it on.

use std::pin::Pin;

use bytes::Bytes;
use http::request;
use http_body::Body;
use http_body_util::BodyExt;

use super::admission::Admitted;
use super::grpc_pause::PauseLimited;
use crate::body::{
    BodyBudget, BoxError, BufferedBody, Delivery, Ending, ReadError, Received, Reservation,
    UploadLimits, drain, drain_started, read_start, read_whole,
};
use crate::guard::body::{GuardedBody, PartlyRead};
use crate::guard::grpc::Grpc;
use crate::guard::options::Settings;
use crate::guard::rejection::{Rejection, RejectionKind};

const GRPC_STREAM_ADVICE: &str = "The request did not end in time, and nothing was done. If the \
    call streams its request, the server must set `fingerprint_first_bytes(0)` on its route.";

pub(crate) struct Upload<B> {
    pub(crate) received: Received,
    /// The rest of a body of which only the start is fingerprinted.
    unread: Option<Unread<B>>,
}

struct Unread<B> {
    body: Pin<Box<B>>,
    /// The size that the whole body declared, or 0.
    declared: u64,
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static> Upload<B> {
    pub(crate) async fn read(
        head: &request::Parts,
        body: B,
        admitted: &Admitted,
        settings: &Settings,
        budget: &BodyBudget,
    ) -> Result<Self, Rejection> {
        let first_bytes = admitted.policy.fingerprint_first_bytes;
        let limits = UploadLimits {
            max_bytes: first_bytes.unwrap_or(settings.max_request_body),
            timeout: settings.upload_timeout,
            budget,
        };
        let upload = match (first_bytes, admitted.grpc, settings.grpc_pause_limit) {
            (Some(_), ..) => Box::pin(Self::read_start(head, body, limits)).await,
            (None, Some(Grpc::Native), Some(pause_limit)) => {
                let body = PauseLimited::new(body, pause_limit);
                Box::pin(read_whole(head, body, limits))
                    .await
                    .map(Self::whole)
            }
            (None, ..) => read_whole(head, body, limits).await.map(Self::whole),
        };
        upload.map_err(|error| rejection(error, admitted))
    }

    fn whole(received: Received) -> Self {
        let unread = None;
        Self { received, unread }
    }

    async fn read_start(
        head: &request::Parts,
        body: B,
        limits: UploadLimits<'_>,
    ) -> Result<Self, ReadError> {
        let declared = body.size_hint().lower();
        let mut body = Box::pin(body);
        let received = match limits.max_bytes {
            0 => Received {
                body: BufferedBody::default(),
                is_whole: false,
                reservation: Reservation::default(),
            },
            _ => read_start(head, body.as_mut(), limits).await?,
        };
        let unread = (!received.is_whole).then_some(Unread { body, declared });
        Ok(Self { received, unread })
    }

    /// The body for the handler, and the share of the budget to keep until that returns.
    /// `on_error` is called if the part that was not read breaks off.
    pub(crate) fn into_body(
        self,
        on_error: impl Fn() + Send + 'static,
    ) -> (GuardedBody<B>, Reservation) {
        let Received {
            body: head,
            reservation,
            ..
        } = self.received;
        let Some(unread) = self.unread else {
            return (GuardedBody::buffered(head), reservation);
        };
        let body = PartlyRead {
            missing: unread.declared.saturating_sub(head.data.len() as u64),
            head: Delivery::unwatched(head),
            reservation,
            ending: Ending::Unfinished,
            rest: unread.body,
        };
        let body = body.map_err(move |error| {
            on_error();
            error
        });
        (GuardedBody::boxed(body), Reservation::default())
    }

    /// Lets the client finish sending a body that no handler will read.
    pub(crate) async fn discard(self, head: &request::Parts) {
        let Some(mut unread) = self.unread else {
            return;
        };
        let is_untouched = self.received.body.data.is_empty();
        drop(self.received);
        if is_untouched {
            Box::pin(drain(head, unread.body.as_mut())).await;
        } else {
            Box::pin(drain_started(head, unread.body.as_mut())).await;
        }
    }
}

fn rejection(error: ReadError, admitted: &Admitted) -> Rejection {
    let rejection = Rejection::new(match error {
        ReadError::TooLarge => RejectionKind::BodyTooLarge,
        ReadError::TimedOut => RejectionKind::SlowUpload,
        ReadError::Broken => RejectionKind::BrokenUpload,
        ReadError::Undecodable => RejectionKind::UndecodableBody,
        ReadError::NoRoom => RejectionKind::Overloaded,
    });
    if error == ReadError::TimedOut && admitted.grpc.is_some() {
        return rejection.saying(GRPC_STREAM_ADVICE);
    }
    rejection
}
