//! Watching a response for its outcome.

use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, response};

use super::end_message::{self, EndMessage};
use super::framing::{Base64Stream, EndFinder, Found};
use super::status::{GRPC_STATUS, Outcome};
use crate::body::{BufferedBody, Ending};
use crate::guard::grpc::{Grpc, is_connect_stream};

/// How much base64 is decoded at a time.
const TEXT_PIECE: usize = 8 << 10;

/// Is shown each part of a response in turn, and keeps only what its outcome needs.
pub(crate) struct OutcomeReader {
    /// `None` if the outcome is in real trailers.
    in_body: Option<InBody>,
    found: Option<Outcome>,
}

struct InBody {
    format: EndMessage,
    base64: Option<Base64Stream>,
    finder: EndFinder,
}

impl OutcomeReader {
    /// A reader for the response with this head, unless the head says all. `grpc` is the request's
    /// form, which the response need not share.
    pub(crate) fn for_response(head: &response::Parts, grpc: Option<Grpc>) -> Option<Box<Self>> {
        let headers = &head.headers;
        if !head.status.is_success() {
            return None;
        }
        let in_body = match grpc.map(|asked| Grpc::of(headers).unwrap_or(asked)) {
            Some(_) if headers.contains_key(GRPC_STATUS) => return None,
            Some(Grpc::Native) => None,
            Some(Grpc::Web) => Some(InBody::new(EndMessage::Web, None)),
            Some(Grpc::WebText) => Some(InBody::new(EndMessage::Web, Some(Default::default()))),
            None if headers.get(CONTENT_TYPE).is_some_and(is_connect_stream) => {
                Some(InBody::new(EndMessage::Connect, None))
            }
            None => return None,
        };
        let found = (in_body.is_some() && is_compressed(headers))
            .then(|| unread("it was compressed by a layer inside this one"));
        Some(Box::new(Self { in_body, found }))
    }

    /// Takes the next part of the body, after which reading stopped with `ending`.
    pub(crate) fn read(&mut self, part: &BufferedBody, ending: &Ending) {
        if self.found.is_none()
            && let Some(in_body) = &mut self.in_body
        {
            self.found = in_body.read(&part.data);
        }
        if self.found.is_some() {
            return;
        }
        self.found = match (&part.trailers, ending) {
            (Some(trailers), _) => Some(Outcome::Trailers(HeaderMap::clone(trailers))),
            (None, Ending::Complete | Ending::Failed(_)) => Some(Outcome::Missing),
            (None, Ending::Unfinished) => None,
        };
    }

    pub(crate) fn wants_more(&self) -> bool {
        self.found.is_none()
    }

    pub(crate) fn finish(self) -> Outcome {
        self.found.unwrap_or(Outcome::Unread)
    }
}

impl InBody {
    fn new(format: EndMessage, base64: Option<Base64Stream>) -> Self {
        Self {
            format,
            base64,
            finder: EndFinder::new(format.flag(), end_message::MAX_SIZE),
        }
    }

    fn read(&mut self, data: &[u8]) -> Option<Outcome> {
        let found = match &mut self.base64 {
            None => self.finder.read(data)?,
            Some(base64) => data
                .chunks(TEXT_PIECE)
                .find_map(|text| self.finder.read(&base64.decode(text)))?,
        };
        let trailers = match found {
            Found::End { flags, message } => self.format.read(flags, message),
            Found::TooLarge => Err("its last message is too large"),
        };
        Some(trailers.map_or_else(unread, Outcome::Trailers))
    }
}

fn is_compressed(headers: &HeaderMap) -> bool {
    let mut encodings = headers.get_all(CONTENT_ENCODING).iter();
    encodings.any(|encoding| !encoding.as_bytes().eq_ignore_ascii_case(b"identity"))
}

fn unread(reason: &'static str) -> Outcome {
    tracing::warn!(
        reason,
        "cannot read the call's status, so it will not run again even if it failed"
    );
    Outcome::Unread
}
