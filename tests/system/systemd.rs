//! The units: by systemd's analysis, and from the .deb under a real systemd, as
//! `docs/guide/deployment.md` tells it.

use std::path::PathBuf;

use crate::common::*;
use crate::container::Container;
use crate::install::deb;
use crate::wan::Wan;

const AGENT: &str = "quorumscope-agent.service";
const CONTROLLER: &str = "quorumscope-controller.service";
const CONFIG: &str = "/etc/quorumscope/quorumscope.toml";

#[test]
fn the_units_verify_without_a_warning() {
    // The check wants the program and its man pages installed, so a mount namespace has them.
    let script = r#"mount -t tmpfs none /usr/local
        mkdir /usr/local/bin; ln -s "$0" /usr/local/bin/quorumscope
        "$0" man /usr/local/man
        mkdir /usr/local/man/man1; mv /usr/local/man/*.1 /usr/local/man/man1
        MANPATH=/usr/local/man systemd-analyze verify "$@""#;
    let mut verify = command(["unshare", "--mount", "sh", "-ec", script, BINARY]);
    verify.args([AGENT, CONTROLLER].map(|unit| project("systemd").join(unit)));
    let Outcome { out, errors, .. } = success(&mut verify);
    assert_eq!(out + &errors, "");
}

#[test]
fn the_units_have_an_exposure_of_two_or_less() {
    for unit in [AGENT, CONTROLLER] {
        let mut analyze = command(["systemd-analyze", "security", "--offline=true"]);
        let report = output(analyze.arg(project("systemd").join(unit)));
        let verdict = report.rsplit_once(&format!("{unit}: ")).unwrap().1;
        let exposure: f64 = verdict.split(' ').next().unwrap().parse().unwrap();
        println!("{unit}: {exposure}");
        assert!(exposure <= 2.0, "{report}");
    }
}

/// A host that runs the controller and the first site's agent.
struct Host {
    container: Container,
    cluster: Cluster,
    package: PathBuf,
}

#[test]
fn the_package_runs_under_a_real_systemd() {
    let wan = Wan::alone();
    let cluster = Cluster::new(&["tokyo", "ohio", "london"], "agent.probe_method = 'icmp'");
    let package = deb(cluster.folder.path());
    let mut host = Host { container: Container::boot(&wan, "tokyo"), cluster, package };
    let _peers = [1, 2].map(|site| host.cluster.agent(site));

    host.installs_and_starts();
    host.measures_in_its_sandbox();
    host.reads_a_log_and_the_journal_once_granted();
    host.observes_clients_unless_barred();
    host.refuses_a_bad_reload();
    host.rotates_the_token();
    host.restarts_a_hung_daemon();
    host.pings_without_the_capability();
    host.upgrades_and_purges();
}

impl Host {
    #[track_caller]
    fn run(&self, script: &str) -> String {
        self.container.run(script)
    }

    #[track_caller]
    fn systemctl(&self, verb: &str) -> String {
        self.run(&format!("systemctl {verb} {AGENT} {CONTROLLER}"))
    }

    fn show(&self, unit: &str, property: &str) -> String {
        self.run(&format!("systemctl show --value --property {property} {unit}"))
    }

    fn processes(&self) -> [String; 2] {
        [AGENT, CONTROLLER].map(|unit| self.show(unit, "MainPID"))
    }

    fn configure(&mut self, settings: &str) {
        self.cluster.set(settings);
        let text = std::fs::read_to_string(self.cluster.path("quorumscope.toml")).unwrap();
        self.container.write(CONFIG, &text);
    }

    fn drop_in(&self, unit: &str, settings: &str) {
        let path = format!("/etc/systemd/system/{unit}.d/override.conf");
        self.container.write(&path, &format!("[Service]\n{settings}\n"));
        self.run(&format!("systemctl daemon-reload; systemctl restart {unit}"));
    }

    fn agent_metric(&self, name: &str, label: &str) -> Option<f64> {
        metric(&self.cluster.agent_metrics(0), name, &[label])
    }

    fn installs_and_starts(&mut self) {
        self.container.install(&self.package);
        assert_eq!(self.processes(), ["0", "0"]);
        assert!(!self.container.succeeds(&format!("systemctl start {CONTROLLER}")));
        assert_eq!(self.show(CONTROLLER, "ExecMainStatus"), "243", "there is no token yet");
        self.systemctl("stop");
        self.run(&format!(
            "quorumscope init --config {CONFIG} a=127.0.0.1,b=127.0.0.2,c=127.0.0.3"
        ));
        assert!(!self.container.succeeds(&format!("systemctl start {AGENT}")), "tokyo is no site");
        assert_eq!(self.show(AGENT, "ActiveState"), "failed");

        self.configure("");
        self.container.write("/etc/quorumscope/token", TOKEN);
        assert_eq!(self.run("stat -c '%U %a' /etc/quorumscope/token"), "root 600");
        self.systemctl("enable --now");
    }

    fn measures_in_its_sandbox(&self) {
        self.cluster.status_when("echoes", |now| link(now, "tokyo", "ohio")["method"] == "icmp");
        until("the CPU figures", || self.agent_metric("load_ratio", "\"cpu\"").is_some());
        let pressure = self.agent_metric("load_ratio", "pressure");
        assert_eq!(pressure.is_some(), std::fs::read("/proc/pressure/cpu").is_ok());
        for (process, capabilities) in self.processes().iter().zip(["2000", "0000"]) {
            assert_eq!(self.run(&format!("stat -c %U /proc/{process}/task")), "quorumscope");
            let status = self.run(&format!("cat /proc/{process}/status"));
            assert!(status.contains(&format!("CapEff:\t000000000000{capabilities}")), "{status}");
            assert!(status.contains("Seccomp:\t2"), "{status}");
        }
    }

    fn reads_a_log_and_the_journal_once_granted(&mut self) {
        let line = "Fast path 0.1, w. deps [0 0 0]";
        self.run(&format!(
            "echo 'g replica' | systemd-sysusers -
             install -m 640 -g replica /dev/null /var/log/replica.log
             mkdir -p /home/replica
             systemd-run --unit replica sh -c 'while sleep 0.2; do echo {line}; done | \
                 tee -a /var/log/replica.log /home/replica/log'"
        ));
        for (source, grant) in [
            ("log = '/var/log/replica.log'", "SupplementaryGroups=replica"),
            ("log = '/run/replica/log'", "BindReadOnlyPaths=/home/replica:/run/replica"),
            ("log = 'unset'\njournal_unit = 'replica'", "SupplementaryGroups=systemd-journal"),
        ] {
            self.configure(&format!(
                "cluster.protocol = 'multipaxos'\n[replica]\npreset = 'otrack-epaxos'\n{source}"
            ));
            self.drop_in(AGENT, "");
            until("a failed sampler", || self.agent_metric("sampler_status", "failed") > Some(0.0));
            self.drop_in(AGENT, grant);
            until("commits", || self.agent_metric("commits_total", "fast") > Some(0.0));
        }
        until("the cgroup's figures", || self.agent_metric("load_ratio", "cgroup").is_some());
    }

    fn observes_clients_unless_barred(&mut self) {
        // The controller stands in for a replica.
        self.configure("workload.clients = 'observed'\nreplica.client_ports = [7471]");
        let sampler_is = |status: &str| {
            let metrics = self.cluster.agent_metrics(0);
            metric(&metrics, "sampler_status", &["\"clients\"", status]) == Some(1.0)
        };
        self.drop_in(AGENT, "RestrictAddressFamilies=~AF_NETLINK");
        until("a failed sampler", || sampler_is("failed"));
        let has_the_fix = format!("journalctl --unit {AGENT} | grep 'allow AF_NETLINK'");
        until("the fix", || self.container.succeeds(&has_the_fix));
        self.drop_in(AGENT, "SupplementaryGroups=systemd-journal");
        until("a working sampler", || sampler_is("active"));
    }

    fn refuses_a_bad_reload(&mut self) {
        let before = self.processes();
        self.container.write(CONFIG, "[clutser]");
        for unit in [AGENT, CONTROLLER] {
            assert!(!self.container.succeeds(&format!("systemctl reload {unit}")));
        }
        until("the refusal", || self.cluster.metric("config_reload_failed", &[]) == Some(1.0));
        self.configure("cluster.leader = 'london'");
        self.systemctl("reload");
        self.cluster.status_when("the new leader", |now| now["current"]["leader"] == "london");
        assert_eq!(self.processes(), before);
    }

    fn rotates_the_token(&self) {
        let before = self.processes();
        let agent = format!("http://{}/metrics", self.cluster.agent_address(0));
        let urls = [agent, self.cluster.url("/metrics")];
        self.run("chgrp quorumscope /etc/quorumscope/token; chmod 640 /etc/quorumscope/token");
        for tokens in [&[TOKEN, "new"][..], &["new", TOKEN], &["new"], &[TOKEN]] {
            self.container.write("/etc/quorumscope/token", &tokens.join("\n"));
            self.systemctl("reload");
            for (url, token) in urls.iter().flat_map(|url| [(url, TOKEN), (url, "new")]) {
                until("the tokens", || get(url, Some(token)).is_some() == tokens.contains(&token));
            }
        }
        assert_eq!(self.processes(), before);
    }

    fn restarts_a_hung_daemon(&self) {
        self.drop_in(CONTROLLER, "WatchdogSec=3s\nRestartSec=0\nWatchdogSignal=SIGKILL");
        self.cluster.evaluations(5);
        assert_eq!(self.show(CONTROLLER, "NRestarts"), "0");
        self.run(&format!("systemctl kill --signal STOP {CONTROLLER}"));
        until("a restart", || self.show(CONTROLLER, "NRestarts") == "1");
        self.cluster.state("ok");
    }

    fn pings_without_the_capability(&self) {
        let group = self.run("id -g quorumscope");
        // This thread is in the container's network namespace.
        std::fs::write("/proc/sys/net/ipv4/ping_group_range", format!("{group} {group}")).unwrap();
        self.drop_in(AGENT, "AmbientCapabilities=\nCapabilityBoundingSet=\nLoadCredential=");
        until("echoes", || self.agent_metric("probe_rtt_seconds_count", "icmp") > Some(0.0));
    }

    fn upgrades_and_purges(&self) {
        let before = self.processes();
        self.container.install(&self.package);
        assert_eq!(self.systemctl("is-active"), "active\nactive");
        assert!(self.processes().iter().all(|process| !before.contains(process)));

        let data = self.container.path("/var/lib/quorumscope/controller");
        self.run("dpkg --remove quorumscope");
        assert_eq!(self.processes(), ["0", "0"]);
        assert!(data.exists());
        self.run("dpkg --purge quorumscope");
        assert!(!data.exists() && self.container.path(CONFIG).exists());
    }
}
