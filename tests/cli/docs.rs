//! Runs every `console` block in README.md and docs/.
//!
//! - A page's commands run in order in one bash, in a scratch folder that has links to the project's folders.
//! - `$ ` starts a command. It goes on after a line that ends in `\` or `|`, and through a here-document.
//! - The lines after it are its stdout and stderr. `…` stands for any text, of any number of lines.
//! - A command must succeed, unless its output has a line that starts with `error`.
//! - `$ cat FILE` of a file that does not exist makes that file, from the lines after it.
//! - A daemon is running on the default socket, on `/tmp/residua.sock`, on `localhost:7878` (HTTP) and on
//!   `localhost:7879` (TCP): those names are replaced with the test's own.
//! - `cargo run … -- ARGS` and `target/release/residua ARGS` run the binary under test.

use crate::shell::Shell;
use crate::support::*;
use std::path::{Path, PathBuf};

const END: char = '\u{1E}';
const NOT_FOUND: &str = "127";
const LACKS_A_TOOL: [&str; 2] = [": command not found", "ModuleNotFoundError"];
const PRELUDE: &str = r#"
exec 2>&1
cargo() { [ "$1" = run ] || return 1; while [ "$1" != -- ]; do shift || return 1; done; shift; residua "$@"; }
"#;

struct Example {
    line: usize,
    command: String,
    expected: String,
}

fn examples(page: &str) -> Vec<Example> {
    let mut examples: Vec<Example> = Vec::new();
    let (mut in_block, mut continues, mut terminator) = (false, false, None);
    for (line, text) in (1..).zip(page.lines()) {
        if text.starts_with("```") {
            in_block = text == "```console";
        } else if !in_block {
        } else if let (Some(word), Some(example)) = (terminator, examples.last_mut()) {
            example.command.extend([text, "\n"]);
            terminator = (text != word).then_some(word);
        } else if continues || text.starts_with("$ ") {
            if !continues {
                examples.push(Example { line, command: String::new(), expected: String::new() });
            }
            examples.last_mut().unwrap().command.extend([text.strip_prefix("$ ").unwrap_or(text), "\n"]);
            continues = text.ends_with(['\\', '|']);
            let word = text.split_once("<<").and_then(|(_, rest)| rest.split_whitespace().next());
            terminator =
                word.filter(|word| !word.starts_with('<')).map(|word| word.trim_matches(['\'', '"']));
        } else {
            examples.last_mut().expect("a console block starts with `$ `").expected.extend([text, "\n"]);
        }
    }
    examples
}

fn matches(pattern: &str, text: &str) -> bool {
    let Some((first, pattern)) = pattern.split_once('…') else { return pattern == text };
    let (middle, last) = pattern.rsplit_once('…').unwrap_or(("", pattern));
    let inside = text.strip_prefix(first).and_then(|text| text.strip_suffix(last));
    let skip_past = |rest: &'_ str, part: &str| rest.find(part).map(|at| at + part.len());
    inside.is_some_and(|text| {
        middle.split('…').try_fold(0, |at, part| Some(at + skip_past(&text[at..], part)?)).is_some()
    })
}

fn tidy(text: &str) -> String {
    text.trim_end().lines().map(str::trim_end).collect::<Vec<_>>().join("\n")
}

fn script(examples: &[Example], daemon: &Daemon) -> String {
    let mut script = PRELUDE.to_owned();
    for Example { command, expected, .. } in examples {
        if let ["cat", file] = command.split_whitespace().collect::<Vec<_>>()[..] {
            script += &format!(
                "[ -e {file} ] || cat > {file} <<'END OF FILE'\n{}\nEND OF FILE\n",
                expected.trim_end()
            );
        }
        script += &format!("{command}printf '{END}%s{END}' $?\n");
    }
    let script = script.replace("/tmp/residua.sock", daemon.socket().to_str().unwrap());
    let script =
        script.replace("./target/release/residua", "residua").replace("target/release/residua", "residua");
    ["localhost", "127.0.0.1"].iter().fold(script, |script, host| {
        let script = script.replace(&format!("{host}/7879"), &daemon.tcp.replace(':', "/"));
        script.replace(&format!("{host}:7878"), &daemon.http).replace(&format!("{host}:7879"), &daemon.tcp)
    })
}

/// What is wrong with the page's examples.
fn faults(page: &Path) -> Vec<String> {
    let examples = examples(&std::fs::read_to_string(page).unwrap());
    if examples.is_empty() {
        return Vec::new();
    }
    let daemon = Daemon::start(&[]);
    for folder in ["bench", "clients", "deploy", "docs", "examples", "proto", "tests"] {
        std::os::unix::fs::symlink(root().join(folder), daemon.path(folder)).unwrap();
    }
    let mut bash = Shell::beside(&daemon).command(&script(&examples, &daemon));
    bash.env("PYTHONPATH", root().join("clients/python/src")).env("PYTHONDONTWRITEBYTECODE", "1");
    let output = String::from_utf8_lossy(&bash.output().unwrap().stdout).into_owned();
    let (mut parts, mut faults) = (output.split(END), Vec::new());
    for Example { line, command, expected } in examples {
        let (output, status) = (tidy(parts.next().unwrap_or("")), parts.next().unwrap_or("none"));
        let place = format!("{}:{line}", page.strip_prefix(root()).unwrap_or(page).display());
        if status == NOT_FOUND || LACKS_A_TOOL.iter().any(|sign| output.contains(sign)) {
            skip(&format!("the examples from {place} on ({})", output.lines().last().unwrap_or("")));
            break;
        }
        let should_fail = expected.lines().any(|line| line.starts_with("error"));
        if !matches(&tidy(&expected), &output) || (status != "0" && !should_fail) {
            faults.push(format!(
                "{place}: $ {command}--- expected\n{expected}--- got, with status {status}\n{output}\n"
            ));
        }
    }
    faults
}

fn pages() -> Vec<PathBuf> {
    let docs = std::fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let is_page = |path: &PathBuf| path.is_file() && path.extension().is_some_and(|it| it == "md");
    docs.chain([root().join("README.md")]).filter(is_page).collect()
}

/// `PAGE=cli` runs only the pages with that in their name.
#[test]
fn every_example_prints_what_the_manual_says() {
    let only = std::env::var("PAGE").unwrap_or_default();
    let pages =
        pages().into_iter().filter(|page| page.file_name().unwrap().to_string_lossy().contains(&only));
    let faults: Vec<_> = pages.flat_map(|page| faults(&page)).collect();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn a_wrong_example_is_caught() {
    let page = tempfile::NamedTempFile::new().unwrap();
    let right = "$ cat a.txt\none\ntwo\n$ tr a-z A-Z <a.txt |\n  cat\nO…O\n$ cat <<'EOF'\n$ x\nEOF\n…x\n";
    std::fs::write(&page, format!("```console\n{right}$ echo 12\n1…3\n$ false\n```\n```sh\n$ false\n```"))
        .unwrap();
    let faults = faults(page.path());
    assert!(
        faults.len() == 2 && faults[0].contains("$ echo 12") && faults[1].contains("$ false"),
        "{faults:?}"
    );
}

#[test]
fn the_manual_lists_every_limit_with_its_default() {
    let manual = std::fs::read_to_string(root().join("docs/operating.md")).unwrap();
    let help = Shell::new().output("residua serve --help");
    let mut limits = 0;
    for entry in help.split("\n      --").filter(|it| it.starts_with("max-") || it.contains("<MIB>")) {
        let flag = entry.split_whitespace().next().unwrap();
        let default = entry.split_once("[default: ").unwrap().1.split_once(']').unwrap().0;
        let row = format!("| `--{flag}` | {default} |");
        assert!(manual.replace(',', "").contains(&row), "docs/operating.md lacks the row {row}");
        limits += 1;
    }
    let is_default = |cell: &str| cell.replace(',', "").parse::<u64>().is_ok();
    let rows = manual
        .lines()
        .filter(|row| row.starts_with("| `--") && row.split(" | ").nth(1).is_some_and(is_default));
    assert_eq!(rows.count(), limits);
}
