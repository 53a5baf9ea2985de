use std::path::PathBuf;

use super::*;

#[test]
fn a_restored_or_replaced_database_loses_nothing_new() {
    let cluster = Cluster::new(&SITES, "");
    let (mut agent, _controller) = (cluster.agent(0), cluster.controller());
    cluster.sql(AGENT_DB, &format!("VACUUM INTO '{}'", cluster.path("backup.db").display()));
    for restore in [true, false] {
        let pulled = cluster.metric("pulled_records_total", &[]).unwrap_or(0.0);
        until("more records", || cluster.metric("pulled_records_total", &[]) > Some(pulled + 10.0));
        agent.stop();
        std::fs::remove_dir_all(cluster.path("agent-0")).unwrap();
        if restore {
            std::fs::create_dir(cluster.path("agent-0")).unwrap();
            std::fs::copy(cluster.path("backup.db"), cluster.path(AGENT_DB)).unwrap();
        }
        agent = cluster.agent(0);
        caught_up(&cluster);
    }
    assert_eq!(cluster.sql(CONTROLLER_DB, "SELECT count(DISTINCT run) FROM records"), "3");
}

#[test]
fn a_folder_in_use_or_from_a_newer_version_is_refused_and_a_corrupt_one_is_set_aside() {
    let cluster = Cluster::new(&SITES, "");
    let agent = cluster.agent(0);
    let Outcome { code, errors, .. } =
        outcome(&mut cluster.command(&["agent", "--site", "b", "--data-dir", "agent-0"]));
    assert!(code == 1 && errors.contains("in use by another"), "{errors}");
    agent.stop();

    cluster.sql(AGENT_DB, "INSERT INTO _sqlx_migrations VALUES (999, 'future', 0, 1, x'00', 0)");
    let before = cluster.sql(AGENT_DB, ".dump");
    let Outcome { code, errors, .. } = outcome(&mut cluster.agent_command(&[], 0));
    assert!(
        code == 1 && errors.contains("newer version") && cluster.sql(AGENT_DB, ".dump") == before,
        "{errors}"
    );

    let mut bytes = std::fs::read(cluster.path(AGENT_DB)).unwrap();
    bytes[4096..].fill(0x5a);
    std::fs::write(cluster.path(AGENT_DB), &bytes).unwrap();
    let agent = cluster.agent(0);
    let files =
        std::fs::read_dir(cluster.path("agent-0")).unwrap().map(|file| file.unwrap().path());
    let mut aside = files.filter(|path| path.to_string_lossy().contains(".corrupt-"));
    assert!(
        agent.log().contains("is corrupt")
            && aside.any(|path| std::fs::read(path).unwrap().ends_with(&bytes[100..]))
    );
    assert_eq!(cluster.sql(AGENT_DB, "PRAGMA integrity_check"), "ok");
}

struct SmallDisk(PathBuf);

impl SmallDisk {
    fn mount(&self, options: &str) {
        std::fs::create_dir_all(&self.0).unwrap();
        output(command(["mount", "-t", "tmpfs", "-o", options, "tmpfs"]).arg(&self.0));
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        outcome(command(["umount", "--lazy"]).arg(&self.0));
    }
}

#[test]
fn on_a_read_only_or_full_disk_all_else_goes_on_and_storing_resumes() {
    let cluster = Cluster::new(&SITES, "");
    let disks = ["agent-0", "controller"].map(|folder| SmallDisk(cluster.path(folder)));
    disks.iter().for_each(|disk| disk.mount("size=8m,ro"));
    let _daemons = (cluster.agents(), cluster.controller());
    let both_report = |value: f64| {
        [cluster.agent_metrics(0), cluster.metrics()]
            .iter()
            .all(|text| metric(text, "storage_failing", &[]) == Some(value))
    };
    let failing = |value: f64| {
        until("the fault to show or clear", || both_report(value));
        cluster.evaluations(2);
        cluster.status_when("fresh data", |status| {
            status["state"] == "ok"
                && link(status, "a", "b")["age_seconds"].as_f64().is_some_and(|age| age < 1.5)
        });
    };
    failing(1.0);
    disks.iter().for_each(|disk| disk.mount("remount,rw"));
    failing(0.0);

    // What closing the database frees is taken too.
    until("the disks to fill", || {
        for filler in ["agent-0/filler", "controller/filler"] {
            outcome(command(["sh", "-c", "cat /dev/zero >> \"$0\""]).arg(cluster.path(filler)));
        }
        both_report(1.0)
    });
    cluster.evaluations(2);
    assert_eq!(cluster.status()["state"], "ok");
    disks.iter().for_each(|disk| std::fs::remove_file(disk.0.join("filler")).unwrap());
    failing(0.0);
    caught_up(&cluster);
    assert_eq!(
        cluster.sql(AGENT_DB, "SELECT count(*) = max(last_seq) FROM records"),
        "1",
        "what waited in memory was stored"
    );
}

#[test]
fn a_stopped_controllers_data_is_read_from_a_read_only_folder() {
    let cluster = Cluster::new(&["a", "b", "c"], "workload.clients.c = 1\nadvice.protocols = []");
    let (_agents, controller) = (FakeAgents::start(&cluster, on_a_line), cluster.controller());
    cluster.firing("leader");
    cluster.evaluations(1);
    let is_read = |folder: &str, suffixes: &[&str]| {
        let disk = SmallDisk(cluster.path(folder));
        disk.mount("size=8m");
        for name in suffixes.iter().map(|suffix| format!("controller.db{suffix}")) {
            std::fs::copy(cluster.path("controller").join(&name), disk.0.join(&name)).unwrap();
        }
        disk.mount("remount,ro");
        let replayed = cluster.json(&["replay", "--data-dir", folder]);
        assert_eq!(replayed["alerts"][0]["leader"], "c", "{folder}");
        assert_eq!(list(&cluster.json(&["history", "--data-dir", folder])["episodes"]).len(), 1);
    };
    // A kill leaves the last commits in the log.
    drop(controller);
    is_read("killed", &["", "-wal", "-shm"]);
    is_read("copied", &["", "-wal"]);
    cluster.sql(CONTROLLER_DB, "PRAGMA wal_checkpoint(TRUNCATE)");
    is_read("stopped", &[""]);
}
