//! Which of the guard's keys an operator's request names.

use super::failure::Failure;
use super::query::Params;
use crate::store::StoreKey;
use crate::{IdempotencyLayer, KeyPrefix};

pub(super) struct KeyName {
    pub(super) stored: StoreKey,
    /// The caller's key as it was read, unless a digest was given.
    pub(super) key: Option<String>,
    pub(super) scope: Option<String>,
}

impl KeyName {
    /// Says what was looked up, so that a slip in it shows.
    pub(super) fn absent(&self) -> Failure {
        let what = match (&self.key, &self.scope) {
            (Some(key), Some(scope)) => format!("the key {key:?}, the scope {scope:?}"),
            (Some(key), None) => format!("the key {key:?}, no scope"),
            (None, _) => format!("the digest {}", hex::encode(self.stored.digest())),
        };
        let prefix = self.stored.prefix();
        Failure::NoKey(format!(
            "Nothing is stored under {what} and the prefix {prefix:?}. If those are right, its \
             request never ran, was refused before it had an effect, has expired, or was forgotten."
        ))
    }
}

/// An empty prefix is a real one, which a layer has by default.
pub(super) fn take_prefix(params: &mut Params) -> Result<Option<KeyPrefix>, Failure> {
    let rule = "at most 128 printable ASCII characters";
    let read =
        |text: String| KeyPrefix::new(&text).map_err(|_| Failure::malformed("prefix", rule, &text));
    params.take_verbatim("prefix")?.map(read).transpose()
}

/// Reads `key` and `scope`, or else `digest`, and perhaps `prefix`. There must be nothing else.
pub(super) async fn read(guard: &IdempotencyLayer, mut params: Params) -> Result<KeyName, Failure> {
    let prefix = take_prefix(&mut params)?;
    let mut params = params.without_blanks()?;
    let key = params.take("key")?;
    let scope = params.take("scope")?;
    let digest = params.take("digest")?;
    params.finish()?;
    let prefix = prefix.as_ref().unwrap_or(guard.key_prefix());
    match (key, digest) {
        (Some(pasted), None) => {
            let (key, stored) = guard.read_key(prefix, scope.as_deref(), &pasted).await?;
            let key = Some(key);
            Ok(KeyName { stored, key, scope })
        }
        (None, Some(digest)) if scope.is_none() => from_digest(guard, Some(prefix), &digest),
        (None, None) => Err(Failure::parameter("key", "must be given")),
        _ => Err(Failure::parameter(
            "digest",
            "stands for both `key` and `scope`",
        )),
    }
}

/// As [`read`], but an empty prefix may not come with a `key`. It could be an unset variable, and
/// would then name another caller's record. A digest covers its prefix, so it cannot.
pub(super) async fn read_to_forget(
    guard: &IdempotencyLayer,
    mut params: Params,
) -> Result<KeyName, Failure> {
    if !params.has("digest") {
        params = params.without_blanks()?;
    }
    read(guard, params).await
}

pub(super) fn from_digest(
    guard: &IdempotencyLayer,
    prefix: Option<&KeyPrefix>,
    digest: &str,
) -> Result<KeyName, Failure> {
    let digest = hex::FromHex::from_hex(digest.trim())
        .map_err(|_| Failure::parameter("digest", "must be 64 hexadecimal digits"))?;
    let prefix = prefix.unwrap_or(guard.key_prefix());
    Ok(KeyName {
        stored: StoreKey::from_digest(prefix.0.clone(), digest),
        key: None,
        scope: None,
    })
}
