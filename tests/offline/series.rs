//! Jitter and loss from a series of probes, on figures worked by hand.

use serde_json::{Value, json};

use crate::common::{Desk, Mock, assert_near, assert_says};

/// The client is at a, 20 ms from b, whose followers c and d are 30 and 70 ms away.
const CALM: [(&str, f64); 6] =
    [("a,b", 20.0), ("a,c", 40.0), ("a,d", 60.0), ("b,c", 30.0), ("b,d", 70.0), ("c,d", 45.0)];
const RAFT: &str = "estimate --series probes.csv --protocol raft --clients a --replicas b,c,d";
const PLAN: &str = "plan --series probes.csv -n 3 --protocols raft --clients a";
const LOST: f64 = f64::NEG_INFINITY;

/// A probe a second on each link. `delay` says what a link adds at a second.
fn series(links: &[(&str, f64)], seconds: u32, delay: impl Fn(&str, u32) -> f64) -> String {
    let mut text = String::from("time,source,target,rtt_ms\n");
    for second in 0..seconds {
        for &(link, ms) in links {
            let rtt = (ms + delay(link, second)).max(-1.0);
            text += &format!("{},{link},{rtt}\n", 1_767_225_600 + second);
        }
    }
    text
}

fn desk(delay: impl Fn(&str, u32) -> f64) -> Desk {
    Desk::new().with("probes.csv", series(&CALM, 200, delay))
}

/// These links add 100 ms in every fourth second.
fn queue(links: &'static [&str]) -> impl Fn(&str, u32) -> f64 {
    move |link, second| if links.contains(&link) && second % 4 == 0 { 100.0 } else { 0.0 }
}

#[track_caller]
fn assert_figures(predicted: &Value, expected: [f64; 3]) {
    for (field, ms) in ["latency_ms", "p50_ms", "p99_ms"].into_iter().zip(expected) {
        assert_near(&predicted[field], ms, 1e-5, field);
    }
}

fn led_by_b(desk: &Desk) -> Value {
    desk.json(&format!("{RAFT} --leader b"))
}

#[test]
fn a_quorum_hides_one_bad_follower() {
    // While c queues, d answers 40 ms later than c would have.
    assert_figures(&led_by_b(&desk(queue(&["b,c"]))), [60.0, 50.0, 90.0]);
    assert_figures(&led_by_b(&desk(queue(&["b,d"]))), [50.0, 50.0, 50.0]);
}

#[test]
fn a_clients_link_hides_nothing_and_is_named() {
    let desk = desk(queue(&["a,b"]));
    let estimate = led_by_b(&desk);
    assert_figures(&estimate, [75.0, 50.0, 150.0]);
    assert_figures(&estimate["clients"][0], [75.0, 50.0, 150.0]);
    assert_eq!(estimate["tail"]["link"], json!(["a", "b"]));
    let text = desk.ok(&format!("{RAFT} --leader b")).out;
    assert_says(&text, "75.00 ms, p50 50.00 ms, p99 150.00 ms");
    assert_says(&text, "a–b makes the tail");
    let csv = desk.ok(&format!("{RAFT} --leader b --format csv")).out;
    assert_says(&csv, ",links,p50_ms,p99_ms,overall_p50_ms,overall_p99_ms,objective\n");
    assert_says(&csv, ",50.000,150.000,50.000,150.000,mean\n");
}

#[test]
fn delays_that_happen_together_stay_together() {
    // A queue at the leader's host is paid on the client's link and again for the quorum.
    assert_figures(&led_by_b(&desk(queue(&["a,b", "b,c", "b,d"]))), [100.0, 50.0, 250.0]);
    // The same queues, never two at once: 150, 90, 50 and 50 ms.
    let in_turn = desk(|link, second| match (link, second % 4) {
        ("a,b", 0) | ("b,c", 1) | ("b,d", 2) => 100.0,
        _ => 0.0,
    });
    assert_figures(&led_by_b(&in_turn), [85.0, 50.0, 150.0]);
}

#[test]
fn five_replicas_wait_for_the_second_follower() {
    let mut links = CALM.to_vec();
    links.extend([("b,e", 50.0), ("b,f", 90.0)]);
    links.extend(["a,e", "a,f", "c,e", "c,f", "d,e", "d,f", "e,f"].map(|link| (link, 80.0)));
    let estimate = |queued| {
        let desk = Desk::new().with("probes.csv", series(&links, 200, queue(queued)));
        desk.json(&format!("{RAFT},e,f --leader b"))
    };
    assert_figures(&estimate(&["b,c"]), [75.0, 70.0, 90.0]);
    assert_figures(&estimate(&["b,c", "b,e"]), [80.0, 70.0, 110.0]);
    assert_figures(&estimate(&["b,c", "b,e", "b,d"]), [90.0, 70.0, 150.0]);
}

#[test]
fn a_loss_costs_a_retransmission_and_bars_nothing() {
    let desk = desk(|link, second| if link == "a,b" && second % 20 == 7 { LOST } else { 0.0 });
    assert_figures(&led_by_b(&desk), [50.0 + 0.05 * 220.0, 50.0, 270.0]);
    let plan = desk.json(&format!("{PLAN} --exclude a"));
    assert_eq!(plan["results"][0]["leader"], "b");
}

#[test]
fn only_a_link_with_no_reply_is_cut() {
    let died = desk(|link, second| if link == "a,b" && second >= 180 { LOST } else { 0.0 });
    assert_figures(&led_by_b(&died), [72.0, 50.0, 270.0]);
    assert_says(&died.ok(RAFT).errors, "dead at the end of the series");

    let mut stopped = series(&CALM[..1], 40, queue(&["a,b"]));
    stopped += &series(&CALM[1..], 200, queue(&[]));
    assert_figures(&led_by_b(&Desk::new().with("probes.csv", stopped)), [75.0, 50.0, 150.0]);

    let cut = desk(|link, _| if link == "a,b" { LOST } else { 0.0 });
    let both = "estimate --series probes.csv --protocol raft --clients a,d --replicas b,c,d";
    let outcome = cut.run(&format!("{both} --leader b"));
    assert_ne!(outcome.code, 0, "the client at a must not be dropped: {}", outcome.out);
    assert_says(&outcome.errors, "no probe was answered: a–b");
    let estimate = cut.json(both);
    assert_eq!(estimate["leader"], "c");
    assert_figures(&estimate, [72.5, 70.0, 75.0]);
}

#[test]
fn every_probe_counts_when_times_repeat_and_none_is_favoured_in_a_long_series() {
    let mut coarse = String::from("time,source,target,rtt_ms\n");
    for probe in 0..200 {
        for (link, ms) in CALM {
            coarse += &format!("{},{link},{}\n", probe / 4, ms + queue(&["a,b"])(link, probe));
        }
    }
    assert_figures(&led_by_b(&Desk::new().with("probes.csv", coarse)), [75.0, 50.0, 150.0]);

    // Four probes to each moment, and a queue in every fourth.
    let long = series(&CALM[..1], 8192, queue(&["a,b"])) + &series(&CALM[1..], 1, queue(&[]));
    let estimate = led_by_b(&Desk::new().with("probes.csv", long));
    assert_near(&estimate["latency_ms"], 75.0, 2.0, "the mean");
}

#[test]
fn the_order_of_rows_changes_nothing() {
    let random = &mut fastrand::Rng::with_seed(1);
    let mut rows: Vec<String> = Vec::new();
    for probe in 0..150 {
        for (link, ms) in CALM {
            let link = if random.bool() { link.to_uppercase() } else { link.to_owned() };
            rows.push(format!("{},{link},{}\n", probe / 3, ms + f64::from(random.u8(..90))));
        }
    }
    let mut plan = || {
        random.shuffle(&mut rows);
        let desk =
            Desk::new().with("probes.csv", format!("time,source,target,rtt_ms\n{}", rows.concat()));
        desk.json("plan --series probes.csv -n 3 --protocols raft,epaxos --objective p99")
    };
    assert_eq!(plan(), plan());
}

#[test]
fn the_objective_chooses_and_latency_ms_stays_the_mean() {
    // Under b, one write in ten takes 150 ms and the rest 50. Under c, all take 70.
    let desk = desk(|link, second| if link == "a,b" && second % 10 == 0 { 100.0 } else { 0.0 });
    for (objective, leader, figures, cost) in [
        ("mean", "b", [60.0, 50.0, 150.0], 60.0),
        ("p50", "b", [60.0, 50.0, 150.0], 50.0),
        ("p99", "c", [70.0, 70.0, 70.0], 70.0),
    ] {
        let estimate = desk.json(&format!("{RAFT} --objective {objective}"));
        let flags = format!("--exclude a --objective {objective}");
        let plan = desk.json(&format!("{PLAN} {flags}"));
        let sweep = desk.json(&format!("{} {flags}", PLAN.replace("plan", "sweep")));
        for predicted in [&estimate, &plan["results"][0], &sweep["points"][0]["results"][0]] {
            assert_eq!(predicted["leader"], leader, "{objective}");
            assert_figures(predicted, figures);
        }
        assert_eq!([&estimate, &plan, &sweep].map(|result| &result["objective"]), [objective; 3]);
        assert_eq!(plan["results"][0]["lower_bound_ms"], cost);
        assert_says(
            &desk.ok(&format!("{PLAN} {flags}")).out,
            &format!("Ranked by the {objective}"),
        );
    }
}

#[test]
fn protocols_are_ranked_by_the_objective_at_each_p_slow() {
    // From b, Fast Paxos commits in 70 ms or later, and EPaxos in 30 or, on its slow path, 60.
    let desk = desk(queue(&[]));
    let flags = "--series probes.csv --clients b --objective p99";
    let sweep = format!("sweep {flags} --exclude a --protocols raft,epaxos --p-slow 0.01,0.02");
    let points = desk.json(&format!("{sweep} --svg sweep.svg"))["points"].take();
    assert_eq!(points[0]["winners"].as_array().unwrap().len(), 2);
    assert_eq!(points[1]["winners"], json!(["raft"]));
    assert_figures(&points[1]["results"][1], [30.6, 30.0, 60.0]);
    assert_says(&desk.read("sweep.svg"), "p99 latency (ms)");

    let estimate = desk.json(&format!("estimate {flags} --protocol epaxos --replicas b,c,d"));
    let first = &estimate["winners_by_p_slow"][0];
    assert_eq!(first["to"], 0.01);
    assert!(first["protocols"].as_array().unwrap().contains(&json!("epaxos")));
}

#[test]
fn it_says_when_a_p99_cannot_be_trusted() {
    let desk = Desk::new().with("probes.csv", series(&CALM, 20, queue(&["a,b"])));
    let sweep = PLAN.replace("plan", "sweep");
    for line in [RAFT, PLAN, &sweep] {
        assert_says(&desk.ok(line).out, "too few probes for a p99");
    }
    assert_says(&desk.ok(&format!("{PLAN} --format csv")).errors, "too few probes for a p99");
    assert_eq!(led_by_b(&desk)["tail"]["too_few_probes"], true);
    assert_says(&crate::desk().ok("plan --rtt four.csv -n 3").out, "no jitter");
}

#[test]
fn a_table_fills_only_the_pairs_that_the_series_lacks() {
    let desk = Desk::new()
        .with("probes.csv", series(&CALM[..1], 200, queue(&["a,b"])))
        .with("rtt.csv", ",A,B,C,D\nA,,999,40,60\nB,999,,30,70\nC,40,30,,45\n")
        .with("regions.csv", "site,region\na,west\nb,west\n");
    assert_figures(&desk.json(&format!("{RAFT} --leader b --rtt rtt.csv")), [75.0, 50.0, 150.0]);
    let plan = desk.json(&format!("{PLAN} --rtt rtt.csv --locations regions.csv"));
    assert_eq!(plan["results"][0]["replicas"], json!(["a", "C", "D"]));
    desk.refuses(RAFT, "unknown site \"c\"");
    desk.refuses("plan -n 3", "--rtt");
}

#[test]
fn clients_can_enter_at_one_replica() {
    let desk = desk(queue(&["a,d"]));
    let estimate = desk.json(&format!("{RAFT} --leader b --entry D"));
    assert_figures(&estimate, [185.0, 160.0, 260.0]);
    assert_eq!(estimate["entry_site"], "d");
    assert_eq!(desk.json(&format!("{RAFT} --entry d"))["leader"], "d");
    let plan = desk.json(&format!("{PLAN} --entry d"));
    assert_figures(&plan["results"][0], [130.0, 105.0, 205.0]);
    desk.refuses(&format!("{RAFT} --entry a"), "--entry: clients would enter at a");
    desk.refuses(&format!("{RAFT} --entry neerest"), "takes leader, nearest, any or a replica's");
    desk.refuses(&format!("{PLAN} --entry d --exclude d"), "d may not hold a replica");

    let desk = desk.with("probes.csv", series(&CALM, 9, queue(&[])).replace(",d,", ",leader,"));
    let line = format!("{} --leader b --entry leader", RAFT.replace(",d", ",leader"));
    assert_figures(&desk.json(&line), [50.0; 3]);
}

#[test]
fn a_site_that_keeps_stalling_is_not_proposed() {
    let stalling = |seconds: &'static [u32]| {
        desk(
            |link, second| {
                if link.contains('b') && seconds.contains(&second) { 1500.0 } else { 0.0 }
            },
        )
    };
    let plan = format!("{PLAN} --objective p50");
    let best =
        |desk: &Desk, flags: &str| desk.json(&format!("{plan} {flags}"))["results"][0].take();

    let twice = stalling(&[50, 150]);
    assert_eq!(best(&twice, "")["replicas"], json!(["a", "c", "d"]));
    assert_says(&twice.ok(&plan).errors, "b stalled 2 times for longer than the election time-out");
    assert_eq!(best(&twice, "--election-timeout 2s")["replicas"], json!(["a", "b", "c"]));
    assert_eq!(best(&twice, "--exclude a --require b")["leader"], "c");
    assert_eq!(twice.json(&format!("{RAFT} --objective p50"))["leader"], "c");

    let once = stalling(&[50]);
    assert_eq!(best(&once, "")["p50_ms"], 20.0);
    assert_says(&once.ok(&plan).errors, "b stalled once");
}

#[test]
fn a_controller_gives_the_probes_of_the_links_that_it_still_measures() {
    let controller = Mock::start("127.0.0.1:0", |request| match request.path.as_str() {
        "/api/v1/probes" => (200, series(&CALM[..5], 200, queue(&["a,b"]))),
        _ => (200, "source,target,rtt_ms\na,b,20\na,c,40\nb,c,30\nb,d,70\nc,d,45\n".into()),
    });
    for flag in ["--series", "--rtt"] {
        let line = RAFT.replace("--series probes.csv", &format!("{flag} {}", controller.url()));
        assert_figures(&Desk::new().json(&format!("{line} --leader b")), [75.0, 50.0, 150.0]);
        Desk::new().refuses(&format!("{line} --leader d"), "a and d");
    }
}

#[test]
fn a_controller_of_release_1_gives_its_table() {
    let controller = Mock::start("127.0.0.1:0", |request| match request.path.as_str() {
        "/api/v1/matrix" => (200, "source,target,rtt_ms\na,b,10\na,c,20\nb,c,30\n".into()),
        _ => (404, "no such route\n".into()),
    });
    let line = PLAN.replace("probes.csv", &controller.url());
    assert_figures(&Desk::new().json(&line)["results"][0], [10.0; 3]);
    assert_says(&Desk::new().ok(&line).errors, "serves no probes");
}

#[test]
fn a_series_beyond_the_limits_is_refused() {
    let header = "time,source,target,rtt_ms\n";
    let many: String = (0..250).map(|site| format!("1,a,s{site},20\n")).collect();
    for (rows, words) in [
        (many.as_str(), "probes.csv:251: column 3: more than 250 sites"),
        ("0,a,b,20\n1767225600,a,b,20\n", "spans 20454 days"),
        ("1,a,A,20\n", "no probes between two sites"),
        ("1,a,,20\n", "probes.csv:2: column 3"),
    ] {
        Desk::new().with("probes.csv", format!("{header}{rows}")).refuses(PLAN, words);
    }
}

#[test]
fn validate_compares_each_run_with_its_writes() {
    let list =
        "run,system,replicas,leader,client,entry\nq,etcd,b c d,b,a,leader\nf,etcd,b c d,b,a,d\n";
    let desk = Desk::new().with("runs.csv", list);
    for run in ["q", "f"] {
        std::fs::create_dir(desk.path(run)).unwrap();
    }
    let desk = desk
        .with("q/probes.csv", series(&CALM, 200, queue(&["a,b"])))
        .with("q/writes.csv", format!("latency_ms\n{}", "55\n55\n55\n155\n".repeat(50)))
        .with("f/probes.csv", series(&CALM, 200, queue(&[])))
        .with("f/writes.csv", "latency_ms\n137,5\ntimeout\n137,5\n")
        .with("stranger.csv", list.replace("a,d", "a,a"))
        .with("missing.csv", list.replace("\nf,", "\ng,"));
    let fit = desk.json("validate --runs runs.csv --overhead-ms 5 --svg fit.svg");
    assert_figures(&fit["runs"][0]["predicted"], [80.0, 55.0, 155.0]);
    assert_figures(&fit["runs"][0]["measured"], [80.0, 55.0, 155.0]);
    assert_figures(&fit["runs"][1]["predicted"], [165.0; 3]);
    assert_near(&fit["runs"][1]["error"]["p99"], 0.2, 1e-9, "165 for 137.5");
    assert_near(&fit["average_error"]["mean"], 0.1, 1e-9, "the average");
    assert_near(&fit["worst_error"]["p50"], 0.2, 1e-9, "the worst");
    assert_says(&desk.read("fit.svg"), "p99");
    desk.refuses("validate --runs stranger.csv", "stranger.csv:3: column 6: \"a\" is not one of");
    desk.refuses("validate --runs missing.csv", "missing.csv:3: cannot read g/probes.csv");
}

#[test]
fn a_plans_page_takes_the_best_fit_leader_for_todays_as_estimate_does() {
    let stalls = |link: &str, second| link.contains('b') && [50, 150].contains(&second);
    for (is_unfit, leader) in [(false, "b"), (true, "c")] {
        let desk = desk(|link, second| if is_unfit && stalls(link, second) { 1500.0 } else { 0.0 });
        assert_eq!(desk.json(&format!("{RAFT} --objective p50"))["leader"], leader);
        desk.ok(&format!("{PLAN} --objective p50 --current b,c,d --html plan.html"));
        assert_says(&desk.read("plan.html"), &format!("raft at b, c, d, led from {leader}."));
    }
}
