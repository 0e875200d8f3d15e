//! Residua as a library: specialize, cache and call.
