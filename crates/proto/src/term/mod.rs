//! Builds JSON terms with Rust's type checker as the guard: an ill-typed object program does not compile.
//!
//! An [`Expr<T>`] is a term of the type that `T` stands for. A lambda is a Rust closure, so variables are
//! Rust variables, and De Bruijn indices are worked out when the term is written.
//!
//! ```
//! use residua_proto::term::*;
//!
//! let power = fix(|power: Var<Fun<i64, Fun<i64, i64>>>, n| {
//!     lam(|x: Var<i64>| if_(eq(n, 0), 1, x * app(app(power, n - 1), x)))
//! });
//! let json = power.to_json()?;
//! assert!(json.get().ends_with(r#","int -> int -> int"]}"#));
//! # Ok::<(), residua_proto::Error>(())
//! ```
//!
//! The arms of a conditional must agree,
//!
//! ```compile_fail,E0277
//! # use residua_proto::term::*;
//! let wrong: Expr<i64> = if_(true, 1, 2.0);
//! ```
//!
//! its test must be a `bool`,
//!
//! ```compile_fail,E0277
//! # use residua_proto::term::*;
//! let wrong = lam(|n: Var<i64>| if_(n, 1, 2));
//! ```
//!
//! an argument must fit its function,
//!
//! ```compile_fail,E0277
//! # use residua_proto::term::*;
//! let wrong = app(lam(|n: Var<i64>| n + 1), "one");
//! ```
//!
//! integers and floats do not mix,
//!
//! ```compile_fail,E0277
//! # use residua_proto::term::*;
//! let wrong = lam2(|n: Var<i64>, x: Var<f64>| n * x);
//! ```
//!
//! and functions cannot be compared.
//!
//! ```compile_fail,E0277
//! # use residua_proto::term::*;
//! let wrong = lam(|f: Var<Fun<i64, i64>>| eq(f, f));
//! ```

mod expr;
mod forms;
mod operators;
mod types;

pub use expr::{Expr, IntoExpr, Var};
pub use forms::*;
pub use operators::*;
pub use types::{Array, Data, Fun, List, Type};
