//! Calls with Rust types. The signature is checked once, and a call then reads no clock, takes no lock and
//! allocates nothing.

use super::Specialization;
use super::values::{Argument, Arguments, Returned};
use crate::control::Deadline;
use crate::errors::{reply_too_large, stopped};
use crate::function::Native;
use crate::json::Encoder;
use crate::{Control, Engine};
use residua_jit::{Arg, Call, CallError, Outcome, Value};
use residua_proto::{Error, ErrorKind};
use std::any::type_name;
use std::cell::OnceCell;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Instant;

/// Boxed, so that a result travels in registers. Copying a whole `Error` would take a third of a short call.
type Failure = Box<Error>;

/// A specialization that takes the tuple `A` and returns `R`. Any number of threads may call it at once.
pub struct Function<A, R> {
    engine: Engine,
    native: Arc<Native>,
    signature: PhantomData<fn(A) -> R>,
}

impl Specialization {
    /// Checks that the dynamic parameters fit the tuple `A`, and that the result fits `R`.
    pub fn typed<A: Arguments, R: Returned>(&self) -> Result<Function<A, R>, Error> {
        let native = &self.function.native;
        let compiled = &native.compiled;
        if !A::fit(compiled.types(), compiled.params()) || !R::fits(compiled.types(), compiled.result()) {
            let params: Vec<_> =
                self.summary.params.iter().map(|it| format!("{} : {}", it.name, it.ty)).collect();
            let own = format!("({}) -> {}", params.join(", "), self.summary.returns);
            let message =
                format!("the function is {own}, which is not {} -> {}", type_name::<A>(), type_name::<R>());
            return Err(Error::new(ErrorKind::Type, message));
        }
        Ok(Function { engine: self.engine.clone(), native: native.clone(), signature: PhantomData })
    }
}

impl<A, R: Returned> Function<A, R> {
    #[inline]
    fn finish<const N: usize>(&self, call: &mut Call, args: [Arg; N]) -> Result<R, Failure> {
        let limits = &self.engine.state.limits;
        // The time starts when the code first asks, about a millisecond in.
        let start = OnceCell::new();
        match call.run(&args, &|| start.get_or_init(Instant::now).elapsed() >= limits.call_time) {
            Ok(Outcome::Returned(value)) => {
                R::read(value, &mut { limits.reply_bytes }).ok_or_else(|| self.unreadable())
            }
            Ok(Outcome::Raised(exception)) => Err(self.raised(exception)),
            Err(error) => Err(self.stopped(error)),
        }
    }

    #[cold]
    fn unreadable(&self) -> Failure {
        let mut error = reply_too_large(&self.engine.state.limits);
        error.message = error.message.replace("reply", "result");
        error.into()
    }

    #[cold]
    fn raised(&self, exception: Value) -> Failure {
        let (control, limits) = (Control::default(), &self.engine.state.limits);
        let deadline = Deadline::new(&control, limits.call_time);
        Encoder::new(self.native.compiled.types(), limits, deadline, false, 0).exception(exception).into()
    }

    #[cold]
    fn stopped(&self, error: CallError) -> Failure {
        stopped(error, &self.engine.state.limits).into()
    }
}

macro_rules! arities {
    ($(($($at:tt $name:ident: $type:ident),*))*) => {$(
        impl<$($type: Argument,)* R: Returned> Function<($($type,)*), R> {
            /// Runs the native code, under the engine's limits. An exception is an error.
            #[inline]
            #[allow(clippy::too_many_arguments)]
            pub fn call(&self, $($name: $type::Lent<'_>),*) -> Result<R, Error> {
                let compiled = &self.native.compiled;
                let result = self.engine.with_context_or(|context| {
                    let mut call = context.call(compiled);
                    let args = [$(
                        $type::pass($name, &mut call, compiled.types(), compiled.params()[$at])
                            .map_err(|error| self.stopped(error))?
                    ),*];
                    self.finish(&mut call, args)
                });
                result.map_err(|failure| *failure)
            }
        }

        impl<$($type: Argument),*> super::values::Sealed<super::values::AsArguments> for ($($type,)*) {}

        impl<$($type: Argument),*> Arguments for ($($type,)*) {
            fn fit(_types: &residua_core::Types, params: &[residua_core::TypeId]) -> bool {
                matches!(*params, [$($name),*] if true $(&& $type::fits(_types, $name))*)
            }
        }
    )*};
}

arities! {
    ()
    (0 a: A)
    (0 a: A, 1 b: B)
    (0 a: A, 1 b: B, 2 c: C)
    (0 a: A, 1 b: B, 2 c: C, 3 d: D)
    (0 a: A, 1 b: B, 2 c: C, 3 d: D, 4 e: E)
    (0 a: A, 1 b: B, 2 c: C, 3 d: D, 4 e: E, 5 f: F)
    (0 a: A, 1 b: B, 2 c: C, 3 d: D, 4 e: E, 5 f: F, 6 g: G)
    (0 a: A, 1 b: B, 2 c: C, 3 d: D, 4 e: E, 5 f: F, 6 g: G, 7 h: H)
}

impl<A, R> Clone for Function<A, R> {
    fn clone(&self) -> Self {
        Self { engine: self.engine.clone(), native: self.native.clone(), signature: PhantomData }
    }
}

impl<A, R> std::fmt::Debug for Function<A, R> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_tuple("Function").field(&self.native.reply.handle).finish()
    }
}
