//! Claims to parameters.

use bytes::Bytes;
use idempotency_guard::store::Claim;

use crate::codec::value::Value;

pub(crate) const WIDTH: usize = 8;

/// The values of `keys/parameters`. `data` is the response or the step to save.
pub(crate) fn values(claim: &Claim, data: Option<Bytes>) -> [Value; WIDTH] {
    [
        Value::binary(claim.key.digest()),
        Value::Text(claim.key.prefix().to_owned().into()),
        Value::binary(claim.fingerprint.as_bytes()),
        Value::binary(claim.owner.as_bytes()),
        Value::duration(claim.lease),
        Value::duration(claim.retention),
        Value::number(claim.take_over),
        Value::Binary(data),
    ]
}
