//! The `*_in` methods of the SQL stores, which write inside the user's transaction.

use crate::store::{HandlerSuccess, KeyCompletion, NewMessage, Receipt, StepSave};

/// A write that commits with the user's own rows.
///
/// It is exhaustive, so that a store that lacks a new one does not compile.
#[derive(Clone, Copy, Debug)]
pub enum TransactionWrite<'a> {
    /// The write of `complete_in`.
    Complete(&'a KeyCompletion),
    /// The write of `save_step_in`.
    SaveStep(&'a StepSave),
    /// The write of `mark_handled_in`.
    MarkHandled(&'a HandlerSuccess),
    /// The write of `enqueue_in`. A known id changes nothing, even a dead letter's.
    Enqueue(&'a NewMessage),
    /// The write of `first_seen_in`.
    Receipt(&'a Receipt),
}

/// Writes a store's five `*_in` methods and their documentation, inside an `impl` of the store.
///
/// The first line names the one method that the store supplies, and the type of the transaction
/// that all of them take. They are `async` if it is, and have its type parameter if it has one. The
/// five names follow, in this order. A comment on one is added to its documentation.
///
/// ```text
/// transaction_methods! {
///     async fn write_in<S: AsyncRead + AsyncWrite>(transaction: &mut Client<S>);
///
///     pub fn complete_in;
///     pub fn save_step_in;
///     pub fn mark_handled_in;
///     /// The commit wakes the relay.
///     pub fn enqueue_in;
///     pub fn first_seen_in;
/// }
/// ```
///
/// The supplied method takes `&self`, the transaction and a [`TransactionWrite`], and returns
/// `Result<bool, TransactionError>`: `false` if the message or the receipt was known. When it
/// refuses an owner's write, it must also see to it that the caller's rows cannot commit.
///
/// The calling crate must depend on `bytes`, `http`, `http-body` and `serde`.
#[doc(hidden)]
#[macro_export]
macro_rules! __transaction_methods {
    (async fn $($rest:tt)+) => {
        $crate::store::adapter::transaction_methods!([async] [.await] $($rest)+);
    };
    (fn $($rest:tt)+) => {
        $crate::store::adapter::transaction_methods!([] [] $($rest)+);
    };
    (
        [$($async:tt)?] [$($await:tt)*]
        $write:ident $(<$stream:ident: $bound:ident $(+ $bounds:ident)*>)?
        (transaction: $transaction:ty);

        $(#[$complete_doc:meta])* pub fn $complete:ident;
        $(#[$save_step_doc:meta])* pub fn $save_step:ident;
        $(#[$mark_handled_doc:meta])* pub fn $mark_handled:ident;
        $(#[$enqueue_doc:meta])* pub fn $enqueue:ident;
        $(#[$first_seen_doc:meta])* pub fn $first_seen:ident;
    ) => {
        /// Saves `response` under the request's key when `transaction` commits, and gives it back
        /// for the handler to return after the commit.
        ///
        /// A crash before the commit lets a retry run from a clean state, and a crash after it
        /// leads to a replay. Call it last before the commit: from here until the transaction
        /// ends, nobody can take the key over.
        ///
        $(#[$complete_doc])*
        ///
        /// # Errors
        /// `LeaseLost` if another attempt has the key, and `AlreadyRecorded` if this one has
        /// completed it. After either, the transaction's earlier writes cannot commit. `Unclaimed`
        /// if the request holds no claim, `Invalid` if the body is a stream or is too large to
        /// save, and `Store` if the statement fails.
        pub $($async)? fn $complete<$($stream: $bound $(+ $bounds)*,)? B>(
            &self,
            transaction: $transaction,
            idempotency: &$crate::Idempotency,
            response: ::http::Response<B>,
        ) -> Result<::http::Response<$crate::BufferedBody>, $crate::store::TransactionError>
        where
            B: ::http_body::Body<
                Data = ::bytes::Bytes,
                Error: Into<Box<dyn ::std::error::Error + Send + Sync>>,
            >,
        {
            let (response, completion) = idempotency.completion(response)?;
            let write = $crate::store::adapter::TransactionWrite::Complete(&completion);
            self.$write(transaction, write)$($await)*?;
            Ok(response)
        }

        /// Saves `value` as the result of `step` when `transaction` commits, and gives it back for
        /// the step to return. The step's rows are then written exactly once.
        ///
        /// Call it last before the commit, and commit within the step: from here until the
        /// transaction ends, nobody can take the key over, and the request's other steps wait to
        /// be saved. For a request that holds no claim, it writes nothing.
        ///
        $(#[$save_step_doc])*
        ///
        /// # Errors
        /// `LeaseLost` if another attempt has the key, and `AlreadyRecorded` if this one has
        /// completed it. After either, the transaction's earlier writes cannot commit.
        /// `AlreadyRecorded` also if the step's closure has ended, which leaves the rollback to
        /// you. `Store` if the statement fails.
        pub $($async)? fn $save_step<$($stream: $bound $(+ $bounds)*,)? T: ::serde::Serialize>(
            &self,
            transaction: $transaction,
            step: &$crate::Step,
            value: T,
        ) -> Result<T, $crate::store::TransactionError> {
            let Some(save) = step.prepare_save(&value)? else {
                return Ok(value);
            };
            let write = $crate::store::adapter::TransactionWrite::SaveStep(&save);
            self.$write(transaction, write)$($await)*?;
            Ok(value)
        }

        /// Records the running handler's success when `transaction` commits, so that no later try
        /// runs it for this message.
        ///
        /// Call it last before the commit: from here until the transaction ends, nobody can take
        /// the message over.
        ///
        $(#[$mark_handled_doc])*
        ///
        /// # Errors
        /// `LeaseLost` if another dispatcher has the message, and `AlreadyRecorded` if the
        /// handler's success is stored. After either, the transaction's earlier writes cannot
        /// commit. `Store` if the statement fails.
        pub $($async)? fn $mark_handled$(<$stream: $bound $(+ $bounds)*>)?(
            &self,
            transaction: $transaction,
            delivery: &$crate::queue::Delivery,
        ) -> Result<(), $crate::store::TransactionError> {
            let success = $crate::store::HandlerSuccess::of(delivery);
            let write = $crate::store::adapter::TransactionWrite::MarkHandled(&success);
            self.$write(transaction, write)$($await)*?;
            Ok(())
        }

        /// Puts `event` in the outbox when `transaction` commits, and returns its id. A known id
        /// changes nothing, even if it is a dead letter's.
        ///
        $(#[$enqueue_doc])*
        ///
        /// # Errors
        /// `Invalid` if the event cannot be stored, and `Store` if the statement fails.
        pub $($async)? fn $enqueue$(<$stream: $bound $(+ $bounds)*>)?(
            &self,
            transaction: $transaction,
            event: $crate::outbox::Event,
        ) -> Result<$crate::store::MessageId, $crate::store::TransactionError> {
            let message = event.into_message()?;
            let write = $crate::store::adapter::TransactionWrite::Enqueue(&message);
            self.$write(transaction, write)$($await)*?;
            Ok(message.id)
        }

        /// Says whether `consumer` sees `message_id` for the first time, and remembers it when
        /// `transaction` commits.
        ///
        /// While another open transaction has seen the id, this waits to learn whether that one
        /// commits.
        ///
        $(#[$first_seen_doc])*
        ///
        /// # Errors
        /// `Invalid` if the id cannot be stored, and `Store` if the statement fails.
        pub $($async)? fn $first_seen$(<$stream: $bound $(+ $bounds)*>)?(
            &self,
            transaction: $transaction,
            consumer: &$crate::outbox::Consumer,
            message_id: &str,
        ) -> Result<bool, $crate::store::TransactionError> {
            let receipt = consumer.receipt(message_id)?;
            let write = $crate::store::adapter::TransactionWrite::Receipt(&receipt);
            self.$write(transaction, write)$($await)*
        }
    };
}

#[doc(inline)]
pub use __transaction_methods as transaction_methods;
