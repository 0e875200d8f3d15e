//! Any text is a program or gets a diagnostic.

#![no_main]

mod accepted;

libfuzzer_sys::fuzz_target!(|source: &str| {
    match residua_typing::check_source(source) {
        Ok(checked) => accepted::check(&checked),
        Err(diagnostic) => assert!(!diagnostic.message.is_empty()),
    }
});
