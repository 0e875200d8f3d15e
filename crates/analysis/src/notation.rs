//! Schemes and binding times as text: a type with a variable or a letter after each part, as `int^a list^S`.

use crate::graph::{Strength, Var};
use crate::layout::{Shape, Variance};
use crate::scheme::{End, Scheme};
use crate::{Analysis, Time};
use residua_core::{DataKind, Type, TypeId};
use residua_typing::type_name;
use rustc_hash::{FxHashMap, FxHashSet};

/// Past this many, the rest of a type is one position.
const MAX_POSITIONS: usize = 40;

/// A type's text, with a hole after each part that has a binding time of its own.
#[derive(Default)]
struct Outline {
    text: String,
    /// Where each hole is, and the variables that it stands for.
    positions: Vec<(usize, Vec<Var>)>,
}

impl Outline {
    fn fill(mut self, label: impl Fn(usize) -> String) -> String {
        for (position, (at, _)) in self.positions.iter().enumerate().rev() {
            self.text.insert_str(*at, &format!("^{}", label(position)));
        }
        self.text
    }
}

fn letter(time: Time) -> String {
    ["S", "V", "D"][time as usize].into()
}

fn variable_name(number: usize) -> String {
    let letter = char::from(b'a' + (number % 26) as u8);
    if number < 26 { letter.into() } else { format!("{letter}{}", number / 26) }
}

impl Analysis<'_> {
    /// One word if it holds for all of the value.
    pub(crate) fn show_result(&self) -> String {
        let outline = self.outline(self.result);
        let times = self.times(&outline);
        if times.iter().any(|&time| time != times[0]) {
            return self.show_times(self.result);
        }
        ["static", "varying", "dynamic"][times.first().copied().unwrap_or_default() as usize].into()
    }

    pub(crate) fn show_times(&self, shape: Shape) -> String {
        let outline = self.outline(shape);
        let times = self.times(&outline);
        outline.fill(|position| letter(times[position]))
    }

    fn times(&self, outline: &Outline) -> Vec<Time> {
        let latest = |vars: &[Var]| vars.iter().map(|&var| self.solution.time(var)).max();
        outline.positions.iter().map(|(_, vars)| latest(vars).unwrap_or_default()).collect()
    }

    /// A result that follows from just one variable is shown as that variable.
    pub(crate) fn show_scheme(&self, ty: TypeId, scheme: &Scheme) -> String {
        let outline = self.outline(self.layouts.starting_at(ty, Var(0)));
        let slots = self.layouts.slots(ty);
        let is_input = |position: usize| {
            outline.positions[position].1.iter().any(|var| slots[var.0 as usize].variance != Variance::Out)
        };
        let mut earlier = FxHashMap::<End, Vec<End>>::default();
        for (&(from, to), _) in scheme.constraints.iter().filter(|(_, it)| it.0 > Strength::Capped) {
            earlier.entry(to).or_default().push(from);
        }
        let count = outline.positions.len();
        // For each position, the inputs that it depends on, and whether it is dynamic whatever they are.
        let bounds = outline.positions.iter().map(|(_, vars)| {
            let mut pending: Vec<_> = vars.iter().map(|var| End::Slot(var.0)).collect();
            let (mut seen, mut is_dynamic) = (FxHashSet::default(), false);
            while let Some(end) = pending.pop() {
                for &from in earlier.get(&end).into_iter().flatten() {
                    match from {
                        End::Free(var) => is_dynamic |= self.solution.time(var) == Time::Dynamic,
                        End::Slot(slot) => pending.extend(seen.insert(Var(slot)).then_some(from)),
                    }
                }
            }
            let is_reached = |&at: &usize| outline.positions[at].1.iter().any(|var| seen.contains(var));
            ((0..count).filter(|&at| is_input(at)).filter(is_reached).collect::<Vec<_>>(), is_dynamic)
        });
        let bounds: Vec<_> = bounds.collect();
        let precedes = |a: usize, b: usize| bounds[b].0.contains(&a) && !bounds[a].0.contains(&b);
        let nearest = |position: usize| {
            let all = || bounds[position].0.iter().copied().filter(move |&at| at != position);
            all().filter(|&at| !all().any(|other| precedes(at, other))).collect::<Vec<_>>()
        };
        let is_named = |&at: &usize| !bounds[at].1 && (is_input(at) || nearest(at).len() > 1);
        let named: Vec<_> = (0..count).filter(is_named).collect();
        let name =
            |position| named.binary_search(&position).map_or_else(|_| letter(Time::Dynamic), variable_name);
        // That a part of an argument is no earlier than the whole goes without saying.
        let is_bound = |&&at: &&usize| {
            outline.positions[at].1.iter().any(|var| slots[var.0 as usize].variance != Variance::In)
        };
        let constraints = named.iter().filter(is_bound).flat_map(|&later| {
            nearest(later).into_iter().map(move |earlier| format!("{} <= {}", name(earlier), name(later)))
        });
        let constraints = constraints.collect::<Vec<_>>().join(", ");
        let labels: Vec<_> = (0..count)
            .map(|position| match nearest(position)[..] {
                _ if is_named(&position) || bounds[position].1 => name(position),
                [only] => name(only),
                _ => letter(Time::Static),
            })
            .collect();
        let text = outline.fill(|position| labels[position].clone());
        if constraints.is_empty() { text } else { format!("{text} where {constraints}") }
    }

    fn outline(&self, shape: Shape) -> Outline {
        let mut outline = Outline::default();
        self.write(&mut outline, shape, Place::Alone, 0);
        outline
    }

    fn write(&self, out: &mut Outline, shape: Shape, place: Place, depth: usize) {
        let (layouts, types) = (&self.layouts, &self.program.types);
        let is_open = !shape.is_uniform && out.positions.len() + depth < MAX_POSITIONS;
        let holds_itself = |ty| layouts.contain_each_other(ty, shape.ty);
        let inner = |out: &mut Outline, tag, index, place| {
            self.write(out, layouts.part(shape, tag, index), place, depth + 1);
        };
        let container = |out: &mut Outline, tag, name: &str, has_top: bool| {
            inner(out, tag, 0, Place::Component);
            out.text.extend([" ", name]);
            out.positions.extend(has_top.then(|| (out.text.len(), vec![layouts.top(shape)])));
        };
        let brackets = |needed: bool| if needed { ["(", ")"] } else { ["", ""] };
        match &types[shape.ty] {
            Type::Unit => out.text += "unit",
            Type::Fun(..) if is_open => {
                let [open, close] = brackets(place > Place::Alone);
                out.text += open;
                inner(out, 0, 0, Place::Parameter);
                out.text += " -> ";
                inner(out, 0, 1, Place::Alone);
                out.text += close;
            }
            Type::Array(element) if is_open && !holds_itself(*element) => container(out, 0, "array", true),
            Type::Data(data) if is_open && data.kind == DataKind::Tuple => {
                let [open, close] = brackets(place == Place::Component);
                for index in 0..types.fields(shape.ty, 0).len() as u32 {
                    out.text += if index == 0 { open } else { " * " };
                    inner(out, 0, index, Place::Component);
                }
                out.text += close;
            }
            Type::Data(data)
                if is_open
                    && matches!(data.kind, DataKind::List | DataKind::Option | DataKind::Ref)
                    && !data.arguments.iter().copied().any(holds_itself) =>
            {
                let is_variant = data.kind != DataKind::Ref;
                container(out, is_variant.into(), &data.name, is_variant);
            }
            Type::Data(data)
                if is_open
                    && data.kind == DataKind::Record
                    && !data.name.contains('.')
                    && !types.fields(shape.ty, 0).iter().any(|field| holds_itself(field.ty)) =>
            {
                for (index, field) in (0..).zip(types.fields(shape.ty, 0)) {
                    out.text.extend([
                        if index == 0 { "{" } else { "; " },
                        field.name.as_deref().unwrap_or(""),
                        " : ",
                    ]);
                    inner(out, 0, index, Place::Alone);
                }
                out.text += "}";
            }
            _ => {
                let name = type_name(types, shape.ty);
                let [open, close] = brackets(name.contains(' '));
                out.text.extend([open, &name, close]);
                out.positions.push((out.text.len(), layouts.data(shape).collect()));
            }
        }
    }
}

/// Where a type stands, from the loosest place to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Place {
    Alone,
    Parameter,
    Component,
}
