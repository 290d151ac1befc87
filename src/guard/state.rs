//! The state that all clones of one layer share.

use std::sync::Arc;

use bytes::Bytes;
use http::Response;

use super::body::GuardedBody;
use super::claim::{ClaimLimits, Claims};
use super::options::{Routes, Settings};
use super::rejection::{Rejection, RejectionKind};
use super::request::Admitted;
use super::response::{reject, replay};
use crate::ConfigError;
use crate::body::BodyBudget;
use crate::store::{KeyStore, RecordKind, StoreKey, Sweeper};

pub(super) struct Guard {
    pub(super) settings: Settings,
    pub(super) routes: Routes,
    pub(super) claims: Arc<Claims>,
    pub(super) sweeper: Sweeper,
}

impl Guard {
    pub(super) fn new(
        store: Arc<dyn KeyStore>,
        settings: Settings,
        routes: Routes,
    ) -> Result<Self, ConfigError> {
        let largest_body = settings.max_request_body.max(settings.max_response_body);
        let budget = BodyBudget::new(settings.max_buffered_bytes, largest_body)?;
        let limits = ClaimLimits {
            store_timeout: settings.store_timeout,
            max_run_time: settings.max_run_time,
            shortest_claim_ttl: routes.shortest_claim_ttl(),
            max_waiters: settings.max_waiters,
            max_claims_per_scope: settings.max_claims_per_scope,
        };
        Ok(Self {
            claims: Arc::new(Claims::new(store.clone(), budget, limits)),
            sweeper: Sweeper::new(store, RecordKind::Keys, settings.cleanup),
            settings,
            routes,
        })
    }

    /// The first release took `K, K` for a key of its own. While it has a record under that, it
    /// stays one.
    pub(super) async fn adopt_folded_key(
        &self,
        admitted: &mut Admitted,
        key: &mut StoreKey,
    ) -> Result<(), Rejection> {
        let Some(folded) = admitted.folded_key.take() else {
            return Ok(());
        };
        let stored_as = StoreKey::new(key.prefix(), admitted.scope.as_deref(), &folded);
        match self.claims.store.lookup(&stored_as).await {
            Ok(None) => {}
            Ok(Some(_)) => {
                admitted.key = folded;
                *key = stored_as;
            }
            Err(error) if self.settings.fail_open && error.is_outage() => {}
            Err(error) => {
                tracing::error!(%error, "could not look up the key");
                return Err(Rejection::new(RejectionKind::StoreUnavailable));
            }
        }
        Ok(())
    }

    pub(super) fn replay<R>(&self, record: Bytes) -> Result<Response<GuardedBody<R>>, Rejection> {
        replay(record, &self.settings, &self.claims.budget)
    }

    pub(super) fn refuse<R>(
        &self,
        admitted: &Admitted,
        rejection: Rejection,
    ) -> Response<GuardedBody<R>> {
        let rejection = rejection.for_key(&admitted.key).for_call(admitted.grpc);
        reject(&rejection, &self.settings)
    }
}
