//! Reads the values of an entry's parameters: `static`, `args`, or one of `rows`.

use super::mismatch::{bad_value, counted, describe, shortened};
use super::{Build, Decoder, Reader};
use residua_core::{Param, TypeId};
use residua_proto::Error;
use residua_typing::type_name;

/// Where in a request a set of arguments stands.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    Static,
    Args,
    Row(usize),
}

impl std::fmt::Display for Place {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Static => formatter.write_str("static"),
            Self::Args => formatter.write_str("args"),
            Self::Row(row) => write!(formatter, "rows[{row}]"),
        }
    }
}

impl<V: Copy> Decoder<'_, V> {
    /// An object that names some of `params`.
    pub fn statics<B: Build<Value = V>>(
        &mut self,
        reader: &mut Reader,
        params: &[Param],
        build: &mut B,
    ) -> Result<Vec<Option<V>>, Error> {
        if reader.peek() != b'{' {
            let message = format!("`static` must be an object, by parameter name, not {}", describe(*reader));
            return Err(Error::bad_member("static", message));
        }
        self.by_name(reader, params, Place::Static, build)
    }

    /// Sets `values` to one for each of `params`. Those of type `unit` may be left out.
    #[inline]
    pub fn arguments<B: Build<Value = V>>(
        &mut self,
        reader: &mut Reader,
        params: &[Param],
        place: Place,
        build: &mut B,
        values: &mut Vec<V>,
    ) -> Result<(), Error> {
        values.clear();
        self.pacer.spend(1 + params.len())?;
        if !reader.eat(b'[') {
            return self.named_arguments(reader, params, place, build, values);
        }
        while reader.next_item() {
            let at = values.len();
            let Some(param) = params.get(at) else {
                return Err(self.wrong_count(params, place, at + reader.count_rest()));
            };
            match self.value(reader, param.ty, build) {
                Ok(value) => values.push(value),
                Err(failure) => return Err(failure.within(&format!("{place}[{at}]")).into_error(self.types)),
            }
        }
        if values.len() < params.len() {
            if params[values.len()..].iter().any(|param| param.ty != TypeId::UNIT) {
                return Err(self.wrong_count(params, place, values.len()));
            }
            values.resize(params.len(), B::int(TypeId::UNIT, 0));
        }
        Ok(())
    }

    fn named_arguments<B: Build<Value = V>>(
        &mut self,
        reader: &mut Reader,
        params: &[Param],
        place: Place,
        build: &mut B,
        values: &mut Vec<V>,
    ) -> Result<(), Error> {
        if reader.peek() != b'{' {
            let why = "give an array in parameter order, or an object by name";
            return Err(bad_value(place.to_string(), self.signature(params), describe(*reader), why));
        }
        for (value, param) in self.by_name(reader, params, place, build)?.into_iter().zip(params) {
            values.push(match value {
                Some(value) => value,
                None if param.ty == TypeId::UNIT => B::int(TypeId::UNIT, 0),
                None => {
                    let (path, why) =
                        (format!("{place}.{}", param.name), format!("`{}` is missing", param.name));
                    return Err(bad_value(path, type_name(self.types, param.ty), "nothing".into(), &why));
                }
            });
        }
        Ok(())
    }

    fn by_name<B: Build<Value = V>>(
        &mut self,
        reader: &mut Reader,
        params: &[Param],
        place: Place,
        build: &mut B,
    ) -> Result<Vec<Option<V>>, Error> {
        let mut values = vec![None; params.len()];
        reader.eat(b'{');
        while reader.next_item() {
            let name = reader.name();
            self.pacer.spend(params.len() / 8)?;
            let mut candidates = params.iter().zip(&values);
            let Some(at) = candidates.position(|(param, value)| *param.name == *name && value.is_none())
            else {
                return Err(self.unknown_parameter(params, place, &name));
            };
            let value = self.value(reader, params[at].ty, build);
            values[at] =
                Some(value.map_err(|it| it.within(&format!("{place}.{name}")).into_error(self.types))?);
        }
        Ok(values)
    }

    #[cold]
    fn unknown_parameter(&self, params: &[Param], place: Place, name: &str) -> Error {
        let nearest = residua_proto::nearest(name, params.iter().map(|param| &*param.name));
        let name = shortened(name, 60);
        let (found, why) = match nearest {
            Some(nearest) if nearest == name => (format!("`{name}` twice"), String::new()),
            Some(nearest) => {
                (format!("the unknown name `{name}`"), format!("the nearest known one is `{nearest}`"))
            }
            None => (format!("the unknown name `{name}`"), String::new()),
        };
        let mut error = bad_value(format!("{place}.{name}"), self.signature(params), found, &why);
        error.data.nearest = nearest.map(String::from);
        error
    }

    #[cold]
    fn wrong_count(&self, params: &[Param], place: Place, found: usize) -> Error {
        bad_value(place.to_string(), self.signature(params), counted(found, "argument"), "")
    }

    fn signature(&self, params: &[Param]) -> String {
        const MOST_SHOWN: usize = 20;
        let shown = params.iter().take(MOST_SHOWN);
        let mut shown: Vec<_> =
            shown.map(|it| format!("{} : {}", it.name, type_name(self.types, it.ty))).collect();
        shown.extend((params.len() > MOST_SHOWN).then(|| "…".into()));
        match params.len() {
            0 => "no arguments".into(),
            count => format!("{} ({})", counted(count, "argument"), shown.join(", ")),
        }
    }
}
