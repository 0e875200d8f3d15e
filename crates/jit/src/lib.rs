//! Native code and its runtime for Residua.
