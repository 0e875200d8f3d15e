//! Looks for a case that breaks the law, shrinks it and says how to reproduce it.

use crate::law::{Options, Tally, Trial};
use crate::pipeline::Failure;
use crate::worker::Worker;
use residua_testgen::{Case, Random, shrink};
use std::path::Path;
use std::time::{Duration, Instant};

const HANG: Duration = Duration::from_secs(60);
/// Shrinking meets many hangs if it starts from one.
const HANG_WHILE_SHRINKING: Duration = Duration::from_secs(3);
const SHRINKING: Duration = Duration::from_secs(60);

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

/// From `LAW_SEED` on: `LAW_CASES` of them, or as many as `LAW_SECONDS` allow, or else `quick`.
pub fn seeds(quick: u64) -> impl Iterator<Item = u64> {
    let deadline = setting("LAW_SECONDS").map(|seconds| Instant::now() + Duration::from_secs(seconds));
    let count = setting("LAW_CASES").unwrap_or(if deadline.is_some() { u64::MAX } else { quick });
    (setting("LAW_SEED").unwrap_or(0)..)
        .take(count as usize)
        .take_while(move |_| deadline.is_none_or(|deadline| Instant::now() < deadline))
}

/// Stops at the first failure, or once `LAW_FAILURES` have been found.
pub fn search(name: &str, quick: u64, generate: impl Fn(&mut Random) -> Case) {
    let mut worker = Worker::start();
    let (mut total, mut trials, mut failures) = (Tally::default(), 0, 0);
    for seed in seeds(quick) {
        let mut random = Random::new(seed);
        let options = Options::random(&mut random);
        let case = generate(&mut random);
        trials += 1;
        match worker.check(&Trial::new(&case, options), HANG) {
            Ok(tally) => {
                total.returned += tally.returned;
                total.raised += tally.raised;
                total.left_out += tally.left_out;
            }
            Err(failure) => {
                let (trial, failure) = minimize(&mut worker, case, options, failure);
                println!("{}", report(&format!("{name}-{seed}"), &trial, &failure));
                failures += 1;
                if failures >= setting("LAW_FAILURES").unwrap_or(1) {
                    break;
                }
            }
        }
    }
    println!("{name}: {trials} programs, {failures} failed; their calls: {total:?}");
    assert_eq!(failures, 0, "the law is broken");
    assert!(trials < 100 || total.returned > total.left_out + total.raised, "too few calls return a value");
}

fn minimize(worker: &mut Worker, case: Case, mut options: Options, mut failure: Failure) -> (Trial, Failure) {
    let start = Instant::now();
    let mut fails = |case: &Case, options| {
        start.elapsed() < SHRINKING
            && match worker.check(&Trial::new(case, options), HANG_WHILE_SHRINKING) {
                Err(again) if again.stage == failure.stage && again.stage != "front end" => {
                    failure = again;
                    true
                }
                // Most candidates are ill typed, so a rejected program must keep its very message.
                Err(again) => {
                    again.stage == failure.stage
                        && again.detail.lines().next() == failure.detail.lines().next()
                }
                Ok(_) => false,
            }
    };
    let case = shrink(case, &mut |case| fails(case, options));
    let resets: [fn(&mut Options); 4] =
        [|o| o.memory = None, |o| o.residual_ops = None, |o| o.unroll_ops = None, |o| o.steps = None];
    for reset in resets {
        let mut plainer = options;
        reset(&mut plainer);
        if fails(&case, plainer) {
            options = plainer;
        }
    }
    (Trial::new(&case, options), failure)
}

/// Saves the program and the trial, and describes them.
fn report(name: &str, trial: &Trial, failure: &Failure) -> String {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("law");
    let (program, saved) = (folder.join(format!("{name}.ml")), folder.join(format!("{name}.json")));
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(&program, &trial.source).unwrap();
    std::fs::write(&saved, format!("{}\n", serde_json::json!(trial))).unwrap();

    let mut command = format!("residua run {}", program.display());
    for (flag, inputs) in [("--static", &trial.statics), ("--arg", &trial.calls[0])] {
        for (name, value) in inputs {
            command += &format!(" {flag} '{name}={}'", value.to_string().replace('\'', "\\u0027"));
        }
    }
    for (budget, value) in serde_json::json!(trial.options).as_object().unwrap() {
        if !value.is_null() {
            command += &format!(" --{} {value}", budget.replace('_', "-"));
        }
    }
    let source = if name.starts_with("program") { &trial.source } else { "" };
    format!(
        "==== {name}: {failure}\n{source}\n  {command}\n  LAW_REPLAY={} cargo test -p residua-testgen replay\n",
        saved.display()
    )
}

/// Checks the trials of a file, one on each line.
pub fn replay(path: &Path) {
    let mut worker = Worker::start();
    for (number, line) in std::fs::read_to_string(path).unwrap().lines().enumerate() {
        if let Err(failure) = worker.check(&serde_json::from_str(line).unwrap(), HANG) {
            panic!("line {} of {}: {failure}", number + 1, path.display());
        }
    }
}
