//! Two daemons that share a real Redis, behind a real HAProxy with the shipped configuration.

use crate::support::*;
use residua_client::{Address, Client};
use std::net::TcpStream;
use std::path::Path;
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use tokio::task::JoinSet;

const TOOLS: [&str; 2] = ["redis-server", "haproxy"];

struct Cluster {
    replicas: [Daemon; 2],
    redis: Process,
    redis_port: u16,
    scratch: tempfile::TempDir,
}

fn start_redis(scratch: &Path, port: u16) -> Process {
    let mut command = isolated("redis-server", scratch);
    command.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""]).stdout(Stdio::null());
    let redis = Process(command.spawn().unwrap());
    eventually("Redis listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    redis
}

impl Cluster {
    fn start() -> Self {
        let (scratch, redis_port) = (tempfile::tempdir().unwrap(), free_port());
        let redis = start_redis(scratch.path(), redis_port);
        let flags = ["--store", &format!("redis://127.0.0.1:{redis_port}"), "--max-queue-ms", "90000"];
        let replicas = [(); 2].map(|()| Daemon::start_after("export RESIDUA_TOKEN=sesame;", &flags));
        Self { replicas, redis, redis_port, scratch }
    }

    /// With its HTTP and TCP addresses.
    fn start_proxy(&self) -> (Process, [String; 2]) {
        let addresses = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
        let [a, b] = &self.replicas;
        let mut command = isolated("haproxy", self.scratch.path());
        command.arg("-db").arg("-f").arg(root().join("deploy/haproxy.cfg")).stderr(Stdio::null());
        command.envs([
            ("RESIDUA_HTTP", &addresses[0]),
            ("REPLICA_A_HTTP", &a.http),
            ("REPLICA_B_HTTP", &b.http),
        ]);
        command.envs([("RESIDUA_TCP", &addresses[1]), ("REPLICA_A_TCP", &a.tcp), ("REPLICA_B_TCP", &b.tcp)]);
        let proxy = Process(command.spawn().unwrap());
        eventually("HAProxy listens", || addresses.iter().all(|address| TcpStream::connect(address).is_ok()));
        (proxy, addresses)
    }
}

#[test]
fn handles_are_shared_and_cached_ones_outlast_redis() {
    if lacks(&TOOLS, "replicas") {
        return;
    }
    let mut cluster = Cluster::start();
    let [mut a, mut b] = cluster.replicas.each_ref().map(Daemon::connect);
    let program = a.result("define", json!({ "source": POWER }))["program"].take();
    let square = b.result("specialize", json!({ "program": program, "static": { "n": 2 } }))["handle"].take();
    let cube = a.specialize(POWER, json!({ "n": 3 }));
    assert_eq!(b.call(&cube, json!([2])), 8);

    cluster.redis.kill();
    assert_eq!(a.call(&cube, json!([3])), 27);
    assert_eq!(b.call(&cube, json!([3])), 27);
    let fourth = json!({ "source": POWER, "static": { "n": 4 } });
    for reply in
        [a.ask("call", json!({ "handle": square, "args": [3] })), a.ask("specialize", fourth.clone())]
    {
        assert_eq!(failure(&reply), "busy");
        assert!(reply["error"]["message"].as_str().unwrap().contains("Redis"), "{reply}");
    }

    cluster.redis = start_redis(cluster.scratch.path(), cluster.redis_port);
    let handle = a.result("specialize", fourth)["handle"].take();
    assert_eq!(b.call(&handle, json!([2])), 16);
}

#[tokio::test]
async fn killing_a_replica_under_load_gives_no_wrong_answer() {
    if lacks(&TOOLS, "replicas") {
        return;
    }
    let mut cluster = Cluster::start();
    let (_proxy, [http, tcp]) = cluster.start_proxy();
    let round = Arc::new(AtomicU64::new(0));
    let mut callers = JoinSet::new();
    let mut counts = Vec::new();
    for (n, address) in
        (1..).zip([Address::Http(http), Address::Tcp(tcp)].into_iter().flat_map(|it| vec![it; 4]))
    {
        let client = Client::connect(address, Some("sesame".into())).await.unwrap();
        let power = client.specialize(POWER, &json!({ "n": n })).await.unwrap();
        let (round, count) = (round.clone(), Arc::new(AtomicU64::new(0)));
        counts.push(count.clone());
        callers.spawn(async move {
            for x in (0_i64..).take_while(|_| round.load(Relaxed) < 2) {
                assert_eq!(power.call::<i64>(&[x]).await.unwrap(), x.wrapping_pow(n));
                count.fetch_add(1, Relaxed);
            }
        });
    }
    for before_the_kill in [true, false] {
        let (started, goals): (_, Vec<_>) =
            (Instant::now(), counts.iter().map(|it| it.load(Relaxed) + 100).collect());
        while counts.iter().zip(&goals).any(|(count, &goal)| count.load(Relaxed) < goal) {
            assert!(started.elapsed() < PATIENCE && callers.try_join_next().is_none(), "a caller stopped");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        if before_the_kill {
            for replica in &cluster.replicas {
                assert!(replica.connect().result("stats", json!({}))["calls"].as_u64() > Some(0));
            }
            cluster.replicas[0].process.kill();
        }
        round.fetch_add(1, Relaxed);
    }
    callers.join_all().await;
}
