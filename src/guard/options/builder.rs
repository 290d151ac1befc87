//! Configuring a layer.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderName, Method, Response, request};

use super::key_prefix::KeyPrefix;
use super::route::{RouteOptions, route_setters};
use super::routes::Routes;
use super::settings::{KeyValidator, Renderer, RequestFilter, Settings};
use crate::ConfigError;
use crate::guard::rejection::Rejection;
use crate::store::{Cleanup, KeyStore};

/// The options of an [`IdempotencyLayer`](crate::IdempotencyLayer).
///
/// ```
/// use std::time::Duration;
///
/// use http::Method;
/// use idempotency_guard::{IdempotencyLayer, MemoryStore, RouteOptions};
///
/// let guard = IdempotencyLayer::builder(MemoryStore::new())
///     .response_ttl(Duration::from_secs(3 * 24 * 60 * 60))
///     .route(Method::POST, "/payments", RouteOptions::new().require_key())
///     .build()?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct IdempotencyLayerBuilder {
    store: Arc<dyn KeyStore>,
    settings: Settings,
    key_prefix: String,
    methods: Vec<Method>,
    defaults: RouteOptions,
    routes: Vec<(Method, String, RouteOptions)>,
}

impl IdempotencyLayerBuilder {
    pub(crate) fn new(store: Arc<dyn KeyStore>) -> Self {
        Self {
            store,
            settings: Settings::default(),
            key_prefix: String::new(),
            methods: vec![Method::POST, Method::PUT, Method::PATCH],
            defaults: RouteOptions::new(),
            routes: Vec::new(),
        }
    }

    /// Gives one route its own options, and guards it even if its method is not among
    /// [`methods`](Self::methods).
    ///
    /// `pattern` is written as for axum (`/orders/{id}`, `/files/{*path}`) and is matched against
    /// the full path, with any `nest` prefix.
    pub fn route(
        mut self,
        method: Method,
        pattern: impl Into<String>,
        options: RouteOptions,
    ) -> Self {
        self.routes.push((method, pattern.into(), options));
        self
    }

    route_setters!(defaults);

    /// The methods guarded on unmarked routes. Default: POST, PUT and PATCH. With none, only marked
    /// routes are.
    pub fn methods(mut self, methods: impl IntoIterator<Item = Method>) -> Self {
        self.methods = methods.into_iter().collect();
        self
    }

    /// Whether the layer does anything. Default: `true`. While it is off, retries run the handler
    /// again.
    pub fn enabled(mut self, enabled: bool) -> Self {
        self.settings.enabled = enabled;
        self
    }

    /// Guards only the requests for which `filter` is true. Default: all. The others pass
    /// untouched.
    pub fn filter<F: Fn(&request::Parts) -> bool + Send + Sync + 'static>(
        mut self,
        filter: F,
    ) -> Self {
        self.settings.filter = Some(RequestFilter::new::<F>(Arc::new(filter)));
        self
    }

    /// The request header that holds the key. Default: `Idempotency-Key`.
    pub fn key_header(mut self, name: HeaderName) -> Self {
        self.settings.key_header = name;
        self
    }

    /// The response header that is `true` on a replay. Default: `X-Idempotent-Replayed`.
    pub fn replay_header(mut self, name: HeaderName) -> Self {
        self.settings.replay_header = name;
        self
    }

    /// Separates services or environments that share a store: up to 128 printable ASCII characters.
    /// Default: none.
    ///
    /// Changing it makes every stored key new, and changes every downstream key. See also
    /// [`KeyPrefix`].
    pub fn key_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.key_prefix = prefix.into();
        self
    }

    /// Answers 400 to a well-formed key for which `validator` is false. Default: all are accepted.
    pub fn key_validator<F: Fn(&str) -> bool + Send + Sync + 'static>(
        mut self,
        validator: F,
    ) -> Self {
        self.settings.key_validator = Some(KeyValidator::new::<F>(Arc::new(validator)));
        self
    }

    /// Whether the caller's credentials join the fingerprint on routes without a
    /// [`scope`](Self::scope). Default: `true`.
    ///
    /// They are `Authorization`, the usual API-key headers and the usual session cookies. Without
    /// them, whoever repeats another caller's key and request gets that caller's response.
    pub fn fingerprint_authorization(mut self, included: bool) -> Self {
        self.settings.fingerprint_authorization = included;
        self
    }

    /// Headers that identify the caller, besides the usual ones. They count as `Authorization`
    /// does.
    pub fn credential_headers(mut self, names: impl IntoIterator<Item = HeaderName>) -> Self {
        self.settings.credential_headers.extend(names);
        self
    }

    /// Cookies that identify the caller, besides the usual ones. They count as `Authorization`
    /// does.
    pub fn credential_cookies(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.settings
            .credential_cookies
            .extend(names.into_iter().map(Into::into));
        self
    }

    /// The largest body of a keyed request, which is held in memory. Default: 10 MiB. A larger one
    /// gets 413.
    pub fn max_request_body(mut self, bytes: usize) -> Self {
        self.settings.max_request_body = bytes;
        self
    }

    /// The largest response body that is stored. Default: 1 MiB. A larger one is sent once, and
    /// retries get 410.
    pub fn max_response_body(mut self, bytes: usize) -> Self {
        self.settings.max_response_body = bytes;
        self
    }

    /// How many bytes of bodies the layer holds for all requests together. Default: 256 MiB, or
    /// twice the largest body allowed if that is more.
    ///
    /// When it is spent, clients that have stopped sending or reading are cut off. If that makes no
    /// room, large uploads and large replays get 503, and responses that are being recorded wait.
    /// Bodies of up to 8 KiB always pass.
    pub fn max_buffered_bytes(mut self, bytes: usize) -> Self {
        self.settings.max_buffered_bytes = Some(bytes);
        self
    }

    /// How many [steps](crate::Steps) one request may have. Default: 100. One more gives an error,
    /// and does not run.
    pub fn max_steps(mut self, steps: usize) -> Self {
        self.settings.max_steps = steps;
        self
    }

    /// The largest result of a [step](crate::Steps), once encoded. Default: 64 KiB. A step with a
    /// larger one gives an error on this and every later attempt, and does not run again.
    pub fn max_step_result(mut self, bytes: usize) -> Self {
        self.settings.max_step_result = bytes;
        self
    }

    /// How long a claim is renewed, and how long a failed save is retried. Default: 10 minutes.
    ///
    /// A handler that runs longer is not stopped, but a retry may then take over.
    pub fn max_run_time(mut self, time: Duration) -> Self {
        self.settings.max_run_time = time;
        self
    }

    /// How many duplicates may wait in this process, each holding its body. Default: 10,000. More
    /// get 409 at once.
    pub fn max_waiters(mut self, waiters: usize) -> Self {
        self.settings.max_waiters = waiters;
        self
    }

    /// How many handlers one scope may have running in this process. Default: no limit. More get
    /// 429; replays and waiting duplicates do not count.
    pub fn max_claims_per_scope(mut self, claims: usize) -> Self {
        self.settings.max_claims_per_scope = Some(claims);
        self
    }

    /// How long a keyed request may take to send its body. Default: 60 s. A slower one gets 408.
    ///
    /// With [`fingerprint_first_bytes`](Self::fingerprint_first_bytes) it covers only those bytes.
    /// Unless it is set, a gRPC call may also pause for at most 5 s between messages, since a
    /// stream that waits for an answer never ends.
    pub fn upload_timeout(mut self, timeout: Duration) -> Self {
        self.settings.upload_timeout = timeout;
        self.settings.grpc_pause_limit = None;
        self
    }

    /// How long the layer waits for one store call. Default: 5 s. A claim that takes longer gets
    /// 503.
    pub fn store_timeout(mut self, timeout: Duration) -> Self {
        self.settings.store_timeout = timeout;
        self
    }

    /// Whether the handler runs unguarded while the store is down, slow or full. Default: `false`,
    /// which answers 503.
    ///
    /// Failing open lets a retry run the handler twice.
    pub fn fail_open(mut self, open: bool) -> Self {
        self.settings.fail_open = open;
        self
    }

    /// Response headers to leave out of replays, besides the hop-by-hop ones, `Set-Cookie`,
    /// `WWW-Authenticate`, `Alt-Svc`, `Server` and `Date`. `Content-Encoding` always stays.
    pub fn deny_headers(mut self, names: impl IntoIterator<Item = HeaderName>) -> Self {
        self.settings.headers.denied.extend(names);
        self
    }

    /// The only response headers to replay, besides `Content-Encoding` and gRPC's own. It replaces
    /// every deny list, so a `Set-Cookie` named here is stored.
    pub fn allow_headers(mut self, names: impl IntoIterator<Item = HeaderName>) -> Self {
        self.settings
            .headers
            .allowed
            .get_or_insert_default()
            .extend(names);
        self
    }

    /// Writes the layer's own error responses, status included. Default:
    /// `application/problem+json`.
    ///
    /// The layer adds `Retry-After` and the headers of a 410, unless the response has them. A gRPC
    /// call gets the layer's own gRPC status, unless the response has a `grpc-status`.
    /// [`Rejection::to_stripe_response`] is a ready renderer.
    pub fn render_errors<F, B>(mut self, renderer: F) -> Self
    where
        F: Fn(&Rejection) -> Response<B> + Send + Sync + 'static,
        B: Into<Bytes>,
    {
        let render = move |rejection: &Rejection| renderer(rejection).map(Into::into);
        self.settings.renderer = Some(Renderer::new::<F>(Arc::new(render)));
        self
    }

    /// How expired keys are deleted. Default: every 5 minutes, in up to 100 batches of 1,000.
    pub fn cleanup(mut self, cleanup: Cleanup) -> Self {
        self.settings.cleanup = cleanup;
        self
    }

    pub(crate) fn check(mut self) -> Result<(Arc<dyn KeyStore>, Settings, Routes), ConfigError> {
        self.settings.key_prefix = KeyPrefix::new(&self.key_prefix)?;
        self.settings.validate()?;
        let routes = Routes::new(self.methods, &self.defaults, &self.routes, &self.settings)?;
        Ok((self.store, self.settings, routes))
    }
}

impl fmt::Debug for IdempotencyLayerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IdempotencyLayerBuilder")
            .field("settings", &self.settings)
            .field("defaults", &self.defaults)
            .field("routes", &self.routes)
            .finish_non_exhaustive()
    }
}
