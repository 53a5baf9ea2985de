//! Commands and their flags, and what those that need no cluster print.

use regex::Regex;
use serde_json::Value;

use crate::common::*;
use crate::offers::{Offers, binary, shipped};

/// Adds each flag of `quorumscope NAME`, with its short form, default, variable and values.
fn add_flags(offers: &mut Offers, name: &str) -> String {
    let help = output(command([binary()]).args(name.split_whitespace()).arg("-h"));
    let name = format!("quorumscope {name}");
    let name = name.trim_end();
    offers.add(name.into());

    let start = Regex::new(r"(?m)^ {2,6}(?:(-\w), )?(--[\w-]+|<\S+>|\[\S+\])( <\S+>)?").unwrap();
    let note = Regex::new(r"\[(default|env|possible values): ([^\]]*)\]").unwrap();
    let flags: Vec<_> = start.captures_iter(&help).collect();
    for (index, found) in flags.iter().enumerate() {
        // An argument that is no longer required is still offered.
        let optional = found[2].strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let flag =
            optional.map_or(format!("{name} {}", &found[2]), |rest| format!("{name} <{rest}>"));
        offers.add(if found.get(3).is_some() { format!("{flag} VALUE") } else { flag.clone() });
        if let Some(short) = found.get(1) {
            offers.add(format!("{flag} short {}", short.as_str()));
        }
        let end = flags.get(index + 1).map_or(help.len(), |next| next.get_match().start());
        let words: Vec<&str> = help[found.get_match().end()..end].split_whitespace().collect();
        for (_, [kind, text]) in note.captures_iter(&words.join(" ")).map(|note| note.extract()) {
            match kind {
                // A default that is put in words may be reworded.
                "default" if text.contains(' ') => {}
                "default" => offers.add(format!("{flag} default {text}")),
                "env" => offers.add(format!("{flag} env {}", text.split('=').next().unwrap())),
                _ => text.split(", ").for_each(|value| offers.add(format!("{flag} takes {value}"))),
            }
        }
    }
    help
}

#[test]
fn commands_keep_their_flags_defaults_values_and_variables() {
    let mut offers = Offers::default();
    let help = add_flags(&mut offers, "");
    for found in Regex::new(r"(?m)^  ([a-z][a-z-]+)  ").unwrap().captures_iter(&help) {
        if &found[1] != "help" {
            add_flags(&mut offers, &found[1]);
        }
    }
    offers.assert_kept("commands.txt");
}

/// Between them, these fill in the optional parts of each command's result.
const OFFLINE: &[&str] = &[
    "estimate --rtt rtt.csv --protocol raft --replicas a,b,c",
    "estimate --rtt rtt.csv --protocol epaxos --replicas a,b,c",
    "estimate --rtt gaps.csv --protocol raft --replicas a,b,c",
    "plan --rtt rtt.csv -n 3 --top 2 --explain --current a,b,c --current-leader a",
    "plan --rtt aws.csv -n 3 --explain --protocols epaxos,multipaxos --clients us-east-1,eu-west-1",
    "sweep --rtt rtt.csv -n 3 --p-slow 0..1:0.5",
    "validate --measurements measured.csv",
    "slow-path --preset otrack-epaxos replica.log",
    "forecast --rtt rtt.csv --protocol epaxos --replicas a,b,c --writes writes.csv",
    "replay --config quorumscope.toml --series series.csv --rtt rtt.csv",
    "check --config quorumscope.toml",
    "test-alert --config quorumscope.toml",
    "estimate --rtt rtt.csv --protocol raft --replicas a,b,c --witnesses c --learners d --entry b",
    "estimate --rtt rtt.csv --protocol raft --replicas a,a,b,b,c --votes c=2 --disk-ms b=9 --rounds 2",
    "estimate --rtt rtt.csv --protocol multipaxos --replicas a,b,c --leader a --commit sync:1",
    "estimate --rtt rtt.csv --protocol swiftpaxos --replicas a,b,c --fast-set best --protocols all",
    "estimate --rtt aws.csv --protocol atlas --faults 1 --replicas us-east-1,us-west-2,eu-west-1,eu-central-1,us-east-2",
    "estimate --series queue/probes.csv --rtt rtt.csv --protocol raft --replicas a,b,c --leader a --objective p99",
    "plan --rtt rtt.csv -n 3 --explain --protocols all --fast-set best --current a,b,c",
    "plan --rtt rtt.csv -n 5 --explain --protocols raft --per-site 2 --witness-count 1 --learner-count 1",
    "plan --series queue/probes.csv --rtt rtt.csv -n 3 --explain --protocols raft,epaxos --objective p99",
    "sweep --rtt rtt.csv -n 3 --p-slow 0,1 --protocols swiftpaxos,accord --fast-set best --objective p50",
    "validate --runs runs.csv",
    "forecast --rtt rtt.csv --protocol swiftpaxos --replicas a,b,c --leader a --fast-set a,b --writes writes.csv",
    "replay --config groups.toml --series series.csv --rtt rtt.csv",
    "check --config groups.toml",
];

fn write_inputs(cluster: &Cluster) {
    cluster.write("rtt.csv", ",a,b,c,d\na,,20,100,30\nb,20,,80,50\nc,100,80,,130\nd,30,50,130,\n");
    cluster.write("gaps.csv", ",a,b,c,d\na,,20,100,\nb,20,,80,\nc,100,80,,\nd,,,,\n");
    cluster.write("aws.csv", &shipped("config/example-rtt.csv"));
    cluster.write(
        "measured.csv",
        "table,protocol,replicas,leader,client,p_slow,mean_ms\n\
         rtt.csv,multipaxos,a b c,a,d,0,52\nrtt.csv,epaxos,a b c,,c,0.2,85\nrtt.csv,raft,a b c,b,c,0,99\n",
    );
    cluster.write(
        "replica.log",
        "2026/01/02 03:04:05 Fast path 0.1, w. deps [0 0 0]\n\
         2026/01/02 03:04:06 Slow path 0.3 (inst.lb.allEqual=false)\n",
    );
    let mut writes = String::from("time,site,key\n");
    let mut series = String::from("time,source,target,rtt_ms\n");
    for step in 0..120 {
        writes += &format!("{},{},{}\n", step as f64 / 20.0, cluster.names[step % 4], step % 3);
        let rtt_ms = if (20..70).contains(&step) { 90 } else { 20 };
        series += &format!("{},a,b,{rtt_ms}\n", 1_767_225_600 + step * 60);
    }
    cluster.write("writes.csv", &writes);
    cluster.write("series.csv", &series);

    // One probe in four waits in a queue.
    let mut probes = String::from("time,source,target,rtt_ms\n");
    for step in 0..200 {
        let (time, rtt_ms) = (1_767_225_600 + step, if step % 4 == 0 { 70 } else { 20 });
        probes += &format!("{time},a,b,{rtt_ms}\n{time},a,c,100\n{time},b,c,80\n");
    }
    std::fs::create_dir(cluster.path("queue")).unwrap();
    cluster.write("queue/probes.csv", &probes);
    cluster.write("queue/writes.csv", "latency_ms\n21\n21\n21\n71\n");
    cluster.write(
        "runs.csv",
        "run,protocol,replicas,leader,entry,client\nqueue,raft,a b c,a,leader,a\n",
    );
    let group = "[groups.orders]\nreplicas = ['a', 'b', 'c']\nleader = 'a'\n";
    cluster.write("groups.toml", &(cluster.read("quorumscope.toml") + group));
}

/// The mean that `estimate` gives, or that `plan` gives for each placement in its order.
fn add_latencies(offers: &mut Offers, line: &str, result: &Value) {
    let deployments = match line.split(' ').next() {
        Some("estimate") => std::slice::from_ref(result),
        Some("plan") => list(&result["results"]),
        _ => return,
    };
    let means = deployments.iter().map(|one| format!("{:.2}", number(&one["latency_ms"])));
    offers.add(format!("{line} gives {}", means.collect::<Vec<_>>().join(" ")));
}

#[test]
fn results_keep_their_json_fields_csv_columns_and_latencies() {
    let receiver = Mock::start("127.0.0.1:0", |_| (200, String::new()));
    let settings = format!(
        "workload.clients.a = 1\ncontroller = {{ window = '5m', schedule = '0 * * * * *' }}
         advice = {{ hold = '10m', protocols = [] }}\nalerts.webhooks = ['{}']",
        receiver.url()
    );
    let mut cluster = Cluster::new(&["a", "b", "c", "d"], &settings);
    cluster.binary = binary();
    write_inputs(&cluster);

    let mut offers = Offers::default();
    let mut latencies = Offers::default();
    for line in OFFLINE {
        let words: Vec<&str> = line.split(' ').collect();
        let name = words[0];
        let run = |format: &str| {
            output(
                command([binary()])
                    .args(&words)
                    .args(["--format", format])
                    .current_dir(&cluster.folder),
            )
        };
        let result = serde_json::from_str(&run("json")).unwrap();
        offers.add_json(name, &result);
        offers.add_names(&result);
        add_latencies(&mut latencies, line, &result);
        offers.add_csv(name, &run("csv"));
    }
    offers.add(format!("test-alert sends {}", receiver.bodies()[0]["labels"]["alertname"]));

    cluster.set("advice.hodl = '1m'");
    let refusal = outcome(&mut cluster.command(&["check", "--format", "json"]));
    offers.add(format!("check of a wrong file exits with {}", refusal.code));
    offers.add_json("check", &serde_json::from_str(&refusal.out).unwrap());
    offers.assert_kept("results.txt");
    latencies.assert_kept_from(2, "latencies.txt");
}
