//! Runs shell commands in a scratch folder, with `residua` on the path.

use crate::support::*;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub struct Shell {
    folder: PathBuf,
    _scratch: Option<tempfile::TempDir>,
}

pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Shell {
    pub fn new() -> Self {
        let scratch = tempfile::tempdir().unwrap();
        Self { folder: scratch.path().into(), _scratch: Some(scratch) }.with("power.ml", POWER)
    }

    /// Where `daemon` is on the default socket.
    pub fn beside(daemon: &Daemon) -> Self {
        Self { folder: daemon.scratch.path().into(), _scratch: None }
    }

    pub fn with(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        self.write(name, contents);
        self
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.folder.join(name), contents).unwrap();
    }

    pub fn command(&self, script: &str) -> Command {
        let path = format!(
            "{}:{}",
            Path::new(&binary()).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        let mut command = isolated("bash", &self.folder);
        command.env("PATH", path).args(["-o", "pipefail", "-c", script]).stdin(Stdio::null());
        command
    }

    pub fn run(&self, script: &str) -> Outcome {
        let output = self.command(script).output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end().to_owned();
        Outcome { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// The output of a command that must succeed, and say nothing on stderr.
    #[track_caller]
    pub fn output(&self, script: &str) -> String {
        let Outcome { code, stdout, stderr } = self.run(script);
        assert!(code == Some(0) && stderr.is_empty(), "`{script}` ended with {code:?}:\n{stderr}");
        stdout
    }

    #[track_caller]
    pub fn json(&self, script: &str) -> Value {
        serde_json::from_str(&self.output(script)).unwrap()
    }

    /// Gives the output of a command that must fail with each of `words` on stderr.
    #[track_caller]
    pub fn fails(&self, script: &str, words: &[&str]) -> String {
        let Outcome { code, stdout, stderr } = self.run(script);
        assert!(matches!(code, Some(1 | 2)), "`{script}` ended with {code:?}:\n{stdout}\n{stderr}");
        assert!(words.iter().all(|word| stderr.contains(word)), "`{script}` should say {words:?}:\n{stderr}");
        stdout
    }
}
