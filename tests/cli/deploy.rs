//! The commands in the Dockerfile and the systemd unit, run directly on loopback; and shell completions.

use crate::shell::Shell;
use crate::support::*;
use std::process::Stdio;

/// The rest of the line that starts with `start`.
fn setting(file: &str, start: &str) -> String {
    let text = std::fs::read_to_string(root().join(file)).unwrap();
    text.lines().find_map(|line| line.strip_prefix(start)).unwrap().into()
}

fn words(json: &str) -> String {
    serde_json::from_str::<Vec<String>>(&json[json.find('[').unwrap()..]).unwrap().join(" ")
}

fn assert_comes_up(shell: &Shell, serve: &str, health_check: &str) {
    assert_eq!(shell.run(health_check).code, Some(1));
    let mut command = shell.command(&format!("{serve} --exit-with-stdin --log off"));
    let _daemon = Process(command.stdin(Stdio::piped()).spawn().unwrap());
    eventually("the health check passes", || shell.run(health_check).code == Some(0));
}

#[test]
fn the_image_needs_a_token_and_then_passes_its_health_check() {
    let shell = Shell::new();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let docker =
        |start: &str| setting("Dockerfile", start).replace("7878", &port).replace("/var/lib/residua", ".");
    let (store, address) = (docker("ENV RESIDUA_STORE="), docker("ENV RESIDUA_ADDRESS="));
    let environment = format!("export RESIDUA_STORE={store} RESIDUA_ADDRESS={address};");
    let serve = format!("{environment} exec {} {}", words(&docker("ENTRYPOINT")), words(&docker("CMD")));
    shell.fails(&format!("{serve} --exit-with-stdin"), &["needs a token"]);
    drop(taken);
    let token = "export RESIDUA_TOKEN=sesame;";
    let health_check = format!("{token} {environment} {}", words(&docker("HEALTHCHECK")));
    assert_comes_up(&shell, &format!("{token} {}", serve.replace("0.0.0.0", "127.0.0.1")), &health_check);
    shell.output(&format!("test -s {store}"));
}

#[test]
fn the_units_command_starts_a_daemon() {
    let (shell, port) = (Shell::new().with("token", "sesame"), free_port().to_string());
    let command = setting("deploy/residua.service", "ExecStart=/usr/local/bin/");
    let serve = command.replace("7878", &port).replace("%S", ".").replace("%d", ".");
    let ping = format!("residua ping --address http://127.0.0.1:{port} --token-file token");
    assert_comes_up(&shell, &format!("exec {serve}"), &ping);
}

#[test]
fn completions_complete() {
    let shell = Shell::new();
    let complete = "source <(residua completions bash); COMP_WORDS=(residua serve --cache); COMP_CWORD=2;
                    _residua residua --cache serve; echo ${COMPREPLY[@]}";
    assert_eq!(shell.output(complete), "--cache-mb");
    for other in ["zsh", "fish"] {
        assert!(shell.output(&format!("residua completions {other}")).contains("cache-mb"));
    }
}
