//! Fleets upgrade a host at a time, so release 1 and this build must work together.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use crate::common::*;
use crate::container::Container;
use crate::install::{deb, deb_of};
use crate::wan::Wan;

const RELEASE_1_COMMIT: &str = "b553a22";

fn release_1_source() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("release-1")
}

/// Release 1's program, built from the repository's history.
static RELEASE_1: LazyLock<String> = LazyLock::new(|| {
    let folder = release_1_source();
    let program = folder.join("quorumscope");
    if !program.exists() {
        build(&folder, &program);
    }
    program.display().to_string()
});

/// Builds in this build's target folder, for its compiled dependencies. The program is built as
/// an example, so that it does not replace the one under test.
fn build(folder: &Path, program: &Path) {
    std::fs::create_dir_all(folder).unwrap();
    let archive = folder.join("source.tar");
    output(
        command(["git", "archive", RELEASE_1_COMMIT, "--output"])
            .arg(&archive)
            .current_dir(project("")),
    );
    output(command(["tar", "-xf", "source.tar"]).current_dir(folder));

    let manifest = folder.join("Cargo.toml");
    let mut text = std::fs::read_to_string(&manifest).unwrap();
    text += "\n[[example]]\nname = 'quorumscope'\npath = 'src/main.rs'\n\n[workspace]\n";
    std::fs::write(&manifest, text).unwrap();
    // Cargo tells packages apart by name and version, and this build may have the same as it.
    for file in [manifest, folder.join("Cargo.lock")] {
        let text = std::fs::read_to_string(&file).unwrap();
        let name = "name = \"quorumscope\"\nversion = \"0.1.0";
        assert!(text.contains(name));
        std::fs::write(file, text.replace(name, &format!("{name}+release-1"))).unwrap();
    }

    let target = folder.ancestors().nth(2).unwrap();
    // An example also has the tests' features, so no dependency is built again.
    let cargo = [env!("CARGO"), "build", "--locked", "--example", "quorumscope", "--target-dir"];
    output(fetching(cargo).arg(target).current_dir(folder));
    std::fs::rename(target.join("debug/examples/quorumscope"), program).unwrap();
}

/// A cluster whose leader should move, and whose replicas say who leads.
fn advise(agent_programs: [&str; 3], controller_program: &str, command_program: &str) {
    let wan = Wan::new(3, on_a_line);
    let mut cluster = wan.cluster(
        &["a", "b", "c"],
        "workload.clients.c = 1\nadvice.alert_on = ['leader']\ncluster.leader = 'unset'\nreplica.preset = 'etcd'",
    );
    let replicas = Mock::start((crate::wan::ipv4(wan.hub()), 2379), |request| {
        let leads = u8::from(request.path == "/a");
        (
            200,
            format!(
                "etcd_server_is_leader {leads}\netcd_server_id{{server_id=\"{}\"}} 1\n",
                &request.path[1..]
            ),
        )
    });
    for name in cluster.names.clone() {
        cluster.set(&format!("sites.{name}.replica.metrics_url = '{}/{name}'", replicas.url()));
    }
    let mut agents = Vec::new();
    for (site, program) in agent_programs.into_iter().enumerate() {
        cluster.binary = program.into();
        agents.push(listening(&mut cluster.agent_command(&wan.at(site), site)));
    }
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

    cluster.binary = command_program.into();
    assert_eq!(cluster.json(&["check", "--connect"])["ok"], true);
    assert_says(&output(&mut cluster.command(&["status"])), "Move the leader from a to c");
    agents.pop();
    cluster.problem("AgentSilent");
    assert_eq!(problems(&cluster.json(&["status"])), ["AgentSilent"]);
    assert_eq!(cluster.json(&["history"])["episodes"][0]["started_at"], advice["since"]);
    assert_says(&output(&mut cluster.command(&["matrix", "--format", "csv"])), "\na,b,");
}

#[test]
fn a_new_controller_serves_old_agents_and_old_commands() {
    advise([&RELEASE_1, BINARY, &RELEASE_1], BINARY, &RELEASE_1);
}

#[test]
fn an_old_controller_serves_new_agents_and_new_commands() {
    advise([BINARY, &RELEASE_1, BINARY], &RELEASE_1, BINARY);
}

#[test]
fn upgrading_release_1s_package_keeps_its_configuration_and_data() {
    const UNITS: &str = "quorumscope-agent quorumscope-controller";
    // Its build may fetch crates, which it cannot from the emulated network.
    LazyLock::force(&RELEASE_1);
    let wan = Wan::new(3, on_a_line);
    // The container is the last site, and also runs the controller.
    let cluster = wan
        .cluster(&["a", "b", "c", "hub"], "workload.clients.c = 1\nadvice.alert_on = ['leader']");
    let _agents = [0, 1, 2].map(|site| listening(&mut cluster.agent_command(&wan.at(site), site)));
    let host = Container::boot(&wan, "server");

    host.install(&deb_of(&release_1_source(), &RELEASE_1, &cluster.path("old")));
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
    until("release 1's records", || stored_runs() == ["1", "1"]);
    let (old_settings, old_processes) = (settings(), processes());

    host.install(&deb(&cluster.path("new")));
    assert_eq!(settings(), old_settings);
    assert_eq!(host.run(&format!("systemctl is-enabled {UNITS}")), "enabled\nenabled");
    assert_eq!(host.run(&format!("systemctl is-active {UNITS}")), "active\nactive");
    for process in processes().split_whitespace() {
        assert!(old_processes.split_whitespace().all(|old| old != process));
    }
    until("the records of both releases", || stored_runs() == ["2", "2"]);
    cluster
        .status_when("a figure that release 1 lacks", |now| now["current"]["p99_ms"].is_number());
    assert_eq!(cluster.firing("leader")["since"], advice["since"]);
    let history = cluster.json(&["history"]);
    assert_eq!(list(&history["episodes"]).len(), 1, "{history}");
    assert_eq!(history["episodes"][0]["started_at"], advice["since"]);
}
