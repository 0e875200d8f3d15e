//! Reads and writes the JSON-RPC 2.0 envelope. Parameters and results pass through as text, so nothing here
//! recurses on their depth.

use residua_proto::{BigInts, Error, Limit, RawValue};
use serde::de::{Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use std::borrow::Cow;
use std::fmt;

const MEMBERS: [&str; 5] = ["jsonrpc", "id", "method", "params", "big_ints"];
const PARAMS: usize = 3;
/// How far into a refused request its id is looked for.
const ID_SEARCH_BYTES: usize = 4096;
pub(crate) const NO_ID: &str = "null";

pub(crate) struct Request<'a> {
    /// As JSON text. A notification has none.
    pub id: Option<Cow<'a, str>>,
    pub method: Cow<'a, str>,
    pub params: Cow<'a, str>,
    pub big_ints: Option<BigInts>,
}

impl Request<'_> {
    pub fn into_owned(self) -> Request<'static> {
        let own = |text: Cow<str>| Cow::Owned(text.into_owned());
        Request {
            id: self.id.map(own),
            method: own(self.method),
            params: own(self.params),
            big_ints: self.big_ints,
        }
    }

    pub fn bytes(&self) -> usize {
        self.id.as_deref().map_or(0, str::len) + self.method.len() + self.params.len()
    }
}

/// Checks the encoding of a line or a body, and trims it.
pub(crate) fn text(bytes: &[u8]) -> Result<&str, Error> {
    match std::str::from_utf8(bytes) {
        _ if matches!(
            bytes,
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [b'{' | b'[', 0, ..] | [0, b'{' | b'[', ..]
        ) =>
        {
            Err(Error::parse("the request is in UTF-16 or UTF-32; send it as UTF-8"))
        }
        Ok(text) => Ok(text.trim_start_matches('\u{FEFF}').trim_ascii()),
        Err(error) => Err(Error::parse(format!("the request is not UTF-8, at byte {}", error.valid_up_to()))),
    }
}

/// On failure, gives the id to answer to.
pub(crate) fn request(text: &str) -> Result<Request<'_>, (&str, Error)> {
    if !text.starts_with('{') {
        serde_json::from_str::<IgnoredAny>(text).map_err(|error| (NO_ID, not_json(error)))?;
        return Err((NO_ID, Error::invalid_request("a request must be an object")));
    }
    let mut members = Members::default();
    members.read(text).map_err(|error| (NO_ID, not_json(error)))?;
    let [version, id, method, params, big_ints] = members.known;
    let invalid = |error: Error| {
        let code = Error::invalid_request("").code;
        (members.usable_id().unwrap_or(NO_ID), Error { code, ..error })
    };
    let wrong = |member: &str, value: Option<&str>, expected: &str| {
        let fault = if value.is_some() { "wrong" } else { "missing" };
        invalid(Error::bad_member(member, format!("{fault} member `{member}`: it must be {expected}")))
    };
    if let Some(name) = members.unknown {
        return Err(invalid(Error::unknown_name("member", &string(name).unwrap_or_default(), MEMBERS)));
    }
    if version.and_then(string).as_deref() != Some("2.0") {
        return Err(wrong("jsonrpc", version, "\"2.0\""));
    }
    if id != members.usable_id() {
        return Err(wrong("id", id, "a string, a number or null"));
    }
    let method = method.and_then(string).ok_or_else(|| wrong("method", method, "a string"))?;
    let big_ints = big_ints
        .map_or(Ok(None), serde_json::from_str)
        .map_err(|_| wrong("big_ints", big_ints, "\"string\" or \"number\""))?;
    Ok(Request { id: id.map(Cow::from), method, params: params.unwrap_or("").into(), big_ints })
}

/// The requests of a batch, each as text.
pub(crate) fn batch(text: &str, most: usize) -> Result<Vec<&str>, Error> {
    let mut reader = serde_json::Deserializer::from_str(text);
    let requests = reader.deserialize_seq(Elements { most }).map_err(not_json)?;
    reader.end().map_err(not_json)?;
    match requests.len() {
        0 => Err(Error::invalid_request("the batch is empty")),
        count if count > most => {
            Err(Error::limit(Limit::RequestSize, format!("the batch has over {most} requests (--max-batch)")))
        }
        _ => Ok(requests),
    }
}

/// The id of a request that will not be read whole, if it stands near the start.
pub(crate) fn salvage_id(start: &[u8]) -> &str {
    let start = &start[..start.len().min(ID_SEARCH_BYTES)];
    let text = start.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    // A number that is cut short would read as another one.
    let text = text.trim_end_matches(|last: char| last.is_ascii_digit());
    let mut members = Members::default();
    let _cut_short = members.read(text);
    members.usable_id().unwrap_or(NO_ID)
}

/// The result and [`close_reply`] must follow.
pub(crate) fn open_result(id: &str, out: &mut Vec<u8>) {
    open_reply(id, out);
    out.extend_from_slice(br#","result":"#);
}

pub(crate) fn close_reply(out: &mut Vec<u8>) {
    out.push(b'}');
}

pub(crate) fn write_error(id: &str, error: &Error, out: &mut Vec<u8>) {
    open_reply(id, out);
    out.extend_from_slice(br#","error":"#);
    serde_json::to_writer(&mut *out, error).expect("an error is plain data, and the buffer grows");
    close_reply(out);
}

fn open_reply(id: &str, out: &mut Vec<u8>) {
    out.extend_from_slice(br#"{"jsonrpc":"2.0","id":"#);
    out.extend_from_slice(id.as_bytes());
}

fn not_json(error: serde_json::Error) -> Error {
    Error::parse(format!("the request is not JSON: {error}"))
}

/// The contents of valid JSON text, if it is a string.
fn string(json: &str) -> Option<Cow<'_, str>> {
    let inside = json.strip_prefix('"')?.strip_suffix('"')?;
    if inside.contains('\\') { serde_json::from_str(json).ok().map(Cow::Owned) } else { Some(inside.into()) }
}

/// The JSON text of each of [`MEMBERS`]. What was read before an error is kept.
#[derive(Default)]
struct Members<'a> {
    known: [Option<&'a str>; MEMBERS.len()],
    unknown: Option<&'a str>,
    text: &'a str,
}

impl<'a> Members<'a> {
    fn read(&mut self, text: &'a str) -> serde_json::Result<()> {
        self.text = text;
        let mut reader = serde_json::Deserializer::from_str(text);
        reader.deserialize_map(self)?;
        reader.end()
    }

    /// The value between `name` and the `next` one, or the closing brace. Both are slices of the text.
    fn value_between(&self, name: &str, next: Option<&str>) -> Option<&'a str> {
        let offset = |part: &str| part.as_ptr().addr() - self.text.as_ptr().addr();
        let between = self.text.get(offset(name) + name.len()..next.map_or(self.text.len(), offset))?;
        Some(between.trim_ascii().strip_prefix(':')?.strip_suffix([',', '}'])?.trim_ascii())
    }

    fn usable_id(&self) -> Option<&'a str> {
        let [_, id, ..] = self.known;
        id.filter(|id| !id.starts_with(['[', '{', 't', 'f']))
    }
}

impl<'a> Visitor<'a> for &mut Members<'a> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut members: A) -> Result<(), A::Error> {
        let mut next = members.next_key::<&RawValue>()?.map(RawValue::get);
        while let Some(name) = next {
            let at = string(name).and_then(|name| MEMBERS.iter().position(|&known| known == name));
            match at {
                // It may be long, and serde_json goes over a `RawValue` twice.
                Some(PARAMS) => _ = members.next_value::<IgnoredAny>()?,
                Some(at) => self.known[at] = Some(members.next_value::<&RawValue>()?.get()),
                None => {
                    self.unknown = self.unknown.or(Some(name));
                    members.next_value::<IgnoredAny>()?;
                }
            }
            next = members.next_key::<&RawValue>()?.map(RawValue::get);
            if at == Some(PARAMS) {
                self.known[PARAMS] = self.value_between(name, next);
            }
        }
        Ok(())
    }
}

/// Keeps one element more than `most`, to show that there were too many.
struct Elements {
    most: usize,
}

impl<'a> Visitor<'a> for Elements {
    type Value = Vec<&'a str>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut elements: A) -> Result<Self::Value, A::Error> {
        let mut kept = Vec::new();
        while let Some(element) = elements.next_element::<&RawValue>()? {
            kept.extend((kept.len() <= self.most).then_some(element.get()));
        }
        Ok(kept)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn params_are_cut_out_wherever_they_stand() {
        let rest = r#""jsonrpc":"2.0","method":"ping""#;
        for params in [r#"{"a":{"b":"},"}}"#, "{}", "null", "[1 ]"] {
            for text in [
                format!(r#"{{"params":{params},{rest}}}"#),
                format!(r#"{{{rest},"params":{params}}}"#),
                format!("{{{rest}, \"p\\u0061rams\"\t:\r\n {params} ,\n\"id\":1 }}"),
                format!(r#"{{{rest},"params":7,"params" : {params} }}"#),
            ] {
                assert_eq!(request(&text).ok().unwrap().params, params, "{text}");
            }
        }
        assert!(request(&format!(r#"{{{rest},"params":{{"a":[1,]}}}}"#)).is_err());
    }

    #[test]
    fn an_id_is_salvaged_only_if_it_is_whole_and_the_requests_own() {
        assert_eq!(salvage_id(br#"{"jsonrpc":"2.0","id":17,"params":{"rows":[[1],[2"#), "17");
        assert_eq!(salvage_id(b"{\"id\":\"a\",\"params\":\"\xE2\x82"), "\"a\"");
        assert_eq!(salvage_id(br#"{"id":17"#), NO_ID);
        assert_eq!(salvage_id(br#"{"params":{"id":17,"rows":[["#), NO_ID);
        assert_eq!(salvage_id(br#"[{"id":17},{"#), NO_ID);
    }
}
