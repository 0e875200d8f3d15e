//! Entries: their parameters, the types they may have, and the whole program around one.

use super::Lowerer;
use crate::budget::Budget;
use crate::tree::{Binding, DeclId, GENERIC, NodeId, NodeKind, Tables, Ty, TyNode, VarId, VarKind};
use crate::type_name::{Namer, variable_name};
use cranelift_entity::{EntityRef, PrimaryMap};
use residua_core::{Name, Param, Program, TermId, TermKind, Type, TypeId};
use residua_syntax::{Error, Interrupt, Result, Span};
use rustc_hash::FxHashSet;

/// A top-level definition that callers can name.
pub struct Entry {
    pub name: Name,
    pub var: VarId,
    /// As many as the source spells out. A parameter has no name if it is a pattern, or a later one hides it.
    pub parameters: Vec<(Option<Name>, Span)>,
}

impl Entry {
    pub fn new(tables: &Tables, name: &str, var: VarId, mut value: Option<NodeId>) -> Self {
        if let VarKind::OnDemand { value: defined, .. } = tables.vars[var].kind {
            value = Some(defined);
        }
        let mut parameters = Vec::new();
        while let Some(node) = value.map(|value| &tables.nodes[value]) {
            value = match &node.kind {
                NodeKind::Function(arms) => {
                    let named = tables
                        .whole(arms[0].pattern)
                        .filter(|_| arms.len() == 1)
                        .map(|var| &tables.vars[var]);
                    parameters.push(named.map_or((None, node.span), |var| (var.name.clone(), var.span)));
                    (arms.len() == 1).then_some(arms[0].body)
                }
                NodeKind::Let(_, rest) | NodeKind::Seq(_, rest) | NodeKind::Hint(_, rest) => Some(*rest),
                NodeKind::Match(_, arms) if arms.len() == 1 => Some(arms[0].body),
                _ => None,
            };
        }
        let mut seen = FxHashSet::default();
        for (name, _) in parameters.iter_mut().rev() {
            name.take_if(|name| !seen.insert(name.clone()));
        }
        Self { name: name.into(), var, parameters }
    }

    /// The top-level variables that are bound strictly, with their values.
    pub fn strict_values(tables: &Tables, root: NodeId) -> impl Iterator<Item = (VarId, NodeId)> {
        let lets = std::iter::successors(Some(root), |&node| match tables.nodes[node].kind {
            NodeKind::Let(_, rest) => Some(rest),
            _ => None,
        });
        lets.filter_map(|node| match tables.nodes[node].kind {
            NodeKind::Let(Binding::Strict(pattern, value), _) => Some((tables.variable(pattern)?, value)),
            _ => None,
        })
    }
}

/// The program under `root` with this entry. If it is `open`, the entry may have any type.
pub fn lower(
    tables: &Tables,
    root: NodeId,
    entry: &Entry,
    open: bool,
    has_spans: bool,
    interrupt: Interrupt,
) -> Result<Program> {
    let mut lowerer = Lowerer {
        tables,
        budget: Budget::new(interrupt),
        types: Default::default(),
        terms: PrimaryMap::with_capacity(1024),
        locals: PrimaryMap::with_capacity(256),
        binders: Vec::with_capacity(256),
        bound: rustc_hash::FxHashMap::with_capacity_and_hasher(100, Default::default()),
        instances: Default::default(),
        span: None,
        has_spans,
        entry: (entry.var, TypeId::UNIT),
        arity: 0,
    };
    lowerer.budget.at = tables.vars[entry.var].span;
    let (params, returns) =
        if open { (Vec::new(), lowerer.open_type(entry)?) } else { lowerer.signature(entry)? };
    let ty = lowerer.function_type(params.iter().map(|param| param.ty), returns)?;
    (lowerer.entry.1, lowerer.arity) = (ty, params.len());
    // Every top-level `let` has the type of the entry.
    lowerer.types.choose(tables.nodes[root].ty, ty);
    let body = lowerer.expr(root, true)?;
    let root = lowerer.define_globals(body)?;
    // A normal form is written with the source's declarations, which a delayed field does not follow.
    if open && lowerer.types.core.iter().any(|(ty, _)| lowerer.is_cyclic(ty)) {
        return Err(cyclic(tables.vars[entry.var].span, "normal forms"));
    }
    lowerer.resolve_indices(root);
    Ok(Program {
        types: lowerer.types.core,
        terms: lowerer.terms,
        root,
        entry: entry.name.clone(),
        params,
        returns,
    })
}

fn cyclic(span: Span, place: &str) -> Error {
    Error::unsupported(span, &format!("in {place}, types of which a `let rec` makes cyclic values"))
}

impl Lowerer<'_> {
    fn is_cyclic(&self, ty: TypeId) -> bool {
        let mut ctors =
            self.types.decl(ty).into_iter().flat_map(|decl| &self.tables.decls[decl].constructors);
        ctors.any(|&ctor| self.tables.ctors[ctor].fields.iter().any(|field| field.delayed))
    }

    /// The variables of `ty`, from left to right.
    fn type_variables(&mut self, ty: Ty) -> Result<Vec<Ty>> {
        let (mut pending, mut seen, mut variables) = (vec![ty], FxHashSet::default(), Vec::new());
        while let Some(ty) = pending.pop().map(|ty| self.tables.resolve(ty)) {
            self.budget.spend(4, "the entry's type is too large")?;
            match self.tables.view(ty) {
                _ if self.tables.is_ground(ty) || !seen.insert(ty) => {}
                Some((_, arguments)) => pending.extend(arguments.iter().rev()),
                None => variables.push(ty),
            }
        }
        Ok(variables)
    }

    fn open_type(&mut self, entry: &Entry) -> Result<TypeId> {
        let scheme = self.tables.vars[entry.var].ty;
        let mut variables = self.type_variables(scheme)?;
        for (number, &variable) in variables.iter().enumerate() {
            let opaque = self.types.core.intern(Type::Opaque(variable_name(number).into()));
            self.types.choose(variable, opaque);
        }
        let ty = self.mono(scheme)?;
        // A variable that could not be generalised is shared with other definitions, and keeps its choice.
        variables
            .retain(|&variable| matches!(self.tables.types[variable], TyNode::Var { level: GENERIC, .. }));
        self.types.forget(&variables);
        Ok(ty)
    }

    fn signature(&mut self, entry: &Entry) -> Result<(Vec<Param>, TypeId)> {
        let (var, mut seen, mut params) = (&self.tables.vars[entry.var], FxHashSet::default(), Vec::new());
        let mut ty = var.ty;
        // A JSON term may be a plain value, since it has no other way to say what to compute.
        if self.has_spans && self.tables.arrow_parts(ty).is_none() {
            let message = format!(
                "the entry `{}` has type `{}`, but it must be a function",
                entry.name,
                Namer::new(self.tables).show(ty)
            );
            return Err(Error::typing(var.span, message)
                .help(format!("give it a parameter: `let {} () = ...`", entry.name)));
        }
        while let Some((parameter, result)) = self.tables.arrow_parts(ty) {
            let (named, span) = entry.parameters.get(params.len()).cloned().unwrap_or((None, var.span));
            let name = named.clone().unwrap_or_else(|| params.len().to_string().into());
            let subject = || format!("the parameter `{name}` of `{}`", entry.name);
            let example = |ty: &str| format!("({} : {ty})", named.as_deref().unwrap_or("_"));
            let parameter = self.wire_type(parameter, &mut seen, span, &subject, &example)?;
            params.push(Param { name, ty: parameter });
            ty = result;
        }
        if seen.contains(&TypeId::EXN) {
            self.tag_exceptions(false)?;
        }
        let (subject, example) = (
            || format!("the result of `{}`", entry.name),
            |ty: &str| format!("let {} ... : {ty} = ...", entry.name),
        );
        Ok((params, self.wire_type(ty, &mut seen, var.span, &subject, &example)?))
    }

    /// The type of a parameter or the result, which must be one that JSON can carry.
    fn wire_type(
        &mut self,
        ty: Ty,
        seen: &mut FxHashSet<TypeId>,
        span: Span,
        subject: &dyn Fn() -> String,
        example: &dyn Fn(&str) -> String,
    ) -> Result<TypeId> {
        let tables = self.tables;
        let error = |fault: &str| {
            Error::typing(span, format!("{} has type `{}`, {fault}", subject(), Namer::new(tables).show(ty)))
        };
        let mono = self.mono(ty)?;
        let mut pending = vec![mono];
        while let Some(part) = pending.pop() {
            match &self.types.core[part] {
                _ if !seen.insert(part) => {}
                Type::Fun(..) => {
                    return Err(error("which holds a function")
                        .label("functions cannot cross an entry")
                        .help("pass data that describes the function, or write an entry that supplies it"));
                }
                Type::Array(element) => pending.push(*element),
                Type::Data(data)
                    if self.types.decl(part).is_some_and(|decl| tables.decls[decl].is_abstract) =>
                {
                    return Err(error(&format!("and `{}` is abstract", data.name))
                        .help("use a list, an array or a string instead"));
                }
                Type::Data(_) if self.is_cyclic(part) => {
                    return Err(cyclic(span, "an entry's inputs and result"));
                }
                Type::Data(data) => {
                    pending.extend(data.constructors.iter().flat_map(|it| &it.fields).map(|field| field.ty))
                }
                _ => {}
            }
        }
        if self.type_variables(ty)?.is_empty() {
            return Ok(mono);
        }
        let mut namer = Namer::new(tables);
        namer.placeholder = Some("int");
        let concrete = namer.show(ty);
        let annotation =
            if self.has_spans { example(&concrete) } else { format!(r#"{{"annot": [..., "{concrete}"]}}"#) };
        Err(error(&format!("which is not fully known: add an annotation such as `{annotation}`"))
            .label("an entry's types must have no type variables"))
    }

    /// Gives tags to all the local exceptions, or to all the others.
    fn tag_exceptions(&mut self, local: bool) -> Result<Vec<u32>> {
        let ctors = &self.tables.ctors;
        let all = (0..ctors.len()).map(EntityRef::new);
        all.filter(|&ctor| ctors[ctor].decl == DeclId::EXN && ctors[ctor].stamp.is_some() == local)
            .map(|ctor| self.tag(ctor))
            .collect()
    }

    /// The entry, made to take the stamp off any local exception that leaves it.
    pub(super) fn entry_function(&mut self) -> Result<TermId> {
        self.span = None;
        let function = self.variable_at(self.entry.0, self.entry.1)?;
        let stamped = self.tag_exceptions(true)?;
        if stamped.is_empty() || self.arity == 0 {
            return Ok(function);
        }
        let (parameters, result) = self.parameters(self.entry.1, self.arity);
        let body = self.vars(&parameters).and_then(|arguments| self.apply(function, &arguments))?;
        let (value, exception, mut cases) =
            (self.local(None, result), self.local(None, TypeId::EXN), Vec::new());
        for tag in stamped {
            let fields = 0..self.types.core.fields(TypeId::EXN, tag + 1).len() as u32;
            let fields =
                fields.map(|index| self.field_of(exception, tag, index)).collect::<Result<Vec<_>>>()?;
            cases.push((tag.into(), self.construct(tag + 1, fields, TypeId::EXN)?));
        }
        let (on, unchanged) = (self.var(exception)?, self.var(exception)?);
        let plain = self.switch(on, cases, Some(unchanged), TypeId::EXN)?;
        let (returned, raised) = (self.var(value)?, self.term(TermKind::Raise(plain), result)?);
        let body = self.try_term(body, (value, returned), (exception, raised))?;
        self.lambda(None, &parameters, body)
    }
}
