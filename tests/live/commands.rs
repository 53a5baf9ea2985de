use std::os::unix::fs::PermissionsExt;

use crate::common::*;

#[test]
fn the_demo_degrades_a_link_fires_a_recommendation_and_cleans_up() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Process::start(quorumscope(&["demo", "--port", "0"]).env("TMPDIR", folder.path()));
    demo.says("PlacementChangeRecommended is firing");
    let log = demo.log();
    assert!(log.contains("simulated") && log.contains("between virginia and toronto went from"));
    let page = log.split_whitespace().find(|word| word.starts_with("http://")).unwrap();
    assert!(get(page, None).unwrap().contains("Change recommended"));
    let status = get_json(&format!("{page}api/v1/status"), None).unwrap();
    // Clients in london and toronto share the slowest requests, and each has a link that jitters.
    let current = &status["current"];
    assert_says(&current["tail"]["link"].to_string(), "virginia");
    assert!(number(&current["tail"]["link_adds_ms"]) > 3.0, "{current}");
    let sources: Vec<_> = list(&status["slow_paths"]).iter().map(|path| &path["source"]).collect();
    assert!(sources.iter().any(|&source| source == "forecast"), "{sources:?}");
    assert!(!status["notes"].to_string().contains("no known site"), "{}", status["notes"]);
    demo.stop();
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn init_writes_a_file_that_passes_check_and_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &[&str]| {
        outcome(quorumscope(arguments).args(["--config", "etc/q.toml"]).current_dir(&folder))
    };
    let Outcome { code, errors, .. } = run(&["init", "a=192.0.2.1", "b=192.0.2.2"]);
    assert!(
        code == 2 && errors.contains("3 to 15") && !folder.path().join("etc").exists(),
        "{errors}"
    );

    let init = [
        "init",
        "São \"Paulo\"=192.0.2.1:7000",
        "b=[2001:db8::1]:7000,c=2001:db8::2",
        "--preset",
        "etcd",
    ];
    assert_eq!(run(&init).code, 0);
    assert!(run(&["check"]).out.contains("3 sites, and raft on 3"));
    let token = folder.path().join("etc/token");
    assert_eq!(
        (token.metadata().unwrap().permissions().mode() & 0o777, token.metadata().unwrap().len()),
        (0o600, 65)
    );
    assert!(run(&init).errors.contains("is left as it is"));
}

#[test]
fn check_names_the_file_and_line_of_each_mistake() {
    let cluster = Cluster::new(&["a", "b", "c"], "advice.hodl = '1m'\ncluster.leader = 'z'");
    let Outcome { code, out, errors } =
        outcome(&mut cluster.command(&["check", "--format", "json"]));
    let result: serde_json::Value = serde_json::from_str(&out).unwrap();
    assert_eq!((code, list(&result["findings"]).len()), (2, 2));
    assert!(
        errors
            .contains(&format!("quorumscope.toml:{}: advice.hodl", result["findings"][1]["line"])),
        "{errors}"
    );
}

#[test]
fn check_warns_of_constraints_that_allow_nothing_and_of_zones_with_no_region() {
    let cluster = Cluster::new(&["us-east-1a", "us-east-1b", "c"], "advice.exclude = ['c']");
    let out = output(&mut cluster.command(&["check"]));
    assert!(out.contains("named like zones") && out.contains("no placement is possible"), "{out}");
}

#[test]
fn check_connect_fails_on_a_log_or_a_cgroup_that_an_agent_cannot_read() {
    let mut cluster = Cluster::new(&["a", "b", "c"], "replica.preset = 'otrack-epaxos'");
    let folder = cluster.path("folder");
    std::fs::create_dir(&folder).unwrap();
    cluster.write("replica.log", "");
    cluster.set("replica.log = 'replica.log'");
    let agents = cluster.agents();
    let mut ends = |settings: &str, code: i32, words: &str| {
        cluster.set(settings);
        agents[1].reload();
        let out = wait_for(words, || {
            let outcome = outcome(&mut cluster.command(&["check", "--connect"]));
            (outcome.code == code && outcome.out.contains(words)).then_some(outcome.out)
        });
        assert_says(out.lines().find(|line| line.contains(words)).unwrap(), "the agent at b");
    };
    ends("sites.b.replica.log = 'missing.log'", 1, "missing.log: No such file");
    ends("sites.b.replica.log = 'folder'", 1, "folder: it is not a regular file");
    let no_cgroup = format!("sites.b.replica = {{ log = 'unset', cgroup = {folder:?} }}");
    ends(&no_cgroup, 1, "is no cgroup of version 1 or 2");
    std::fs::write(folder.join("cpu.stat"), "usage_usec 1\nthrottled_usec 0\n").unwrap();
    ends("", 0, "the agent at b");
}

#[test]
fn databases_of_the_first_release_open_whole() {
    let cluster = Cluster::new(
        &["virginia", "toronto", "london"],
        "storage = { raw_retention = '3650d', retention = '3650d' }",
    );
    for (folder, file) in [("controller", "controller.db"), ("agent-0", "agent.db")] {
        std::fs::create_dir(cluster.path(folder)).unwrap();
        std::fs::copy(
            project("tests/fixtures/format-1").join(file),
            cluster.path(folder).join(file),
        )
        .unwrap();
    }
    let (agent, controller) = (cluster.agent(0), cluster.controller());
    let episode = cluster.json(&["history"])["episodes"][0].take();
    assert_eq!(
        (&episode["kind"], &episode["from"]["leader"]),
        (&"placement".into(), &"virginia".into())
    );
    assert_eq!(option(&cluster.status(), "placement")["since"], episode["started_at"]);
    assert!(
        number(&cluster.json(&["replay", "--data-dir", "controller"])["informed_evaluations"])
            >= 15.0
    );

    let ask = |route: &str| cluster.ask_agent(0, route);
    let run = ask("runs")["runs"][1].take();
    assert_eq!(
        list(&ask(&format!("records?run={}", run[0]))["records"]).len() as f64,
        number(&run[1])
    );
    assert!(![agent.log(), controller.log()].concat().contains("saved"));
}
