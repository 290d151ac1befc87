//! How far a request for a change goes: all the way, to a preview, or on from one.

use serde_json::{Map, Value};

use crate::admin::change::MessageAction;
use crate::admin::confirmation;
use crate::admin::failure::Failure;
use crate::admin::filters::Filters;
use crate::admin::query::Params;
use crate::queue::{MessageId, Preview};

pub(super) enum Stage {
    /// Changes what is there now.
    Act,
    Preview,
    Confirm(Preview),
}

impl Stage {
    /// A confirmation says in its URL that it is one. So an earlier release, which reads no body,
    /// refuses it and does not take everything.
    pub(super) fn take_from(
        params: &mut Params,
        body: &[u8],
        action: MessageAction,
        message: Option<MessageId>,
    ) -> Result<Self, Failure> {
        let members: Map<String, Value> = serde_json::from_slice(body).unwrap_or_default();
        if params.take_flag("confirm")? {
            params.refuse_all("cannot come with `confirm`, since the preview decides")?;
            let text = take_preview(members, action)?;
            return confirmation::decode(&text, action, message).map(Self::Confirm);
        }
        if members.contains_key("preview") {
            let problem = "must be true when the body has a preview";
            return Err(Failure::parameter("confirm", problem));
        }
        // Ignoring a filter or a `dryRun` would take more than was meant.
        let mut names = Filters::names().chain(["confirm", "dryRun", "rerun"]);
        if let Some(name) = names.find(|&name| members.contains_key(name)) {
            let problem = "must be in the query string, and not in the body";
            return Err(Failure::parameter(name, problem));
        }
        if params.take_flag("preview")? {
            return Ok(Self::Preview);
        }
        Ok(Self::Act)
    }
}

/// The body may be the preview's whole answer.
fn take_preview(mut members: Map<String, Value>, action: MessageAction) -> Result<String, Failure> {
    members.remove(action.counted_as());
    members.remove("skipped");
    let mut body = Params::from_members(members)?;
    let text = body.take("preview")?;
    body.finish()?;
    text.ok_or_else(|| Failure::parameter("preview", "must be a member of the JSON body"))
}
