//! The layer, and the operations on its keys. This folder may import the rest of the guard.

pub(super) mod keys;

use std::fmt;
use std::sync::Arc;

use tower_layer::Layer;

use super::claim::ShutdownHandle;
use super::options::IdempotencyLayerBuilder;
use super::service::IdempotencyService;
use super::state::Guard;
use crate::ConfigError;
use crate::store::{KeyRecord, KeyStore, StoreError};

/// Runs each keyed request once, and replays its response to retries.
///
/// ```
/// use axum::{Router, routing::post};
/// use idempotency_guard::{IdempotencyLayer, MemoryStore};
///
/// let app: Router = Router::new()
///     .route("/payments", post(async || "charged"))
///     .layer(IdempotencyLayer::new(MemoryStore::new()));
/// ```
///
/// Clones share their state. Keep one for [`health`](Self::health), [`lookup`](Self::lookup) and
/// the like.
#[derive(Clone)]
pub struct IdempotencyLayer {
    pub(super) guard: Arc<Guard>,
}

impl IdempotencyLayer {
    /// A layer with the default options.
    pub fn new(store: impl KeyStore) -> Self {
        Self::builder(store)
            .build()
            .expect("the default options are valid")
    }

    /// Starts from the default options.
    pub fn builder(store: impl KeyStore) -> IdempotencyLayerBuilder {
        IdempotencyLayerBuilder::new(Arc::new(store))
    }

    /// A handle that waits for the work which outlives its connection.
    pub fn shutdown_handle(&self) -> ShutdownHandle {
        ShutdownHandle(self.guard.claims.work.clone())
    }

    /// Checks that the store can be used.
    ///
    /// # Errors
    /// If it is down, slow or has the wrong schema.
    pub async fn health(&self) -> Result<(), StoreError> {
        self.guard.claims.store.health().await
    }

    /// Reads what is stored under a caller's key and the layer's prefix. The key may be written as
    /// its client sent it, in quotes or among spaces.
    ///
    /// For a key under a per-request prefix, give a [`StoreKey`](crate::store::StoreKey) to the
    /// store itself.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn lookup(
        &self,
        scope: Option<&str>,
        key: &str,
    ) -> Result<Option<KeyRecord>, StoreError> {
        self.store()
            .lookup(&self.store_key(scope, key).await?)
            .await
    }

    /// Deletes a caller's key, so that its next request runs the handler. Returns whether it was
    /// stored.
    ///
    /// It deletes the key in any state, and a handler that is still running saves its response all
    /// the same. [`forget_if_unchanged`](Self::forget_if_unchanged) deletes only what was shown.
    ///
    /// # Errors
    /// If the store fails. The key may be gone all the same, so look it up first: a repeat could
    /// delete a retry's claim.
    pub async fn forget(&self, scope: Option<&str>, key: &str) -> Result<bool, StoreError> {
        self.store()
            .forget(&self.store_key(scope, key).await?)
            .await
    }

    /// Deletes expired keys now, within the [`cleanup`](IdempotencyLayerBuilder::cleanup) limits,
    /// and returns how many.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn purge(&self) -> Result<usize, StoreError> {
        self.guard.sweeper.sweep().await
    }
}

impl IdempotencyLayerBuilder {
    /// Checks the options and makes the layer.
    ///
    /// # Errors
    /// If a setting is zero, malformed or at odds with another. The error names it.
    pub fn build(self) -> Result<IdempotencyLayer, ConfigError> {
        let (store, settings, routes) = self.check()?;
        let guard = Arc::new(Guard::new(store, settings, routes)?);
        Ok(IdempotencyLayer { guard })
    }
}

impl<S> Layer<S> for IdempotencyLayer {
    type Service = IdempotencyService<S>;

    fn layer(&self, inner: S) -> IdempotencyService<S> {
        IdempotencyService {
            inner,
            guard: self.guard.clone(),
        }
    }
}

impl fmt::Debug for IdempotencyLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IdempotencyLayer")
            .field("settings", &self.guard.settings)
            .finish_non_exhaustive()
    }
}
