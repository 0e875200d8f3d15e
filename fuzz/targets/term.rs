//! Any text is a JSON term or gets a diagnostic.

#![no_main]

mod accepted;

libfuzzer_sys::fuzz_target!(|json: &str| {
    match residua_typing::check_term(json) {
        Ok(checked) => accepted::check(&checked),
        Err(diagnostic) => assert!(!diagnostic.message.is_empty()),
    }
});
