//! A real Vault, from `init --discover` to a leader that has moved.

use serde_json::{Value, json};

use crate::common::*;
use crate::first_advice::{Advice, Step, discover, put_clients_at, start_daemons, typical_ms};
use crate::four_cities::{CHICAGO, LONDON, OHIO, RTTS, VIRGINIA};
use crate::vault_servers::Vault;
use crate::wan::{Wan, ipv4};

const NODES: [&str; 3] = ["london", "virginia", "ohio"];

/// The policy that the manual gives.
fn documented_policy() -> String {
    let page = std::fs::read_to_string(project("docs/guide/vault.md")).unwrap();
    let rules: Vec<&str> = page.lines().filter(|line| line.starts_with("path ")).collect();
    assert!(!rules.is_empty() && rules.iter().all(|rule| rule.contains(r#"["read"]"#)));
    rules.join("\n")
}

/// Does what a step says. The test stands in for systemd.
fn follow(vault: &mut Vault, Step { sentence, command }: Step) {
    let named = |words: &str| {
        let node = NODES.iter().position(|name| sentence.contains(&words.replace('*', name)));
        node.unwrap_or_else(|| panic!("{sentence:?} does not say {words:?}"))
    };
    match command.as_deref() {
        Some("systemctl stop vault") => vault.stop(named("stop Vault on *")),
        Some("systemctl start vault") => {
            until("the target to take over", || vault.is_active(named("Once * is active")));
            let node = named("start Vault on * again, and unseal it");
            vault.start_sealed(node);
            vault.unseal(node);
        }
        Some(line) => println!("{}", vault.run(line)),
        None => panic!("nothing to run in {sentence:?}"),
    }
}

fn is_sealed(status: &Value, site: &str) -> bool {
    list(&status["problems"]).iter().any(|problem| {
        (problem["alert"] == "ReplicaUnfit" && problem["site"] == site && problem["firing"] == true)
            && problem["summary"].as_str().unwrap().contains("is sealed")
    })
}

fn assert_discovery_with_no_token_needs_every_address() {
    let folder = tempfile::TempDir::new().unwrap();
    let init = |addresses: &[String]| {
        let system = format!("vault={}", addresses.join(","));
        outcome(quorumscope(&["init", "--discover", &system]).current_dir(&folder))
    };
    let addresses = [LONDON, VIRGINIA, OHIO].map(ipv4);
    assert_says(&init(&addresses[..1]).errors, "--token-file");
    assert_says(&init(&addresses).out, "london, ohio and virginia");
}

#[test]
fn the_printed_steps_move_the_leader_and_a_sealed_node_is_not_offered_the_lead() {
    let wan = Wan::new(RTTS.len(), |a, b| RTTS[a][b]);
    let mut vault = Vault::start(&wan, &NODES);
    // Version 2 of the key-value engine takes two rounds for a write.
    vault.post(LONDON, "sys/mounts/kv", json!({"type": "kv", "options": {"version": "2"}}));
    let token = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&token, vault.token(&documented_policy())).unwrap();

    assert_discovery_with_no_token_needs_every_address();
    let standby = format!("vault={}", ipv4(VIRGINIA));
    let chicago = format!("chicago={}", ipv4(CHICAGO));
    let token_file = token.path().to_str().unwrap();
    let mut cluster = discover(&wan, &[&standby, "--token-file", token_file, &chicago]);
    assert_eq!(cluster.names[..3], NODES);
    put_clients_at(&mut cluster, CHICAGO);
    cluster.set("cluster = { rounds = 2, election_timeout = '1s' }");
    let daemons = start_daemons(&wan, &cluster);

    until("the engine to be ready", || vault.get(LONDON, "kv/config")["data"].is_object());
    let before_ms = typical_ms(vault.writer(CHICAGO, LONDON, "kv/data"));
    let status = cluster.status_when("Vault's own timings", |status| {
        status["current"]["observed"]["latency_ms"].is_number()
    });
    let at_leader_ms = before_ms - RTTS[CHICAGO][LONDON];
    let observed = &status["current"]["observed"]["latency_ms"];
    assert_near(observed, at_leader_ms, 0.2 * at_leader_ms, "both rounds, at the leader");
    let advice = Advice::to_lead_from(&cluster, None, OHIO);
    assert_says(&advice.recommendation.to_string(), "no node to spare");
    advice.steps().into_iter().for_each(|step| follow(&mut vault, step));
    until("Virginia to catch up", || {
        let applied = |node| vault.get(node, "sys/leader")["raft_applied_index"].as_u64();
        applied(OHIO).is_some_and(|index| applied(VIRGINIA) >= Some(index))
    });
    advice.resolves();
    let mut write = vault.writer(CHICAGO, OHIO, "kv/data");
    advice.assert_gain(before_ms, typical_ms(&mut write));
    // The slow commits of the move itself stay in the window for a while.
    until("the model to fit under the new leader", || {
        write();
        let status = cluster.status();
        status["current"]["observed"]["fits"] == true && problems(&status).is_empty()
    });

    // With one round for a write, London is the best leader for its own clients.
    put_clients_at(&mut cluster, LONDON);
    cluster.set("cluster.rounds = 1");
    daemons.iter().for_each(Process::reload);
    let offers_london = |status: &Value| option(status, "leader")["leader"] == "london";
    cluster.status_when("London to be offered the lead", offers_london);
    vault.stop(LONDON);
    vault.start_sealed(LONDON);
    let status = cluster.status_when("London to be sealed", |status| is_sealed(status, "london"));
    assert!(!offers_london(&status), "{status}");
    assert_says(&option(&status, "leader")["ruled_out"].to_string(), "london is sealed");
}
