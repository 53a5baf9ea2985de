//! Shared sites, roles and commit rules, by their flags.

use serde_json::json;

use crate::common::assert_says;
use crate::desk;

const ESTIMATE: &str = "estimate --rtt four.csv --protocol raft --clients virginia";
const THREE: &str = "--replicas virginia,paris,oregon --leader virginia";
const PLAN: &str = "plan --rtt four.csv --protocols raft";

#[test]
fn each_flag_gives_the_figure_that_it_does_by_hand() {
    let desk = desk();
    for (flags, ms) in [
        ("", 60.0),
        ("--commit all", 80.0),
        ("--commit 1", 0.0),
        ("--votes virginia=3", 0.0),
        ("--votes paris=3", 80.0),
        ("--rounds 3 --disk-ms oregon=5", 195.0),
        ("--disk-ms oregon=40", 80.0),
        ("--write-ratio 0 --reads any --learners tokyo --witnesses paris", 70.0),
        ("--write-ratio 0 --reads forwarded --entry paris", 160.0),
    ] {
        assert_eq!(desk.json(&format!("{ESTIMATE} {THREE} {flags}"))["latency_ms"], ms, "{flags}");
    }
}

#[test]
fn a_shared_site_is_repeated_explained_and_lost_in_parts() {
    let line = format!("{ESTIMATE} --replicas virginia,virginia,paris --local-rtt-ms 2");
    let estimate = desk().json(&line);
    assert_eq!(estimate["replicas"], json!(["Virginia", "Virginia", "Paris"]));
    assert_eq!(estimate["latency_ms"], 2.0);
    assert_eq!(estimate["survives"]["commits"], json!({"members": 1, "sites": 0, "regions": 0}));
    let member = &estimate["failures"][0];
    assert_eq!((&member["scope"], &member["latency_ms"]), (&json!("member"), &json!(80.0)));
    assert_says(&desk().ok(&line).out, "within Virginia 2.0");
}

#[test]
fn a_small_commit_quorum_says_what_elections_need() {
    let said = desk().ok(&format!("{ESTIMATE} {THREE} --commit 1"));
    assert_says(&said.errors, "safe only if an election waits for 3 of the 3 votes");
    assert_says(&said.out, "no leader can be elected");
}

#[test]
fn a_plan_places_witnesses_and_learners_and_promotes_before_it_copies() {
    let desk = desk();
    let readers = "--clients virginia=8,tokyo=1 --reads local --write-ratio 0.1 -n 3";
    let pinned = "--require virginia,oregon,paris";
    let plan = desk.json(&format!("{PLAN} {readers} {pinned} --learner-count 1"));
    assert_eq!(plan["results"][0]["learners"], json!(["Tokyo"]));
    let plan = desk.json(&format!("{PLAN} {readers} --witness-count 1"));
    assert_eq!(plan["results"][0]["witnesses"], json!(["Oregon"]));

    let today = "--current virginia,paris,tokyo --current-leader virginia --learners oregon";
    let plan = desk.json(&format!("{PLAN} --clients virginia -n 3 {today} --learner-count 1"));
    assert_eq!(
        plan["results"][0]["steps"][0],
        "Promote the learner at Oregon, once it has caught up."
    );
}

#[test]
fn a_plan_that_shares_sites_is_weighed_against_one_that_does_not() {
    let line = "plan --rtt aws.csv --protocols raft --clients us-east-1 -n 5 --per-site 2";
    let plan = desk().json(line);
    let (shared, spread) = (&plan["results"][0], &plan["one_per_site"]);
    assert!(shared["latency_ms"].as_f64() < spread["latency_ms"].as_f64());
    assert_eq!([shared, spread].map(|each| &each["survives"]["commits"]["sites"]), [1, 2]);
    assert_says(&desk().ok(line).out, "With one replica a site");
}

#[test]
fn a_protocol_with_no_meaning_under_the_rule_is_refused_with_the_reason() {
    let desk = desk();
    let why = "a fast path is safe only among equal replicas";
    desk.refuses(
        "estimate --rtt four.csv --protocol epaxos --replicas paris,tokyo,oregon --commit all",
        why,
    );
    let plan = desk.ok("plan --rtt four.csv -n 3 --commit all").out;
    assert_says(&plan, &format!("epaxos: no placement is possible: {why}"));
    assert_says(&plan, "survives no failure");
}

#[test]
fn a_shape_that_makes_no_sense_is_refused() {
    let desk = desk();
    for (flags, why) in [
        ("--witnesses tokyo", "add Tokyo to --replicas"),
        ("--witnesses virginia", "Virginia is a witness"),
        ("--witnesses virginia,paris,oregon", "no replica that can lead"),
        ("--commit 4", "waits for 4 votes, and the replicas have 3"),
        ("--commit 0", "from 1"),
        ("--votes paris=0", "belongs in --learners"),
        ("--disk-ms 40", "write SITE=NUMBER"),
        ("--disk-ms paris=1,paris=2", "listed twice"),
        ("--rounds 0", "1..=16"),
        (&format!("--learners {}", ["tokyo"; 13].join(",")), "up to 15"),
    ] {
        desk.refuses(&format!("{ESTIMATE} {THREE} {flags}"), why);
    }
    desk.refuses(&format!("{PLAN} -n 3 --witness-count 3"), "fewer witnesses than replicas");
    desk.refuses(&format!("{PLAN} -n 3 --commit 4"), "waits for 4 votes");
}

#[test]
fn a_step_across_which_quorums_need_not_meet_says_so() {
    let today = "-n 3 --current virginia,paris,oregon --require tokyo --survive-region-loss false";
    let first_step = |votes: &str| {
        desk().json(&format!("{PLAN} {today} {votes}"))["results"][0]["steps"][0].to_string()
    };
    assert_says(&first_step("--votes tokyo=3"), "only as a joint reconfiguration");
    assert!(!first_step("--rounds 2").contains("joint"));
}

#[test]
fn a_site_without_a_disk_time_has_no_free_disk_when_every_member_has_one() {
    let desk = desk();
    let best_ms = |flags: &str| {
        desk.json(&format!("{PLAN} -n 3 --clients oregon {flags}"))["results"][0]["latency_ms"]
            .take()
    };
    // Oregon leads and waits for Virginia, 60 ms away. Tokyo is 90 ms away.
    let slow = "--disk-ms paris=40,virginia=40,oregon=40";
    assert_eq!(best_ms(slow), 100.0);
    assert_eq!(best_ms(&format!("{slow} --current paris,virginia,oregon")), 100.0);
    assert_eq!(best_ms("--disk-ms virginia=40"), 90.0, "one slow disk says nothing of the rest");
}

#[test]
fn the_flags_and_the_file_refuse_a_deployment_in_the_same_words() {
    let sites: String = ["Paris", "Virginia", "Tokyo", "Oregon"]
        .map(|site| format!("sites.{site}.address = '127.0.0.1'\n"))
        .concat();
    for (flags, settings, why) in [
        ("--leader Tokyo", "leader = 'Tokyo'", "Tokyo has no replica that can lead; add it to"),
        (
            "--leader Paris --witnesses Paris",
            "leader = 'Paris'\nwitnesses = ['Paris']",
            "Paris is a witness",
        ),
        ("--entry Tokyo", "leader = 'Paris'\nentry = 'Tokyo'", "clients would enter at Tokyo"),
        (
            "--commit 4",
            "leader = 'Paris'\ncommit = 4",
            "waits for 4 votes, and the replicas have 3",
        ),
    ] {
        let cluster = "[cluster]\nprotocol = 'raft'\nreplicas = ['Paris', 'Virginia', 'Oregon']";
        let desk = desk().with("file.toml", format!("{sites}{cluster}\n{settings}"));
        desk.refuses(&format!("{ESTIMATE} --replicas Paris,Virginia,Oregon {flags}"), why);
        desk.refuses("history --config file.toml", why);
    }
}

#[test]
fn too_many_faults_are_lowered_with_a_warning() {
    let atlas =
        "estimate --rtt four.csv --protocol atlas --replicas virginia,paris,oregon --faults";
    let [asked, most] = [2, 1].map(|faults| desk().ok(&format!("{atlas} {faults}")));
    assert_eq!(asked.out, most.out);
    assert_says(&asked.errors, "--faults is taken as 1 for 3 replicas");
}
