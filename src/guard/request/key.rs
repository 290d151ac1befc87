//! Reading the key from a request.

use http::HeaderValue;

const MAX_KEY: usize = 255;

/// A longer field is not searched for copies of a key.
const MAX_FOLDED: usize = 16 << 10;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ParsedKey {
    pub(crate) key: String,
    /// The field's whole text, if it repeats the key. The first release took that for the key.
    pub(crate) folded: Option<String>,
}

/// The key that `values` agree on, or `None` without any. The error is for the client.
pub(crate) fn parse<'a>(
    values: impl IntoIterator<Item = &'a HeaderValue> + Copy,
) -> Result<Option<ParsedKey>, &'static str> {
    let literal = agreed(values, parse_one);
    let has_comma = values
        .into_iter()
        .any(|value| value.as_bytes().contains(&b','));
    if has_comma && let Ok(Some(key)) = agreed(values, parse_folded) {
        let folded = literal.ok().flatten().filter(|literal| *literal != key);
        return Ok(Some(ParsedKey { key, folded }));
    }
    Ok(literal?.map(|key| ParsedKey { key, folded: None }))
}

fn agreed<'a>(
    values: impl IntoIterator<Item = &'a HeaderValue>,
    parse: fn(&[u8]) -> Result<String, &'static str>,
) -> Result<Option<String>, &'static str> {
    let mut found = None;
    for value in values {
        let key = parse(value.as_bytes())?;
        if found.as_ref().is_some_and(|found| *found != key) {
            return Err("The request has two different idempotency keys.");
        }
        found = Some(key);
    }
    Ok(found)
}

/// Reads a field that may be several copies of one key, joined with commas.
///
/// The key may have commas of its own, so this looks for the shortest run of pieces that repeats.
fn parse_folded(value: &[u8]) -> Result<String, &'static str> {
    if value.len() > MAX_FOLDED {
        return parse_one(value);
    }
    let pieces: Vec<_> = value.split(|byte| *byte == b',').collect();
    let run_lengths = (1..=pieces.len() / 2).filter(|length| pieces.len() % length == 0);
    for run_length in run_lengths {
        let mut copies = pieces
            .chunks(run_length)
            .map(|run| parse_one(&run.join(&b',')));
        if let Some(Ok(first)) = copies.next()
            && copies.all(|copy| copy.as_ref() == Ok(&first))
        {
            return Ok(first);
        }
    }
    parse_one(value)
}

fn parse_one(value: &[u8]) -> Result<String, &'static str> {
    const LENGTH: &str = "The idempotency key must have 1 to 255 characters.";
    let value = value.trim_ascii();
    // The longest spelling is a quoted string in which every character is escaped.
    if value.len() > 2 * MAX_KEY + 2 {
        return Err(LENGTH);
    }
    let text = str::from_utf8(value).ok().filter(|text| is_printable(text));
    let text = text.ok_or("The idempotency key must be printable ASCII.")?;
    let key = match text.strip_prefix('"') {
        Some(quoted) => unquote(quoted)
            .ok_or("The idempotency key starts with a quote but is not a quoted string.")?,
        None => text.to_owned(),
    };
    if (1..=MAX_KEY).contains(&key.len()) {
        Ok(key)
    } else {
        Err(LENGTH)
    }
}

/// Reads an RFC 8941 string, from after its opening quote to the end of the field.
fn unquote(quoted: &str) -> Option<String> {
    let mut key = String::with_capacity(quoted.len());
    let mut characters = quoted.chars();
    loop {
        match characters.next()? {
            '"' => return characters.next().is_none().then_some(key),
            '\\' => key.push(
                characters
                    .next()
                    .filter(|escaped| matches!(escaped, '"' | '\\'))?,
            ),
            character => key.push(character),
        }
    }
}

fn is_printable(text: &str) -> bool {
    text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
}
