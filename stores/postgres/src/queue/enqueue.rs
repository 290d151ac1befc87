//! The batched call that stores messages.

use std::sync::Arc;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{EnqueueOutcome, NewMessage};
use tokio_postgres::Row;
use tokio_postgres::types::Type;

use crate::batch::Call;
use crate::connection::Database;
use crate::error::Failure;
use crate::values::{TypedValues, Uuid, array};

impl Call for Arc<NewMessage> {
    type Reply = EnqueueOutcome;

    async fn send(database: &Database, messages: &[Self]) -> Result<Vec<Row>, Failure> {
        let parameters: &TypedValues = &[
            (
                &array(messages, |message| Uuid(*message.id.as_bytes())),
                Type::UUID_ARRAY,
            ),
            (&array(messages, |message| &message.queue), Type::TEXT_ARRAY),
            (
                &array(messages, |message| {
                    message.lane.map(|lane| Uuid(*lane.as_bytes()))
                }),
                Type::UUID_ARRAY,
            ),
            (
                &array(messages, |message| &message.labels.provider),
                Type::TEXT_ARRAY,
            ),
            (
                &array(messages, |message| &message.labels.event_type),
                Type::TEXT_ARRAY,
            ),
            (
                &array(messages, |message| &message.labels.event_id),
                Type::TEXT_ARRAY,
            ),
            (
                &array(messages, |message| &message.labels.tenant),
                Type::TEXT_ARRAY,
            ),
            (
                &array(messages, |message| &message.labels.entity),
                Type::TEXT_ARRAY,
            ),
            (
                &array(messages, |message| &message.headers[..]),
                Type::BYTEA_ARRAY,
            ),
            (
                &array(messages, |message| &message.payload[..]),
                Type::BYTEA_ARRAY,
            ),
        ];
        database
            .attempt(named_sql!("statements.sql", "enqueue"), parameters)
            .await
    }

    fn reply(outcome: &str, _: &Row) -> Option<EnqueueOutcome> {
        Some(match outcome {
            "stored" => EnqueueOutcome::Stored,
            "duplicate" => EnqueueOutcome::Duplicate,
            "revived" => EnqueueOutcome::Revived,
            _ => return None,
        })
    }

    fn row(&self) -> Option<[u8; 16]> {
        Some(*self.id.as_bytes())
    }

    fn size(&self) -> usize {
        self.headers.len() + self.payload.len()
    }
}
