//! An etcd that serves TLS and asks for a client certificate, as kubeadm's and Talos's do.

use crate::common::*;
use crate::wan::Wan;

#[test]
fn each_hint_leads_on_until_the_replica_is_read() {
    let _wan = Wan::alone();
    let mut cluster = Cluster::new(&["a", "b", "c"], "replica.preset = 'etcd'");
    certify(&cluster, "etcd");
    let host = cluster.host.clone();
    let line = format!(
        "etcd --listen-client-urls https://{host}:2379 --advertise-client-urls https://{host}:2379 \
         --listen-peer-urls http://{host}:2380 --cert-file etcd.pem --key-file etcd.key \
         --client-cert-auth --trusted-ca-file etcd-ca.pem"
    );
    let etcd = Process::start(command(line.split_whitespace()).current_dir(&cluster.folder));
    etcd.says("serving client requests");

    cluster.set(&format!("replica.metrics_url = 'http://{host}:2379/metrics'"));
    // Paths are from the file's folder, and not from this one.
    let agent = listening(cluster.agent_command(&[], 0).current_dir(cluster.path("default.etcd")));
    agent.says("write https:// in its URL");
    let mut follow = |settings: &str, then: &str| {
        cluster.set(settings);
        agent.reload();
        agent.says(then);
    };
    follow(
        &format!("replica.metrics_url = 'https://{host}:2380/metrics'"),
        "write http:// in its URL",
    );
    follow(&format!("replica.metrics_url = 'https://{host}:2379/metrics'"), "set replica.tls_ca");
    follow("replica.tls_ca = 'etcd-ca.pem'", "set replica.tls_cert and tls_key");
    follow("replica = { tls_cert = 'etcd.pem', tls_key = 'missing.key' }", "missing.key");
    cluster.set("replica.tls_key = 'etcd.key'");
    agent.reload();
    until("the leader to be read", || {
        metric(&cluster.agent_metrics(0), "replica_is_leader", &[]) == Some(1.0)
    });
}
