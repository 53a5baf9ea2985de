//! Each way to install gives a program that works away from the checkout.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::*;

/// Builds the .deb around the binary under test.
pub fn deb(folder: &Path) -> PathBuf {
    deb_of(&project(""), BINARY, folder)
}

/// Builds a .deb with the script and the files in `source`.
pub fn deb_of(source: &Path, binary: &str, folder: &Path) -> PathBuf {
    let mut script = command([source.join("packaging/deb")]);
    output(script.args(["--binary", binary, "--out"]).arg(folder)).trim().into()
}

/// Checks each relative link in the pages under a folder, and counts them.
fn check_links(folder: &Path) -> usize {
    let link = regex::Regex::new(r"\]\(([^)#:\s]+)[)#]").unwrap();
    let mut count = 0;
    for page in glob::glob(&format!("{}/**/*.md", folder.display())).unwrap() {
        let page = page.unwrap();
        for found in link.captures_iter(&std::fs::read_to_string(&page).unwrap()) {
            let target = &found[1];
            assert!(page.with_file_name(target).exists(), "{}: {target}", page.display());
            count += 1;
        }
    }
    count
}

/// A run of Cargo within a test, which finds the dependencies that were compiled for the test.
pub fn nested_cargo(wrapper: &[&str]) -> Command {
    let mut cargo = fetching([wrapper, &[env!("CARGO")]].concat());
    // Build scripts watch these, and would run again.
    let of_this_test = ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"];
    for (name, _) in std::env::vars_os() {
        if of_this_test.iter().any(|start| name.to_string_lossy().starts_with(start)) {
            cargo.env_remove(name);
        }
    }
    cargo.env("CARGO_INCREMENTAL", "0");
    cargo
}

/// Cargo in the background of other tests. It reuses their compiled dependencies, but has a
/// target folder of its own, so that their binary stays as it is.
fn cargo(folder: &TempDir, arguments: &[&str]) -> Command {
    let mut cargo = nested_cargo(&["nice", "-n", "19"]);
    cargo.args(arguments).arg("--locked").current_dir(folder);
    cargo.env("CARGO_BUILD_BUILD_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap());
    cargo.env("CARGO_TARGET_DIR", folder.path().join("target"));
    cargo
}

fn cargo_install(folder: &TempDir, source: &[&str]) -> PathBuf {
    output(cargo(folder, &["install", "--debug", "--root", "."]).args(source));
    folder.path().join("bin/quorumscope")
}

fn plans_and_demonstrates(program: &Path, table: &Path) {
    let elsewhere = TempDir::new().unwrap();
    std::fs::copy(table, elsewhere.path().join("rtt.csv")).unwrap();
    let run = |arguments: &[&str]| {
        let mut run = command([program]);
        run.args(arguments).env_clear().current_dir(&elsewhere);
        run
    };

    let plan = output(&mut run(&["plan", "--rtt", "rtt.csv", "-n", "3", "--format", "json"]));
    let plan: Value = serde_json::from_str(&plan).unwrap();
    assert_eq!(list(&plan["results"]).len(), 5, "{plan}");
    assert!(number(&plan["results"][0]["latency_ms"]) > 0.0, "{plan}");

    let demo = Process::start(&mut run(&["demo", "--port", "0"]));
    let page = wait_for("the page's address", || {
        demo.log().split_whitespace().find(|word| word.starts_with("http://")).map(String::from)
    });
    until("the demo to have a latency", || {
        let status = get_json(&format!("{page}api/v1/status"), None).unwrap_or_default();
        status["current"]["latency_ms"].is_number()
    });
    assert!(get(&page, None).unwrap().contains("virginia"));
    demo.stop();
}

/// This installs the last commit, without any changes since.
#[test]
fn from_a_git_url() {
    let folder = TempDir::new().unwrap();
    let url = url::Url::from_directory_path(project("")).unwrap();
    let program = cargo_install(&folder, &["--git", url.as_str()]);
    plans_and_demonstrates(&program, &project("config/example-rtt.csv"));
}

#[test]
fn from_the_crate_archive() {
    let (folder, name) =
        (TempDir::new().unwrap(), concat!("quorumscope-", env!("CARGO_PKG_VERSION")));
    let mut package = cargo(&folder, &["package", "--no-verify", "--allow-dirty"]);
    output(package.arg("--manifest-path").arg(project("Cargo.toml")));
    let archive = format!("target/package/{name}.crate");
    output(command(["tar", "--extract", "--touch", "--file", &archive]).current_dir(&folder));
    let program = cargo_install(&folder, &["--path", name]);
    let unpacked = folder.path().join(name);
    for file in ["LICENSE-APACHE", "LICENSE-MIT", "systemd/quorumscope-agent.service"] {
        assert!(unpacked.join(file).exists(), "{file}");
    }
    plans_and_demonstrates(&program, &unpacked.join("config/example-rtt.csv"));
}

/// `systemd.rs` installs, upgrades and purges it with dpkg.
#[test]
fn from_the_deb() {
    let folder = TempDir::new().unwrap();
    let (package, root) = (deb(folder.path()), folder.path().join("root"));
    let depends = output(command(["dpkg-deb", "--field"]).arg(&package).arg("Depends"));
    assert!(depends.contains("libc6 (>="), "{depends}");
    output(command(["dpkg-deb", "--extract"]).args([&package, &root]));
    let share = root.join("usr/share");
    for file in [
        "bash-completion/completions/quorumscope",
        "doc/quorumscope/docs/guide/deployment.md",
        "fish/vendor_completions.d/quorumscope.fish",
        "man/man1/quorumscope-agent.1.gz",
        "quorumscope/grafana/provisioning/datasources/quorumscope.yml",
        "quorumscope/prometheus.yml",
        "quorumscope/quorumscope.toml",
        "quorumscope/rules.yml",
        "zsh/vendor-completions/_quorumscope",
    ] {
        assert!(share.join(file).metadata().is_ok_and(|file| file.len() > 0), "{file}");
    }
    assert!(check_links(&share.join("doc/quorumscope")) > 100);
    for unit in ["agent", "controller"] {
        let unit = root.join(format!("lib/systemd/system/quorumscope-{unit}.service"));
        let unit = std::fs::read_to_string(unit).unwrap();
        let page = unit.split_whitespace().find_map(|word| word.strip_prefix("file:///")).unwrap();
        assert!(root.join(page).is_file(), "{page}");
    }
    let provider = share.join("quorumscope/grafana/provisioning/dashboards/quorumscope.yml");
    let provider = std::fs::read_to_string(provider).unwrap();
    let dashboards = root.join(provider.split_once("path: /").unwrap().1.trim());
    for dashboard in ["advice.json", "fleet.json", "health.json", "network.json"] {
        assert!(dashboards.join(dashboard).is_file(), "{dashboard}");
    }

    let table = share.join("quorumscope/example-rtt.csv");
    plans_and_demonstrates(&root.join("usr/bin/quorumscope"), &table);
}
