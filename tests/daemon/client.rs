//! The Rust client.

use crate::support::*;
use residua_client::proto::{ErrorKind, Limit, RawValue, SpecializeParams};
use residua_client::{Address, Client, Error};
use std::sync::Arc;
use tokio::task::JoinSet;

fn addresses(daemon: &Daemon) -> [Address; 3] {
    [Address::Unix(daemon.socket()), Address::Tcp(daemon.tcp.clone()), Address::Http(daemon.http.clone())]
}

#[tokio::test]
async fn concurrent_calls_get_their_own_answers_on_each_transport() {
    let daemon = Daemon::start_after("export RESIDUA_TOKEN=sesame;", &["--max-queue-ms", "90000"]);
    for address in addresses(&daemon) {
        let client = Client::connect(address, Some("sesame".into())).await.unwrap();
        let cube = Arc::new(client.specialize(POWER, &json!({ "n": 3 })).await.unwrap());
        let call = |x: i64| {
            let cube = cube.clone();
            async move { assert_eq!(cube.call::<i64>(&[x]).await.unwrap(), x * x * x) }
        };
        (0..2000).map(call).collect::<JoinSet<()>>().join_all().await;
    }
}

#[tokio::test]
async fn a_slow_call_holds_up_no_other_and_is_cancelled_with_its_client() {
    let daemon = Daemon::start(&NO_DEADLINE);
    let client = Client::connect(Address::Unix(daemon.socket()), None).await.unwrap();
    let spin = client.specialize(SPIN, &json!({})).await.unwrap();
    tokio::select! {
        biased;
        outcome = spin.call::<i64>(&[-1]) => panic!("the endless call gave {outcome:?}"),
        outcome = spin.call::<i64>(&[5]) => assert_eq!(outcome.unwrap(), 5),
    }
    daemon.await_metric("running_requests", 1);
    drop((client, spin));
    tokio::task::spawn_blocking(move || daemon.await_metric("running_requests", 0)).await.unwrap();
}

#[tokio::test]
async fn errors_have_kinds_and_rows_fail_alone() {
    let daemon = Daemon::start(&["--max-request-mb", "1"]);
    for address in addresses(&daemon) {
        let client = Client::connect(address, None).await.unwrap();
        let error = client.specialize("let main x = x + 1.5", &json!({})).await.err().unwrap();
        assert!(error.kind() == Some(ErrorKind::Type) && error.to_string().contains("x + 1.5"), "{error}");
        let error = client.specialize(&" ".repeat(2 << 20), &json!({})).await.err().unwrap();
        assert!(matches!(error, Error::Daemon(it) if it.data.limit == Some(Limit::RequestSize)));
        let statics = RawValue::from_string("{\n  \"a\": 12\n}".into()).unwrap();
        let (source, statics) = (Some("let main a b = a / b".into()), Some(&*statics));
        let divide = client
            .specialize_with(&SpecializeParams { source, statics, ..Default::default() })
            .await
            .unwrap();
        let outcomes = divide.call_batch::<i64>(&[[4], [0], [6]]).await.unwrap();
        let outcomes: Vec<_> = outcomes.into_iter().map(|it| it.map_err(|error| error.kind())).collect();
        assert_eq!(outcomes, [Ok(3), Err(Some(ErrorKind::Exception)), Ok(2)]);
        assert!(matches!(divide.call::<String>(&[1]).await, Err(Error::Json(_))));
    }
}

#[tokio::test]
async fn it_reconnects_and_specializes_again() {
    let mut daemon = Daemon::start(&["--store", "none"]);
    let client = Client::connect(Address::Unix(daemon.socket()), None).await.unwrap();
    let cube = client.specialize(POWER, &json!({ "n": 3 })).await.unwrap();
    daemon.restart();
    assert_eq!(cube.call::<i64>(&json!({ "x": 2 })).await.unwrap(), 8);
    daemon.process.kill();
    assert!(matches!(cube.call::<i64>(&[2]).await, Err(Error::Connection(_))));
    daemon.restart();
    assert_eq!(cube.call::<i64>(&[3]).await.unwrap(), 27);
}

#[tokio::test]
async fn connecting_fails_without_the_right_token() {
    let daemon = Daemon::start_after("export RESIDUA_TOKEN=sesame;", &[]);
    for address in &addresses(&daemon)[1..] {
        for token in [None, Some("wrong".to_owned())] {
            let error = Client::connect(address.clone(), token).await.err().unwrap();
            assert_eq!(error.kind(), Some(ErrorKind::Unauthorized));
        }
    }
}
