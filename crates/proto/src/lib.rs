//! The wire types of Residua.
