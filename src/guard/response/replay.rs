//! Turning a saved record back into a response.

use bytes::Bytes;
use http::header::{MaxSizeReached, TRAILER};
use http::{HeaderMap, HeaderValue, Response};

use crate::body::{BodyBudget, BufferedBody, copy_if_small, is_counted};
use crate::guard::body::GuardedBody;
use crate::guard::options::Settings;
use crate::guard::rejection::{Rejection, RejectionKind};
use crate::meter;
use crate::store::record::{self, Saved};

pub(crate) fn replay<R>(
    record: Bytes,
    settings: &Settings,
    budget: &BodyBudget,
) -> Result<Response<GuardedBody<R>>, Rejection> {
    let record_is_counted = is_counted(record.len());
    let saved = record::decode(record).map_err(|error| {
        tracing::error!(%error, "could not replay the response");
        Rejection::new(RejectionKind::StoreUnavailable)
    })?;
    let Saved::Whole {
        status,
        mut headers,
        mut trailers,
        mut body,
    } = saved
    else {
        return Err(Rejection::not_replayable(saved.status()));
    };
    if record_is_counted {
        copy_values(&mut headers);
        copy_values(&mut trailers);
        body = copy_if_small(body);
    }
    mark_as_replay(&mut headers, &trailers, settings)
        .map_err(|_| Rejection::not_replayable(status))?;
    meter::counter!("idempotency.replays.total").increment(1);
    tracing::debug!(status = status.as_u16(), "replayed the response");

    let body = BufferedBody {
        data: body,
        trailers: (!trailers.is_empty()).then(|| Box::new(trailers)),
    };
    let mut response = Response::new(GuardedBody::counted(body, budget));
    *response.status_mut() = status;
    *response.headers_mut() = headers;
    Ok(response)
}

/// Each value is a view of the record, and HTTP/2 keeps values for as long as the connection lasts.
fn copy_values(fields: &mut HeaderMap) {
    for value in fields.values_mut() {
        if let Ok(copy) = HeaderValue::from_bytes(value.as_bytes()) {
            *value = copy;
        }
    }
}

fn mark_as_replay(
    headers: &mut HeaderMap,
    trailers: &HeaderMap,
    settings: &Settings,
) -> Result<(), MaxSizeReached> {
    let replayed = HeaderValue::from_static("true");
    headers.try_insert(settings.replay_header.clone(), replayed)?;
    if trailers.is_empty() {
        return Ok(());
    }
    // Over HTTP/1.1, hyper sends only the trailers that are announced.
    headers.remove(TRAILER);
    for name in trailers.keys() {
        headers.try_append(TRAILER, name.clone().into())?;
    }
    Ok(())
}
