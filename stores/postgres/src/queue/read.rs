//! Reading messages.

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{
    Labels, MessageFilter, MessagePage, MessageState, Progress, StoreError, StoreErrorKind,
    StoredMessage, Tally,
};
use tokio_postgres::Row;
use tokio_postgres::types::{FromSql, Type};

use crate::batch::unreadable;
use crate::connection::Database;
use crate::schema::FORMAT;
use crate::text;
use crate::values::{TypedValues, Uuid, bigint, bytes, column, only, span};

/// The most messages that one page's search looks at, so that a filter that matches nothing ends in
/// time.
const SEARCH_WINDOW: i64 = 20_000;

const STATES: [(MessageState, &str); 4] = [
    (MessageState::Pending, "pending"),
    (MessageState::Running, "running"),
    (MessageState::Processed, "processed"),
    (MessageState::Dead, "dead"),
];

pub(super) fn state_name(state: MessageState) -> Result<&'static str, StoreError> {
    let name = STATES
        .iter()
        .find(|(known, _)| *known == state)
        .map(|(_, name)| *name);
    name.ok_or_else(|| {
        StoreError::new(
            StoreErrorKind::Rejected,
            format!("this store does not know {state:?}"),
        )
    })
}

/// Decodes a row with the columns of the view `message_states`.
pub(super) fn message(row: &Row) -> Result<StoredMessage, StoreError> {
    let state: &str = column(row, 12)?;
    if column::<i16>(row, 3)? != FORMAT {
        return Err(unreadable());
    }
    let Some((state, _)) = STATES.iter().find(|(_, name)| *name == state) else {
        return Err(unreadable());
    };
    let Uuid(id) = column(row, 0)?;
    let sequence = unsigned::<i64, _>(row, 1)?;
    let mut labels = Labels::new(
        column(row, 5)?,
        column(row, 6)?,
        column(row, 7)?,
        column(row, 8)?,
        column(row, 9)?,
    );
    text::restore_labels(&mut labels);
    let mut message = StoredMessage::new(id.into(), sequence, *state, labels, column(row, 2)?);
    message.headers = bytes(row, 10)?;
    message.payload = bytes(row, 11)?;
    message.progress = Progress::new(unsigned::<i32, _>(row, 13)?, bytes(row, 15)?);
    message.recoveries = unsigned::<i32, _>(row, 14)?;
    message.committed = column::<Option<_>>(row, 16)?.unwrap_or_default();
    message.committed.iter_mut().for_each(text::restore);
    message.retry_at = column(row, 17)?;
    Ok(message)
}

fn unsigned<'a, Signed: FromSql<'a>, T: TryFrom<Signed>>(
    row: &'a Row,
    index: usize,
) -> Result<T, StoreError> {
    column::<Signed>(row, index)?
        .try_into()
        .map_err(|_| unreadable())
}

pub(super) async fn count(
    database: &Database,
    queue: &str,
    state: MessageState,
) -> Result<Tally, StoreError> {
    let parameters: &TypedValues = &[(&queue, Type::TEXT), (&state_name(state)?, Type::TEXT)];
    let rows = database
        .read(named_sql!("statements.sql", "count"), parameters)
        .await?;
    let row = only(&rows)?;
    Ok(Tally::new(
        unsigned::<i64, _>(row, 0)?,
        column::<Option<f64>>(row, 1)?.map(span),
    ))
}

pub(super) async fn list(
    database: &Database,
    queue: &str,
    entity: Option<String>,
    filter: &MessageFilter,
) -> Result<MessagePage, StoreError> {
    let texts = [
        &filter.provider,
        &filter.event_type,
        &filter.tenant,
        &filter.event_id,
        &entity,
    ];
    if texts
        .into_iter()
        .flatten()
        .any(|text| !Labels::can_hold(text))
    {
        return Ok(MessagePage::new(Vec::new(), None));
    }
    let provider = text::stored_if_any(database, &filter.provider).await?;
    let event_type = text::stored_if_any(database, &filter.event_type).await?;
    let tenant = text::stored_if_any(database, &filter.tenant).await?;
    let event_id = text::stored_if_any(database, &filter.event_id).await?;
    let entity = text::stored_if_any(database, &entity).await?;
    let parameters: &TypedValues = &[
        (&queue, Type::TEXT),
        (&filter.state.map(state_name).transpose()?, Type::TEXT),
        (&provider, Type::TEXT),
        (&event_type, Type::TEXT),
        (&tenant, Type::TEXT),
        (&event_id, Type::TEXT),
        (&filter.before.map_or(i64::MAX, bigint), Type::INT8),
        (&bigint(filter.limit.saturating_add(1)), Type::INT8),
        (&SEARCH_WINDOW, Type::INT8),
        (&entity, Type::TEXT),
    ];
    let mut messages = Vec::new();
    let mut stopped_at = None;
    for row in database
        .read(named_sql!("statements.sql", "list"), parameters)
        .await?
    {
        if column(&row, 18)? {
            messages.push(message(&row)?);
        }
        if column(&row, 19)? {
            stopped_at = Some(unsigned::<i64, _>(&row, 1)?);
        }
    }
    let mut page = MessagePage::from_overfetch(messages, filter.limit);
    page.next = page.next.or(stopped_at);
    Ok(page)
}
