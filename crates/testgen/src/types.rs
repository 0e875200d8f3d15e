//! The types of generated programs, and the patterns over them that rules are written with.

use std::collections::BTreeMap;
use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    /// A name and its arguments. Pairs are called `*`, and functions `->`.
    Named(String, Vec<Type>),
    /// In a rule. `'e` stands for a type without functions, which can be compared.
    Variable(char),
}

pub type Bindings = BTreeMap<char, Type>;

impl Type {
    pub fn new(name: &str, arguments: impl Into<Vec<Self>>) -> Self {
        Self::Named(name.into(), arguments.into())
    }

    /// Reads OCaml's syntax, with spaces around `*` and `->`.
    pub fn parse(text: &str) -> Self {
        let spaced = text.replace('(', " ( ").replace(')', " ) ");
        Self::infix(&mut spaced.split_whitespace().rev().collect(), &["->", "*"])
    }

    fn infix(tokens: &mut Vec<&str>, operators: &[&str]) -> Self {
        let [operator, tighter @ ..] = operators else { return Self::applied(tokens) };
        let left = Self::infix(tokens, tighter);
        match tokens.pop_if(|token| token == operator) {
            Some(_) => Self::new(operator, [left, Self::infix(tokens, operators)]),
            None => left,
        }
    }

    fn applied(tokens: &mut Vec<&str>) -> Self {
        let mut ty = match tokens.pop().expect("a type") {
            "(" => {
                let inner = Self::infix(tokens, &["->", "*"]);
                tokens.pop();
                inner
            }
            name => match name.strip_prefix('\'').and_then(|rest| rest.chars().next()) {
                Some(letter) => Self::Variable(letter),
                None => Self::new(name, []),
            },
        };
        while let Some(name) = tokens.pop_if(|token| !["->", "*", ")"].contains(token)) {
            ty = Self::new(name, [ty]);
        }
        ty
    }

    pub fn parts(&self) -> (&str, &[Self]) {
        match self {
            Self::Named(name, arguments) => (name, arguments),
            Self::Variable(_) => ("'", &[]),
        }
    }

    /// Extends `bindings` so that this pattern stands for `ty`, if it can.
    pub fn matches(&self, ty: &Self, bindings: &mut Bindings) -> bool {
        match self {
            Self::Variable(letter) => bindings.entry(*letter).or_insert_with(|| ty.clone()) == ty,
            Self::Named(name, patterns) => {
                let (head, arguments) = ty.parts();
                name == head
                    && patterns.iter().zip(arguments).all(|(pattern, ty)| pattern.matches(ty, bindings))
            }
        }
    }

    pub fn substitute(&self, meaning: &mut impl FnMut(char) -> Self) -> Self {
        match self {
            Self::Variable(letter) => meaning(*letter),
            Self::Named(name, arguments) => {
                Self::Named(name.clone(), arguments.iter().map(|ty| ty.substitute(meaning)).collect())
            }
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.parts() {
            (operator, [left, right]) => write!(f, "({left} {operator} {right})"),
            (name, [argument]) => write!(f, "{argument} {name}"),
            (name, _) => f.write_str(name),
        }
    }
}

/// A record (one constructor, without a name) or a variant. Its first constructor is not recursive, except
/// through an `option`.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub name: String,
    pub constructors: Vec<Constructor>,
}

#[derive(Clone, Debug)]
pub struct Constructor {
    pub name: String,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub label: Option<String>,
    pub mutable: bool,
    pub ty: Type,
}

impl Constructor {
    /// An expression or a pattern, with `item` for each field.
    pub fn write(&self, mut item: impl FnMut(usize, &Field) -> String) -> String {
        let labelled = |(position, field): (usize, &Field)| match &field.label {
            Some(label) => format!("{label} = {}", item(position, field)),
            None => item(position, field),
        };
        let items: Vec<_> = self.fields.iter().enumerate().map(labelled).collect();
        match self.fields.first() {
            None => self.name.clone(),
            Some(Field { label: None, .. }) => format!("({} ({}))", self.name, items.join(", ")),
            Some(_) => format!("({}{{ {} }})", self.name, items.join("; ")),
        }
    }
}

impl fmt::Display for Declaration {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let field = |Field { label, mutable, ty }: &Field| match label {
            Some(label) => format!("{}{label} : {ty}", if *mutable { "mutable " } else { "" }),
            None => ty.to_string(),
        };
        let constructor = |Constructor { name, fields }: &Constructor| {
            let items: Vec<_> = fields.iter().map(field).collect();
            match fields.first() {
                None => name.clone(),
                Some(_) if name.is_empty() => format!("{{ {} }}", items.join("; ")),
                Some(Field { label: None, .. }) => format!("{name} of {}", items.join(" * ")),
                Some(_) => format!("{name} of {{ {} }}", items.join("; ")),
            }
        };
        let constructors: Vec<_> = self.constructors.iter().map(constructor).collect();
        writeln!(f, "type {} = {}", self.name, constructors.join(" | "))
    }
}

/// The types that one program declares.
#[derive(Clone, Debug, Default)]
pub struct Declarations(pub Vec<Declaration>);

impl Declarations {
    /// Empty unless the type is declared.
    pub fn constructors(&self, name: &str) -> &[Constructor] {
        self.0.iter().find(|declaration| declaration.name == name).map_or(&[], |found| &found.constructors)
    }

    /// Whether values can be compared and written as JSON.
    pub fn is_plain(&self, ty: &Type) -> bool {
        let (mut seen, mut pending) = (Vec::new(), vec![ty]);
        while let Some(ty) = pending.pop() {
            let (name, arguments) = ty.parts();
            if ["->", "exn", "table"].contains(&name) || name.contains('.') {
                return false;
            }
            if !seen.contains(&ty) {
                seen.push(ty);
                pending.extend(arguments);
                pending.extend(self.constructors(name).iter().flat_map(|c| &c.fields).map(|field| &field.ty));
            }
        }
        true
    }

    /// The shortest closed expression of the type.
    pub fn simplest(&self, ty: &Type) -> String {
        match ty.parts() {
            ("int", _) => "0".into(),
            ("float", _) => "0.".into(),
            ("bool", _) => "false".into(),
            ("char", _) => "'a'".into(),
            ("unit", _) => "()".into(),
            ("string", _) => "\"ab\"".into(),
            ("bytes", _) => "(Bytes.make 2 'a')".into(),
            ("exn", _) => "Exit".into(),
            ("list", _) => "[]".into(),
            ("option", _) => "None".into(),
            ("Buffer.t", _) => "(Buffer.create 1)".into(),
            ("Stack.t", _) => "(Stack.create ())".into(),
            ("Queue.t", _) => "(Queue.create ())".into(),
            ("table", _) => "(Hashtbl.create 1)".into(),
            ("ref", [item]) => format!("(ref {})", self.simplest(item)),
            ("array", [item]) => format!("(Array.make 2 {})", self.simplest(item)),
            ("*", [left, right]) => format!("({}, {})", self.simplest(left), self.simplest(right)),
            ("->", [_, result]) => format!("(fun _ -> {})", self.simplest(result)),
            (name, _) => self.constructors(name)[0].write(|_, field| self.simplest(&field.ty)),
        }
    }

    /// An `int` that depends on the contents of `value`. It reads them where they are, so that observing an
    /// object does not make it escape.
    pub fn digest(&self, value: &str, ty: &Type, depth: usize) -> String {
        let inner = |value: &str, ty| self.digest(value, ty, depth + 1);
        let item = format!("d{depth}");
        match ty.parts() {
            ("int", _) => value.into(),
            _ if depth > 2 => "1".into(),
            ("float", _) => format!("(int_of_float ({value} *. 4.))"),
            ("bool", _) => format!("(if {value} then 1 else 0)"),
            ("char", _) => format!("(Char.code {value})"),
            ("unit", _) => format!("({value}; 0)"),
            ("string", _) => format!("(hash {value})"),
            ("bytes", _) => format!("(hash (Bytes.to_string {value}))"),
            ("Buffer.t", _) => format!("(hash (Buffer.contents {value}))"),
            ("exn", _) => format!("(code {value})"),
            ("Stack.t", _) => format!("(Stack.length {value})"),
            ("Queue.t", _) => format!("(Queue.length {value})"),
            ("table", _) => format!("(Hashtbl.length {value})"),
            ("ref", [ty]) => inner(&format!("(!{value})"), ty),
            ("option", [ty]) => {
                format!("(match {value} with None -> 1 | Some {item} -> {})", inner(&item, ty))
            }
            (name @ ("list" | "array"), [ty]) => {
                let module = if name == "list" { "List" } else { "Array" };
                format!("({module}.fold_left (fun h {item} -> h * 3 + {}) 1 {value})", inner(&item, ty))
            }
            ("*", [left, right]) => {
                format!(
                    "({} - {})",
                    inner(&format!("(fst {value})"), left),
                    inner(&format!("(snd {value})"), right)
                )
            }
            ("->", [from, to]) => inner(&format!("({value} {})", self.simplest(from)), to),
            (name, _) => {
                let arm = |(tag, constructor): (usize, &Constructor)| {
                    let mut sum = tag.to_string();
                    let pattern = constructor.write(|position, field| {
                        let variable = format!("{item}_{position}");
                        sum = format!("({sum}) * 3 + {}", self.digest(&variable, &field.ty, depth + 1));
                        variable
                    });
                    format!("{pattern} -> {sum}")
                };
                let arms: Vec<_> = self.constructors(name).iter().enumerate().map(arm).collect();
                format!("(match {value} with {})", arms.join(" | "))
            }
        }
    }
}
