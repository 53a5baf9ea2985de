//! What a switch gives up, and how far its formula can be trusted.

use super::*;
use crate::model::CheckedAgainst;
use crate::render::tables;

const THREE: [f64; 3] = [0.0, 80.0, 160.0];

/// MultiPaxos under b takes 133.3 ms here, and a leaderless round to a majority takes 80.
fn switch_to(protocol: &str, settings: &str) -> Recommendation {
    let base =
        format!("cluster.leader = 'b'\nadvice.protocols = ['{protocol}']\nworkload.p_slow = 0");
    Scene::new(&THREE, &format!("{base}\n{settings}")).run(12).option(Kind::Protocol).clone()
}

fn five_against_atlas(settings: &str) -> Scene {
    let base = "cluster.replicas = ['a', 'b', 'c', 'd', 'e']\ncluster.leader = 'c'\n\
        advice.protocols = ['atlas']\nworkload.p_slow = 0";
    let mut scene = Scene::new(&[0.0, 80.0, 160.0, 240.0, 320.0], &format!("{base}\n{settings}"));
    scene.run(12);
    scene
}

#[test]
fn weaker_tolerance_needs_leave_and_is_never_a_plain_gain() {
    let unasked = five_against_atlas("");
    let option = unasked.option(Kind::Protocol);
    assert!(!option.survives_less && option.survives.unwrap().commits.members == 2);

    let allowed = five_against_atlas("cluster.faults = 1");
    let option = allowed.option(Kind::Protocol);
    assert!(option.firing && option.survives_less, "{}", option.reason);
    assert_eq!(option.target(), "protocol=atlas replicas=a,b,c,d,e faults=1");
    let given_up = "but it tolerates less: it survives the loss of any 1 member";
    assert!(allowed.report.verdict.contains(given_up), "{}", allowed.report.verdict);
    assert!(allowed.report.alerts()[0].get("summary").contains(given_up));
    assert!(allowed.episodes()[0].survives_less);
    let table = tables::protocols(&allowed.report).to_string();
    assert!(table.contains("1 of 5") && table.contains("2 of 5"), "{table}");
}

#[test]
fn a_switch_says_what_it_survives_and_what_a_lost_member_costs() {
    let option = switch_to("atlas", "");
    // Without b, the ends wait 160 ms for each other, and b's clients go 80 ms to one of them.
    let down = option.member_down.as_ref().unwrap();
    assert!(down.site == "b" && (down.latency_ms.unwrap() - 186.67).abs() < 0.01, "{down:?}");
    let details = option.details();
    for words in ["It survives the loss of any 1 member", "fast quorum to lose is b", "186.7 ms"] {
        assert!(details.contains(words), "{details}");
    }
}

#[test]
fn the_less_a_formula_is_checked_the_more_a_switch_must_gain() {
    let disk = "cluster.disk_ms = { a = 0.1, b = 0.1, c = 0.1 }\n";
    for (protocol, shape, checked, too_wide_ms, words) in [
        ("mencius", "", CheckedAgainst::Implementation, 50, "models' error"),
        ("mencius", disk, CheckedAgainst::Implementation, 50, "models' error"),
        ("atlas", "", CheckedAgainst::Simulation, 25, "2 times advice.protocol_margin_ms"),
        ("atlas", disk, CheckedAgainst::Nothing, 17, "3 times advice.protocol_margin_ms"),
    ] {
        let with_margin =
            |ms: u32| switch_to(protocol, &format!("{shape}advice.protocol_margin_ms = {ms}"));
        assert!(with_margin(too_wide_ms - 4).firing, "{protocol} {checked:?}");
        let option = with_margin(too_wide_ms);
        assert_eq!((option.firing, option.checked), (false, Some(checked)));
        assert!(option.reason.contains(words), "{}", option.reason);
        assert!(option.details().contains(&format!("{protocol}'s formula has")));
    }
}

#[test]
fn swiftpaxos_counts_as_run_only_in_the_shape_that_ran() {
    let checked = |settings: &str| {
        let mut scene = Scene::new(&THREE, &format!("cluster.protocol = 'swiftpaxos'\n{settings}"));
        scene.run(1).option(Kind::Routing).checked.unwrap()
    };
    let fixed = "cluster.fast_set = ['a', 'b']";
    assert_eq!(checked(&format!("{fixed}\nworkload.p_slow = 0")), CheckedAgainst::Implementation);
    assert_eq!(checked(fixed), CheckedAgainst::Simulation);
    assert_eq!(checked("workload.p_slow = 0"), CheckedAgainst::Simulation);
}

#[test]
fn an_execution_delay_that_nobody_measured_is_named() {
    let says_so = |protocol: &str, settings: &str| {
        switch_to(protocol, settings).details().contains("is unknown, and is taken as 2 ms")
    };
    let full = "workload.response = 'full'";
    assert!(says_so("atlas", full));
    assert!(!says_so("atlas", "") && !says_so("epaxos", full));
    assert!(!says_so("atlas", &format!("{full}\nmodel.execution_delay_ms.atlas = 5")));
}
