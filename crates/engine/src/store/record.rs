//! What a store holds: texts, and the requests that refer to them. docs/store.md has the format.

use crate::id::Id;
use residua_proto::{Options, RawValue};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// Goes up when an earlier release could misread what this one writes.
pub(super) const FORMAT: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Source,
    Term,
    Program,
    Handle,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Term => "term",
            Self::Program => "program",
            Self::Handle => "handle",
        }
    }

    pub fn key(self, id: Id) -> String {
        format!("{}:{id}", self.name())
    }
}

pub(crate) struct Record {
    pub kind: Kind,
    pub id: Id,
    pub body: Box<str>,
    /// For a program or a handle.
    pub text: Option<Arc<Record>>,
    /// The store's generation when it last had this record, or 0 if this process never saw it there.
    pub(super) held_in: AtomicU64,
    /// Whether the store is yet to hear of its latest use.
    pub(super) queued: AtomicBool,
}

impl Record {
    pub fn new(kind: Kind, id: Id, body: String, text: Option<Arc<Record>>) -> Arc<Self> {
        Arc::new(Self { kind, id, body: body.into(), text, held_in: 0.into(), queued: false.into() })
    }

    pub fn key(&self) -> String {
        self.kind.key(self.id)
    }

    pub fn bytes(&self) -> usize {
        self.body.len()
    }

    /// The body behind its checksum, as it is stored.
    pub(super) fn sealed(&self) -> Vec<u8> {
        [&checksum(&self.key(), self.body.as_bytes()), self.body.as_bytes()].concat()
    }
}

/// The body, unless the record is damaged.
pub(super) fn unseal(key: &str, mut sealed: Vec<u8>) -> Option<String> {
    let (sum, body) = sealed.split_first_chunk()?;
    if *sum != checksum(key, body) {
        return None;
    }
    sealed.drain(..CHECKSUM_BYTES);
    String::from_utf8(sealed).ok()
}

const CHECKSUM_BYTES: usize = 32;

/// It covers the key too, so that a sound body under the wrong key is damage as well.
fn checksum(key: &str, body: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let hex = blake3::Hasher::new().update(key.as_bytes()).update(b"\n").update(body).finalize().to_hex();
    std::array::from_fn(|at| hex.as_bytes()[at])
}

/// The kind and id of the text that a program's or a handle's body refers to.
pub(super) fn text_of(body: &str) -> Option<(Kind, Id)> {
    #[derive(Deserialize)]
    struct Body {
        text: String,
    }
    let Body { text } = serde_json::from_str(body).ok()?;
    let (kind, id) = text.split_once(':')?;
    Some(([Kind::Source, Kind::Term].into_iter().find(|known| known.name() == kind)?, Id::parse(id)?))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ProgramBody {
    /// The key of its text.
    pub text: String,
    /// These two are for a program from `prepare`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entry: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub static_names: Option<Vec<String>>,
}

impl ProgramBody {
    pub fn of(text: &Record) -> Self {
        Self { text: text.key(), entry: None, static_names: None }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct HandleBody<'a> {
    /// The key of its program's text.
    pub text: String,
    pub entry: String,
    /// For a specialization of a program from `prepare`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub static_names: Option<Vec<String>>,
    #[serde(rename = "static", borrow, skip_serializing_if = "Option::is_none")]
    pub statics: Option<&'a RawValue>,
    pub options: Options,
}
