//! A message on its way to the store, with the place that the second release gave its event.

use crate::inbox::request::{Found, Webhook};
use crate::store::{Labels, MessageId, NewMessage};

/// What the second release's rules find in an event, where a preset's rules have changed since.
#[derive(Default)]
pub(in crate::inbox) struct EarlierLabels {
    pub(in crate::inbox) event_id: Option<Found>,
    /// Empty text stands for no tenant.
    pub(in crate::inbox) tenant: Option<Found>,
    pub(in crate::inbox) usage: EarlierUse,
}

/// What is done with an earlier message id.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::inbox) enum EarlierUse {
    /// The first event that has it is stored under it, where the second release finds it too. Every
    /// delivery of one event must give the same earlier id.
    #[default]
    Share,
    /// It is only looked up.
    Read,
}

/// An event that is ready to be stored.
pub(in crate::inbox) struct Arrival {
    /// It has the id that its own labels give.
    pub(in crate::inbox) message: NewMessage,
    /// Absent if the second release gave it the same id.
    pub(in crate::inbox) earlier: Option<Box<EarlierPlace>>,
}

/// Where the second release stores an event, and perhaps other events too.
pub(in crate::inbox) struct EarlierPlace {
    pub(in crate::inbox) id: MessageId,
    /// Those that the second release stores with it.
    pub(in crate::inbox) labels: Labels,
    pub(in crate::inbox) usage: EarlierUse,
    /// The request without its body, to parse a stored payload in its place.
    pub(in crate::inbox) request: Webhook,
}

impl Arrival {
    /// A copy of the message that is stored under `id`.
    pub(in crate::inbox) fn message_under(&self, id: MessageId) -> NewMessage {
        let mut message = self.message.clone();
        message.id = id;
        message
    }
}
