//! From the members that name a program to its checked form, through the cache and the store.

use crate::cache::Item;
use crate::control::Deadline;
use crate::errors::{diagnosed, fault, guarded};
use crate::id::{Digest, Id};
use crate::store::{Kind, ProgramBody, Record};
use crate::{Control, Engine};
use residua_core::{Param, Program, Term, Types};
use residua_proto::{DefineParams, DefineResult, Error, ErrorKind, Parameter, ProgramMembers};
use residua_typing::{Checked, Interrupt, check_source_until, check_term_until, type_name};
use std::sync::Arc;

const DEFAULT_ENTRY: &str = "main";

/// One text that has passed the front end.
pub(crate) struct Source {
    pub text: Arc<Record>,
    pub checked: Checked,
    /// Shared by the texts that differ only in layout, comments and local names.
    pub program_id: Id,
    pub bytes: usize,
}

/// What a program id stands for.
pub(crate) struct Defined {
    pub record: Arc<Record>,
    pub source: Arc<Source>,
    pub body: ProgramBody,
}

/// The monomorphic program that one entry reaches.
pub(crate) struct Instance {
    pub program: Program,
    pub bytes: usize,
}

/// The program that a request is about.
#[derive(Clone)]
pub(crate) struct Subject {
    pub source: Arc<Source>,
    pub entry: String,
    /// What this entry was prepared for, if it was.
    pub static_names: Option<Vec<String>>,
}

enum Given<'a> {
    Text(Kind, &'a str),
    Id(&'a str),
}

impl<'a> Given<'a> {
    fn of(members: ProgramMembers<'a>) -> Result<Self, Error> {
        match (members.source, members.term, members.program) {
            (Some(source), None, None) => Ok(Self::Text(Kind::Source, source)),
            (None, Some(term), None) => Ok(Self::Text(Kind::Term, term.get())),
            (None, None, Some(id)) => Ok(Self::Id(id)),
            (None, None, None) => {
                Err(Error::bad_member("source", "missing member `source`, or else `term` or `program`"))
            }
            _ => Err(Error::bad_request("give only one of `source`, `term` and `program`")),
        }
    }
}

impl Defined {
    fn entry<'a>(&'a self, asked: Option<&'a str>) -> &'a str {
        asked.or(self.body.entry.as_deref()).unwrap_or(DEFAULT_ENTRY)
    }
}

fn text_id(kind: Kind, text: &str) -> Id {
    Digest::new(kind.name()).bytes(text.as_bytes()).finish()
}

impl Engine {
    /// Checks a program and gives it an id.
    pub fn define(&self, params: &DefineParams, control: &Control) -> Result<DefineResult, Error> {
        guarded(|| {
            if params.source.is_none() && params.term.is_none() {
                return Err(Error::bad_member("source", "missing member `source`, or else `term`"));
            }
            let members =
                ProgramMembers { source: params.source.as_deref(), term: params.term, ..Default::default() };
            let source = self.subject(members, self.compile_deadline(control))?.source;
            let functions =
                source.checked.functions().into_iter().map(|(name, ty)| (name.to_string(), ty)).collect();
            let (id, body) = (source.program_id, ProgramBody::of(&source.text));
            let warnings = self.record_program(id, source, body)?;
            Ok(DefineResult { program: id.to_string(), functions, warnings })
        })
    }

    /// The parameters of a program's entry, in order.
    pub fn parameters(&self, members: ProgramMembers, control: &Control) -> Result<Vec<Parameter>, Error> {
        guarded(|| {
            let deadline = self.compile_deadline(control);
            let instance = self.instance(&self.subject(members, deadline)?, deadline)?;
            Ok(describe_params(&instance.program.types, &instance.program.params))
        })
    }

    /// Gives the warnings.
    pub(crate) fn record_program(
        &self,
        id: Id,
        source: Arc<Source>,
        body: ProgramBody,
    ) -> Result<Vec<String>, Error> {
        let defined = match self.state.cache.get(id) {
            Some(Item::Defined(known)) if known.source.text.id == source.text.id => known,
            _ => {
                let json = serde_json::to_string(&body).map_err(fault)?;
                let record = Record::new(Kind::Program, id, json, Some(source.text.clone()));
                Arc::new(Defined { record, source, body })
            }
        };
        let mut warnings = Vec::from_iter(self.state.store.save(&defined.record)?);
        if !self.state.cache.insert(id, Item::Defined(defined)) {
            warnings.push("this program is larger than the whole cache, so it is not kept there".into());
        }
        Ok(warnings)
    }

    pub(crate) fn subject(&self, members: ProgramMembers, deadline: Deadline) -> Result<Subject, Error> {
        deadline.check()?;
        match Given::of(members)? {
            Given::Text(kind, text) => {
                let id = text_id(kind, text);
                let source = self.checked(id, deadline, || Record::new(kind, id, text.into(), None))?;
                Ok(Subject {
                    source,
                    entry: members.entry.unwrap_or(DEFAULT_ENTRY).into(),
                    static_names: None,
                })
            }
            Given::Id(id) => {
                let defined = self.defined(id, deadline)?;
                let entry = defined.entry(members.entry);
                let static_names = defined.body.static_names.clone().filter(|_| entry == defined.entry(None));
                Ok(Subject { source: defined.source.clone(), entry: entry.into(), static_names })
            }
        }
    }

    /// Adds the text and the entry that `members` name to `digest`, unless that would take the store.
    pub(crate) fn identify(&self, members: ProgramMembers, digest: &mut Digest) -> Option<()> {
        match Given::of(members).ok()? {
            Given::Text(kind, text) => {
                digest.id(text_id(kind, text)).bytes(members.entry.unwrap_or(DEFAULT_ENTRY).as_bytes());
            }
            Given::Id(id) => {
                let Item::Defined(defined) = self.state.cache.get(Id::parse(id)?)? else { return None };
                self.state.store.note_use(&defined.record);
                digest.id(defined.source.text.id).bytes(defined.entry(members.entry).as_bytes());
            }
        }
        Some(())
    }

    /// The checked text that a program's or a handle's record refers to.
    pub(crate) fn source_of(&self, record: &Record, deadline: Deadline) -> Result<Arc<Source>, Error> {
        let text = record.text.as_ref().ok_or_else(|| fault("a record has no text"))?;
        self.checked(text.id, deadline, || text.clone())
    }

    fn checked(
        &self,
        id: Id,
        deadline: Deadline,
        text: impl FnOnce() -> Arc<Record>,
    ) -> Result<Arc<Source>, Error> {
        if let Some(Item::Source(source)) = self.state.cache.get(id) {
            return Ok(source);
        }
        let text = text();
        let check = if text.kind == Kind::Term { check_term_until } else { check_source_until };
        let checked = check(&text.body, Interrupt::new(&|| deadline.is_over())).map_err(diagnosed)?;
        let program_id = Digest::new("program").bytes(checked.canonical_bytes()).finish();
        let source = Arc::new(Source { text, bytes: checked.bytes(), checked, program_id });
        self.state.cache.insert(id, Item::Source(source.clone()));
        Ok(source)
    }

    fn defined(&self, id: &str, deadline: Deadline) -> Result<Arc<Defined>, Error> {
        let unknown =
            |why: &str| Error::new(ErrorKind::UnknownProgram, format!("{why}; define the program again"));
        let id = Id::parse(id).ok_or_else(|| unknown("that is not a program id"))?;
        if let Some(Item::Defined(defined)) = self.state.cache.get(id) {
            self.state.store.note_use(&defined.record);
            return Ok(defined);
        }
        let record = self.stored(Kind::Program, id, unknown)?;
        let body = serde_json::from_str(&record.body).map_err(fault)?;
        let defined = Arc::new(Defined { source: self.source_of(&record, deadline)?, record, body });
        self.state.cache.insert(id, Item::Defined(defined.clone()));
        Ok(defined)
    }

    /// A record from the store. It shares its text with the cache where it can.
    pub(crate) fn stored(
        &self,
        kind: Kind,
        id: Id,
        unknown: impl Fn(&str) -> Error,
    ) -> Result<Arc<Record>, Error> {
        let cached_text = |id| match self.state.cache.get(id)? {
            Item::Source(source) => Some(source.text.clone()),
            _ => None,
        };
        self.state.store.load(kind, id, cached_text)?.map_err(|absence| unknown(&absence.describe(kind, id)))
    }

    pub(crate) fn instance(&self, subject: &Subject, deadline: Deadline) -> Result<Arc<Instance>, Error> {
        let key = Digest::new("instance").id(subject.source.text.id).bytes(subject.entry.as_bytes()).finish();
        if let Some(Item::Instance(instance)) = self.state.cache.get(key) {
            return Ok(instance);
        }
        deadline.check()?;
        let program = subject
            .source
            .checked
            .program_until(&subject.entry, Interrupt::new(&|| deadline.is_over()))
            .map_err(diagnosed)?;
        let instance = Arc::new(Instance { bytes: program_bytes(&program), program });
        self.state.cache.insert(key, Item::Instance(instance.clone()));
        Ok(instance)
    }
}

pub(crate) fn describe_params(types: &Types, params: &[Param]) -> Vec<Parameter> {
    params
        .iter()
        .map(|param| Parameter { name: param.name.to_string(), ty: type_name(types, param.ty) })
        .collect()
}

/// A little over what it holds: each term and each type may have allocations of its own.
fn program_bytes(program: &Program) -> usize {
    let literals = program.terms.values().map(|term| match &term.kind {
        residua_core::TermKind::Literal(residua_core::Literal::String(text)) => text.len(),
        _ => 0,
    });
    let constructors = program.types.iter().flat_map(|(ty, _)| program.types.constructors(ty));
    program.terms.len() * (2 * size_of::<Term>() + 32)
        + literals.sum::<usize>()
        + program.types.iter().len() * 256
        + constructors.map(|constructor| 128 + 64 * constructor.fields.len()).sum::<usize>()
}
