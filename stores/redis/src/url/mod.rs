//! Turns a URL into a target. No error quotes the URL, which may hold a password.
//!
//! It may import `connection`.

mod parameters;
mod parts;
#[cfg(test)]
mod tests;

use idempotency_guard::ConfigError;
use idempotency_guard::store::PasswordSource;
use parameters::Parameters;
use parts::{Deployment, Parts, decode, invalid, malformed};
use redis::{ConnectionInfo, RedisConnectionInfo};

use crate::connection::{Cluster, Roots, Sentinels, Server, Target};

/// The builder's options that bear on connecting.
#[derive(Default)]
pub(crate) struct ConnectOptions {
    pub(crate) root_certificate: Option<Vec<u8>>,
    pub(crate) skip_certificate_check: bool,
    pub(crate) password_source: Option<PasswordSource>,
}

pub(crate) fn parse(url: &str, options: ConnectOptions) -> Result<Target, ConfigError> {
    let parts = Parts::split(url)?;
    let parameters = Parameters::parse(&parts)?;
    let tls = Tls::choose(&parts, &parameters, &options)?;
    let login = login(&parts, &parameters, &options)?;
    let nodes = parts.nodes(tls.enabled, tls.skip_check)?;
    let server = |node: &ConnectionInfo, login: &RedisConnectionInfo| {
        let mut server = Server::new(node.clone().set_redis_settings(login.clone()));
        server.roots = tls.roots.clone();
        server
    };
    let mut primary = server(&nodes[0], &login);
    primary.password_source = options.password_source.clone();

    match parts.deployment {
        Deployment::Tcp | Deployment::Unix => Ok(Target::Standalone(Box::new(primary))),
        Deployment::Sentinel => {
            let login = with_credentials(
                RedisConnectionInfo::default(),
                parameters.sentinel_username.as_deref(),
                parameters.sentinel_password.as_deref(),
            );
            let servers = nodes.iter().map(|node| server(node, &login)).collect();
            let name = decode(parts.primary_name)?;
            Ok(Target::Sentinel(Box::new(Sentinels::new(
                servers, name, primary,
            ))))
        }
        Deployment::Cluster => {
            let nodes = nodes
                .into_iter()
                .map(|node| node.set_redis_settings(login.clone()));
            let cluster = Cluster::new(nodes.collect(), tls.roots, options.password_source);
            Ok(Target::Cluster(Box::new(cluster.map_err(malformed)?)))
        }
    }
}

/// What the scheme, the parameters and the options together say about TLS.
struct Tls {
    enabled: bool,
    skip_check: bool,
    roots: Option<Roots>,
}

impl Tls {
    fn choose(
        parts: &Parts<'_>,
        parameters: &Parameters,
        options: &ConnectOptions,
    ) -> Result<Self, ConfigError> {
        if parts.tls && parameters.tls == Some(false) {
            return Err(invalid(
                "has a scheme that asks for TLS, and `ssl` or `tls` set to false",
            ));
        }
        let enabled = parts.tls || parameters.tls == Some(true);
        let roots = roots(parameters, options)?;
        let asks_for_check = parameters.check_certificate == Some(true) || roots.is_some();
        let skip_check = options.skip_certificate_check
            || parts.insecure
            || parameters.check_certificate == Some(false);

        let needs_tls = "needs a URL that starts with `rediss`";
        if !enabled && options.root_certificate.is_some() {
            return Err(ConfigError::new("root_certificate", needs_tls));
        }
        if !enabled && options.skip_certificate_check {
            return Err(ConfigError::new("danger_skip_certificate_check", needs_tls));
        }
        if !enabled && asks_for_check {
            return Err(invalid(
                "must start with `rediss` to use `ssl_cert_reqs`, `ssl_ca_certs`, \
                 `ssl_check_hostname` or `skip_verify`",
            ));
        }
        if asks_for_check && skip_check {
            let field = if options.skip_certificate_check {
                "danger_skip_certificate_check"
            } else {
                "url"
            };
            let problem = "turns off the certificate check, which `root_certificate` or a \
                           parameter asks for";
            return Err(ConfigError::new(field, problem));
        }
        Ok(Self {
            enabled,
            skip_check,
            roots,
        })
    }
}

fn roots(parameters: &Parameters, options: &ConnectOptions) -> Result<Option<Roots>, ConfigError> {
    match (&options.root_certificate, &parameters.ca_file) {
        (None, None) => Ok(None),
        (Some(_), Some(_)) => Err(ConfigError::new(
            "root_certificate",
            "cannot be combined with the URL's `ssl_ca_certs`",
        )),
        (Some(pem), None) => match Roots::parse(pem.clone()) {
            Some(roots) => Ok(Some(roots)),
            None => Err(ConfigError::new(
                "root_certificate",
                "must be one or more certificates in PEM",
            )),
        },
        (None, Some(path)) => {
            let pem = std::fs::read(path).map_err(|error| {
                invalid(format!(
                    "has an `ssl_ca_certs` that cannot be read: {error}"
                ))
            })?;
            match Roots::parse(pem) {
                Some(roots) => Ok(Some(roots)),
                None => Err(invalid(
                    "has an `ssl_ca_certs` that is not a PEM file of certificates",
                )),
            }
        }
    }
}

/// The credentials, the database and the protocol for the server that holds the data.
fn login(
    parts: &Parts<'_>,
    parameters: &Parameters,
    options: &ConnectOptions,
) -> Result<RedisConnectionInfo, ConfigError> {
    if parameters.password.is_some() && options.password_source.is_some() {
        return Err(ConfigError::new(
            "password_source",
            "cannot be combined with a password in the URL",
        ));
    }
    let database = match (parts.deployment, parameters.database) {
        (Deployment::Unix, Some(database)) => database,
        // The first release ignored this parameter. Obeying it now would hide all that is stored.
        (_, Some(database)) if database != parts.database => {
            return Err(invalid(
                "has a `db` parameter; write the number as the path instead, as in `/2`, or leave \
                 it out to go on using the database that is in use",
            ));
        }
        _ => parts.database,
    };
    let settings = RedisConnectionInfo::default()
        .set_db(database.into())
        .set_protocol(parameters.protocol.unwrap_or_default());
    Ok(with_credentials(
        settings,
        parameters.username.as_deref(),
        parameters.password.as_deref(),
    ))
}

fn with_credentials(
    mut settings: RedisConnectionInfo,
    username: Option<&str>,
    password: Option<&str>,
) -> RedisConnectionInfo {
    if let Some(username) = username {
        settings = settings.set_username(username);
    }
    match (username, password) {
        (_, Some(password)) => settings.set_password(password),
        (None | Some("default"), None) => settings,
        // With no password the driver does not log in, and would act as the default user.
        (Some(_), None) => settings.set_password(""),
    }
}
