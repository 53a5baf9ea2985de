//! Fleets upgrade a host at a time, so every release and this build must work together.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use serde_json::Value;

use crate::common::*;
use crate::container::Container;
use crate::install::{deb, deb_of, nested_cargo};
use crate::wan::Wan;

struct Release {
    commit: &'static str,
    /// What its program and its package call themselves.
    version: &'static str,
    /// Whether `status` takes `--group`. The deployment guide tells releases 1 and 2 apart by it.
    has_groups: bool,
}

const RELEASE_1: Release = Release { commit: "b553a22", version: "0.1.0", has_groups: false };
const RELEASE_2: Release = Release { commit: "4083930", version: "0.1.0", has_groups: true };

impl Release {
    fn source(&self) -> PathBuf {
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("release-{}", self.commit))
    }

    /// Its program, built once from the repository's history. The build may fetch crates, so it
    /// must come before the test enters an emulated network.
    fn program(&self) -> String {
        static ONE_BUILD_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _building = ONE_BUILD_AT_A_TIME.lock().unwrap();
        let program = self.source().join("quorumscope");
        if !program.exists() {
            self.build(&program);
        }
        let help = output(command([&program]).args(["status", "--help"]));
        assert_eq!(help.contains("--group"), self.has_groups, "{help}");
        program.display().to_string()
    }

    /// Builds in this build's target folder, for its compiled dependencies. The program is built
    /// as an example, so that it does not replace the one under test.
    fn build(&self, program: &Path) {
        let folder = self.source();
        std::fs::create_dir_all(&folder).unwrap();
        output(
            command(["git", "archive", self.commit, "--output"])
                .arg(folder.join("source.tar"))
                .current_dir(project("")),
        );
        // With the commit's own times, Cargo could take another build of this version for it.
        output(
            command(["tar", "--extract", "--touch", "--file", "source.tar"]).current_dir(&folder),
        );

        let manifest = folder.join("Cargo.toml");
        let mut text = std::fs::read_to_string(&manifest).unwrap();
        text += "\n[[example]]\nname = 'quorumscope'\npath = 'src/main.rs'\n\n[workspace]\n";
        std::fs::write(&manifest, text).unwrap();

        let target = folder.ancestors().nth(2).unwrap();
        // An example also has the tests' features, so few dependencies are built again, or none.
        let build = ["build", "--locked", "--example", "quorumscope", "--target-dir"];
        let built = success(nested_cargo(&[]).args(build).arg(target).current_dir(&folder));
        println!("{}", built.errors);
        std::fs::rename(target.join("debug/examples/quorumscope"), program).unwrap();
    }
}

/// Replicas that give etcd's metrics at `/GROUP/SITE`. Site a leads the unnamed group, whose name
/// here is `cluster`, and site b leads any other.
fn replicas(wan: &Wan) -> Mock {
    Mock::start((crate::wan::ipv4(wan.hub()), 2379), |request| {
        let (group, site) = request.path[1..].split_once('/').unwrap();
        let leads = u8::from(site == if group == "cluster" { "a" } else { "b" });
        (200, format!("etcd_server_is_leader {leads}\netcd_server_id{{server_id=\"{site}\"}} 1\n"))
    })
}

/// A cluster whose leader should move, and whose replicas say who leads.
fn cluster(wan: &Wan, replicas: &Mock) -> Cluster {
    let mut cluster = wan.cluster(
        &["a", "b", "c"],
        "workload.clients.c = 1\nadvice.alert_on = ['leader']\ncluster.leader = 'unset'\nreplica.preset = 'etcd'",
    );
    for name in cluster.names.clone() {
        let url = format!("{}/cluster/{name}", replicas.url());
        cluster.set(&format!("sites.{name}.replica.metrics_url = '{url}'"));
    }
    cluster
}

fn start_agents(wan: &Wan, cluster: &mut Cluster, programs: [&str; 3]) -> Vec<Process> {
    let mut agents = Vec::new();
    for (site, program) in programs.into_iter().enumerate() {
        cluster.binary = program.into();
        agents.push(listening(&mut cluster.agent_command(&wan.at(site), site)));
    }
    agents
}

fn advise(agent_programs: [&str; 3], controller_program: &str, command_programs: &[&str]) {
    let wan = Wan::new(3, on_a_line);
    let replicas = replicas(&wan);
    let mut cluster = cluster(&wan, &replicas);
    let mut agents = start_agents(&wan, &mut cluster, agent_programs);
    cluster.binary = controller_program.into();
    let _controller = cluster.controller();

    let advice = cluster.firing("leader");
    assert_eq!(advice["leader"], "c");
    assert!(advice["command"].as_str().unwrap().ends_with("move-leader c"), "{advice}");
    let status = cluster.status_when("every link and site", |status| {
        list(&status["links"]).iter().filter(|link| link["health"] == "good").count() == 6
            && list(&status["sites"]).iter().all(|site| site["load"]["cpu"].is_number())
    });
    assert_eq!(status["current"]["leader_source"], "discovered");

    for &program in command_programs {
        cluster.binary = program.into();
        assert_eq!(cluster.json(&["check", "--connect"])["ok"], true, "{program}");
        assert_says(&output(&mut cluster.command(&["status"])), "Move the leader from a to c");
    }
    agents.pop();
    cluster.problem("AgentSilent");
    for &program in command_programs {
        cluster.binary = program.into();
        assert_eq!(problems(&cluster.json(&["status"])), ["AgentSilent"], "{program}");
        assert_eq!(cluster.json(&["history"])["episodes"][0]["started_at"], advice["since"]);
        assert_says(&output(&mut cluster.command(&["matrix", "--format", "csv"])), "\na,b,");
    }
}

#[test]
fn a_new_controller_serves_old_agents_and_old_commands() {
    let [first, second] = [RELEASE_1.program(), RELEASE_2.program()];
    advise([&first, BINARY, &second], BINARY, &[&first, &second]);
}

#[test]
fn release_1s_controller_serves_later_agents_and_later_commands() {
    let [first, second] = [RELEASE_1.program(), RELEASE_2.program()];
    advise([BINARY, &second, BINARY], &first, &[BINARY, &second]);
}

#[test]
fn release_2s_controller_serves_earlier_and_later_agents_and_commands() {
    let [first, second] = [RELEASE_1.program(), RELEASE_2.program()];
    advise([BINARY, &first, BINARY], &second, &[BINARY, &first]);
}

/// Release 1 has no named groups. `other` reads both leaders, and runs the commands.
fn advise_a_named_group(controller_program: &str, other: &str) {
    let wan = Wan::new(3, on_a_line);
    let replicas = replicas(&wan);
    let mut cluster = cluster(&wan, &replicas);
    cluster.set("groups.orders.replicas = ['a', 'b', 'c']");
    for name in cluster.names.clone() {
        let url = format!("{}/orders/{name}", replicas.url());
        cluster.set(&format!("groups.orders.sites.{name}.replica.metrics_url = '{url}'"));
    }
    let _agents = start_agents(&wan, &mut cluster, [other, other, controller_program]);
    cluster.binary = controller_program.into();
    let _controller = cluster.controller();

    cluster.firing("leader");
    let fires = |status: &Value| option(status, "leader")["firing"] == true;
    let status = cluster.answer_when("/api/v1/status?group=orders", "the group's advice", fires);
    assert_eq!(status["current"]["leader_source"], "discovered");

    cluster.binary = other.into();
    assert_eq!(cluster.json(&["check", "--connect"])["ok"], true);
    assert_eq!(list(&cluster.json(&["status"])["groups"]).len(), 2);
    for (group, advice) in [("", "from a to c"), ("orders", "from b to c")] {
        assert_says(&output(&mut cluster.command(&["status", "--group", group])), advice);
    }
    let history = cluster.json(&["history", "--group", "orders"]);
    assert_eq!(history["episodes"][0]["started_at"], option(&status, "leader")["since"]);
}

#[test]
fn a_new_controller_advises_the_named_groups_of_release_2s_agents() {
    advise_a_named_group(BINARY, &RELEASE_2.program());
}

#[test]
fn release_2s_controller_advises_the_named_groups_of_new_agents() {
    advise_a_named_group(&RELEASE_2.program(), BINARY);
}

fn upgrade_the_package_of(release: &Release) {
    const UNITS: &str = "quorumscope-agent quorumscope-controller";
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    let old_program = release.program();
    let wan = Wan::new(3, on_a_line);
    // The container is the last site, and also runs the controller.
    let cluster = wan
        .cluster(&["a", "b", "c", "hub"], "workload.clients.c = 1\nadvice.alert_on = ['leader']");
    let _agents = [0, 1, 2].map(|site| listening(&mut cluster.agent_command(&wan.at(site), site)));
    let host = Container::boot(&wan, &format!("release-{}", release.commit));
    let installed_version = || host.run("dpkg-query --show --showformat '${Version}' quorumscope");

    host.install(&deb_of(&release.source(), &old_program, &cluster.path("old")));
    assert_eq!(installed_version(), release.version);
    host.write("/etc/quorumscope/quorumscope.toml", &cluster.read("quorumscope.toml"));
    host.write("/etc/quorumscope/token", TOKEN);
    host.run("echo QUORUMSCOPE_SITE=hub >>/etc/default/quorumscope");
    host.run(&format!("systemctl enable --now {UNITS}"));
    let advice = cluster.firing("leader");

    let settings = || host.run("cat /etc/quorumscope/* /etc/default/quorumscope");
    let processes = || host.run(&format!("systemctl show --value --property MainPID {UNITS}"));
    // Each start of an agent is a run of its own.
    let stored_runs = || {
        ["agent", "controller"].map(|role| {
            host.run(&format!(
                "sqlite3 -cmd '.timeout 20000' /var/lib/quorumscope/{role}/{role}.db \
                 \"SELECT count(DISTINCT run) FROM records WHERE site = 'hub'\""
            ))
        })
    };
    until("the release's records", || stored_runs() == ["1", "1"]);
    let (old_settings, old_processes) = (settings(), processes());

    host.upgrade(&deb(&cluster.path("new")));
    assert_eq!(installed_version(), VERSION.replacen('-', "~", 1));
    assert_eq!(settings(), old_settings);
    assert_eq!(host.run(&format!("systemctl is-enabled {UNITS}")), "enabled\nenabled");
    assert_eq!(host.run(&format!("systemctl is-active {UNITS}")), "active\nactive");
    for process in processes().split_whitespace() {
        assert!(old_processes.split_whitespace().all(|old| old != process));
    }
    until("the records of both releases", || stored_runs() == ["2", "2"]);
    assert_eq!(cluster.metric("build_info", &[VERSION]), Some(1.0));
    cluster.status_when("an evaluation", |now| now["current"]["p99_ms"].is_number());
    assert_eq!(cluster.firing("leader")["since"], advice["since"]);
    let history = cluster.json(&["history"]);
    assert_eq!(list(&history["episodes"]).len(), 1, "{history}");
    assert_eq!(history["episodes"][0]["started_at"], advice["since"]);
}

#[test]
fn upgrading_release_1s_package_keeps_its_configuration_and_data() {
    upgrade_the_package_of(&RELEASE_1);
}

#[test]
fn upgrading_release_2s_package_keeps_its_configuration_and_data() {
    upgrade_the_package_of(&RELEASE_2);
}
