//! Type inference, match compilation and the prelude of Residua.
