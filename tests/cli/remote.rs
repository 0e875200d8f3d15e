//! The commands that talk to a daemon.

use crate::shell::Shell;
use crate::support::*;
use std::process::Stdio;

#[test]
fn serve_and_its_clients_agree_on_the_default_socket() {
    for setup in ["", "unset XDG_RUNTIME_DIR;", "export RESIDUA_ADDRESS=$PWD/other/socket;"] {
        let shell = Shell::new();
        shell.fails(&format!("{setup} residua stats"), &["residua serve"]);
        let mut serve = shell.command(&format!("{setup} exec residua serve --exit-with-stdin --log off"));
        let _daemon = Process(serve.stdin(Stdio::piped()).spawn().unwrap());
        eventually("the daemon answers", || shell.run(&format!("{setup} residua ping")).code == Some(0));
        let script = format!("{setup} residua call $(residua specialize power.ml --static n=3) --arg x=2");
        assert_eq!(shell.output(&script), "8");
        assert_eq!(shell.json(&format!("{setup} residua stats"))["compilations"], 1);
    }
}

#[test]
fn each_kind_of_address_works_with_a_token() {
    let daemon = Daemon::start_after("echo sesame > token;", &["--token-file", "token"]);
    let shell = Shell::beside(&daemon).with("join.ml", "let main a b = a ^ b");
    for address in [format!("tcp://{}", daemon.tcp), format!("http://{}", daemon.http)] {
        shell.fails(&format!("residua ping --address {address}"), &["RESIDUA_TOKEN"]);
        let made = shell.json(&format!(
            "residua specialize join.ml -s a=1 --json --address {address} --token-file token"
        ));
        assert_eq!(made["params"], json!([{ "name": "b", "type": "string" }]));
        let call =
            format!("RESIDUA_TOKEN=sesame residua call {} --arg b=true --address {address}", made["handle"]);
        assert_eq!(shell.output(&call), "\"1true\"");
    }
}

#[test]
fn the_daemons_errors_and_views_are_printed() {
    let daemon = Daemon::start(&[]);
    let shell = Shell::beside(&daemon).with("spin.ml", SPIN).with("bad.ml", "let main x =\n  x +. 1");
    shell.fails("residua specialize bad.ml", &["bad.ml:2:8", "float"]);
    shell.fails("residua call 123 --socket residua.sock", &["handle"]);
    shell.fails("residua call $(residua specialize spin.ml) --arg n=-1 --timeout-ms 30", &["30 ms"]);
    shell.fails(&format!("residua ping --address tcp://{}", daemon.http), &["write http://"]);
    shell.fails(&format!("residua ping --address http://{}", daemon.tcp), &["takes JSON lines"]);
    let residual = shell.output("residua run spin.ml --show ocaml");
    assert_eq!(shell.output("residua specialize spin.ml --show ocaml"), residual);
    assert_eq!(shell.output("residua inspect $(residua specialize spin.ml)"), residual);
}
