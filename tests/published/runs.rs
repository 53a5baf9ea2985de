//! Latencies, logs and slow-path ratios from running implementations.

use crate::common::{Desk, Wrapper, assert_near};
use crate::{data, path};

#[test]
fn the_models_fit_the_measured_runs() {
    for (model, rmse) in [("refined", 9.5), ("paper", 20.9)] {
        let runs = data("runs/measured.csv");
        let fit = Desk::new().json(&format!("validate --measurements {runs} --model {model}"));
        assert_eq!(fit["count"], 76);
        assert_near(&fit["rmse_ms"], rmse, 0.1, model);
    }
}

#[test]
fn every_log_gives_its_counts_plain_and_in_each_wrapper() {
    for (log, preset, fast, slow) in [
        ("domino-fastpaxos-leader", "domino-fastpaxos", 30, 172),
        ("domino-client", "domino-client", 50, 7),
        ("domino-epaxos-debug", "domino-epaxos", 29, 6),
        ("domino-epaxos-stock", "domino-epaxos", 0, 0),
        ("otrack-epaxos", "otrack-epaxos", 46, 14),
        ("efficient-epaxos", "efficient-epaxos", 1, 1),
    ] {
        let file = data(&format!("logs/{log}.log"));
        let report = Desk::new().json(&format!("slow-path --preset {preset} {file}"));
        assert_eq!([&report["fast"], &report["slow"]], [fast, slow], "{log}");
        assert_eq!(report["p_slow"].is_null(), fast + slow == 0, "{log}");

        let text = std::fs::read_to_string(path(&format!("logs/{log}.log"))).unwrap();
        for wrapper in Wrapper::ALL {
            for longest in [16 << 10, 23] {
                let desk = Desk::new().with("a.log", wrapper.wrap(&text, longest));
                let wrapped = desk.json(&format!("slow-path --preset {preset} a.log"));
                let counts = [&wrapped["fast"], &wrapped["slow"]];
                assert_eq!(counts, [fast, slow], "{log} in {wrapper:?}, split at {longest}");
            }
        }
    }
}

/// Each site's writes at even steps, each to the key that is furthest behind its Zipf share.
/// The runs recorded only counts, so times are whole seconds, and the forecast is from rates.
fn writes(keys: usize, seconds: f64, counts: [u32; 6]) -> String {
    let sites =
        ["australiaeast", "eastasia", "eastus2", "francecentral", "southeastasia", "westus2"];
    let mut text = String::from("time,site,key\n");
    for (site, count) in sites.into_iter().zip(counts) {
        let mut written = vec![0.5; keys];
        for i in 0..count {
            let lead = |key: usize| written[key] * ((key + 1) as f64).powf(0.75);
            let key = (0..keys).min_by(|&a, &b| lead(a).total_cmp(&lead(b))).unwrap();
            written[key] += 1.0;
            text += &format!("{:.0},{site},{key}\n", seconds * f64::from(i) / f64::from(count - 1));
        }
    }
    text
}

#[test]
fn the_four_forecasts() {
    let three = "--replicas westus2,francecentral,australiaeast";
    let five = format!("{three},eastus2,southeastasia");
    for (flags, keys, seconds, counts, expected) in [
        (format!("epaxos {five}"), 20, 6.0, [25, 24, 58, 38, 29, 35], 0.28),
        (format!("epaxos {five}"), 1, 15.0, [43, 45, 92, 55, 50, 55], 0.93),
        (format!("epaxos {three} --thrifty false"), 1, 15.0, [46, 33, 52, 55, 35, 56], 0.72),
        (format!("fastpaxos {three}"), 50, 15.0, [36, 40, 44, 36, 44, 53], 0.79),
    ] {
        let desk = Desk::new().with("writes.csv", writes(keys, seconds, counts));
        let table = data("runs/rtt-globe.csv");
        let line = format!("forecast --rtt {table} --writes writes.csv --protocol {flags}");
        let forecast = desk.json(&line);
        assert_eq!(forecast["method"], "poisson");
        let p_slow = &forecast["p_slow"];
        println!("{flags}, {keys} keys: {p_slow}");
        assert_near(p_slow, expected, 0.05, &flags);
        let lenient = &desk.json(&format!("{line} --lenient"))["p_slow"];
        println!("with --lenient: {lenient}");
        assert!(lenient.as_f64() <= p_slow.as_f64());
    }
}

/// Medians from imdea-software/swiftpaxos at commit 3e9ff4f, on disjoint keys.
#[test]
fn swiftpaxos_gives_its_measured_latencies() {
    let table = data("runs/rtt-globe.csv");
    for (client, measured) in [
        ("australiaeast", 175.7),
        ("eastasia", 186.1),
        ("eastus2", 80.8),
        ("francecentral", 137.1),
        ("southeastasia", 163.3),
        ("westus2", 137.2),
    ] {
        let estimate = Desk::new().json(&format!(
            "estimate --rtt {table} --protocol swiftpaxos --replicas westus2,francecentral,australiaeast \
             --leader westus2 --fast-set westus2,francecentral --p-slow 0 --clients {client}"
        ));
        assert_near(&estimate["latency_ms"], measured, 1.0, client);
        assert_eq!(estimate["checked"], "implementation");
    }
}
