//! Several files, tools' output, and whether each refusal's hint leads to an answer.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};

use crate::common::{Desk, Mock, assert_near, assert_says, list};

const RAFT: &str = "estimate --protocol raft --replicas a,b,c --leader a --clients a";
const REST: &str = "source,target,rtt_ms\na,c,90\nb,c,80\n";

fn ping(host: &str, ms: u32) -> String {
    let reply = |seq| format!("64 bytes from {host}: icmp_seq={seq} ttl=55 time={ms} ms\n");
    (1..=3).map(reply).collect()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(text.as_bytes()).unwrap();
    packer.finish().unwrap()
}

fn desk() -> Desk {
    let desk = Desk::new().with("rest.csv", REST);
    std::fs::create_dir(desk.path("all")).unwrap();
    desk
}

#[track_caller]
fn gives_20_ms(desk: &Desk, flags: &str) {
    assert_near(&desk.json(&format!("{RAFT} {flags}"))["latency_ms"], 20.0, 1e-6, flags);
}

#[test]
fn a_folder_has_a_file_for_each_source_in_any_format() {
    let desk = desk()
        .with("all/a.ping.log.1.gz", gzip(&ping("b", 20)))
        .with("all/b.txt", "c : 80 80 80\n")
        .with("all/c.csv", "time,target,rtt_ms\n1767225600,a,90\n1767225601,a,90\n")
        .with("all/.hidden", "\0");
    for flag in ["--rtt", "--series"] {
        gives_20_ms(&desk, &format!("{flag} all"));
        gives_20_ms(
            &desk,
            &format!("{flag} all/a.ping.log.1.gz {flag} all/b.txt {flag} all/c.csv"),
        );
    }
    assert_says(&desk.ok(&format!("{RAFT} --series all")).errors, "have no times");
    let desk = desk.with("writes.csv", "time,site,key\n1.001,a,k\n1.002,b,k\n9.5,c,j\n");
    let forecast =
        desk.json("forecast --protocol epaxos --replicas a,b,c --writes writes.csv --rtt all");
    assert_eq!(list(&forecast["sites"]).len(), 3);
}

#[test]
fn flags_that_a_series_needs_leave_the_tables_alone() {
    let desk = desk()
        .with("ping.txt", ping("192.0.2.2", 20))
        .with("all/c.dat", "80/90/99/1:a\n70/80/99/1:b\n");
    gives_20_ms(&desk, "--series ping.txt --source a --target b --rtt all");
    let unused = desk.run(&format!("{RAFT} --rtt rest.csv --source a")).errors;
    assert_says(&unused, "--source is not used");
}

#[test]
fn a_hint_about_flags_works_when_followed() {
    let desk = desk()
        .with("a.txt", ping("b", 20))
        .with("a.csv", "time,rtt_ms\n1,20\n2,20\n")
        .with("a.out", "rtt min/avg/max/mdev = 19/20/21/1 ms\n")
        .with("a.fping", "b : 20 20\nc : 90 90\n")
        .with("all/rest.csv", REST);
    std::fs::create_dir(desk.path("empty")).unwrap();
    for (wrong, hint, right) in [
        ("--series a.csv", "give its site with --target", "--series a.csv --target b"),
        ("--rtt a.out", "give its site with --target", "--rtt a.out --target b"),
        ("--series a.fping --target b", "leave it out", "--series a.fping"),
        ("--rtt a.txt --one-way", "leave out --one-way", "--rtt a.txt"),
        ("--rtt a.txt --rtt empty", "name the folder that holds them", "--rtt a.txt --rtt all"),
    ] {
        desk.refuses(&format!("{RAFT} --rtt rest.csv {wrong}"), hint);
        gives_20_ms(&desk, &format!("--rtt rest.csv {right}"));
    }

    let controller = Mock::start("127.0.0.1:0", |request| match request.path.as_str() {
        "/api/v1/matrix" => (200, format!("{REST}a,b,20\n")),
        _ => (404, String::new()),
    });
    let url = format!("--rtt {}", controller.url());
    desk.refuses(&format!("{RAFT} {url} --rtt a.txt"), "give the URL alone");
    gives_20_ms(&desk, &url);
    assert_says(&desk.ok(&format!("{RAFT} {url}")).errors, "unless you give --locations");
    let desk = desk.with("regions.csv", "site,region\na,x\nb,x\n");
    let located = desk.ok(&format!("{RAFT} {url} --locations regions.csv"));
    assert!(!located.errors.contains("--locations"), "{}", located.errors);
}

#[test]
fn standard_input_needs_a_source() {
    let desk = desk().with("in", ping("b", 20));
    let run = |flags: &str| {
        let line = format!("{RAFT} --rtt rest.csv --series - {flags}");
        let mut command = crate::common::quorumscope(&line.split_whitespace().collect::<Vec<_>>());
        command.current_dir(desk.path("")).stdin(std::fs::File::open(desk.path("in")).unwrap());
        crate::common::outcome(&mut command)
    };
    assert_says(&run("").errors, "give its site with --source");
    assert_says(&run("--source a").out, "20.00 ms");
}

#[test]
fn a_hint_about_a_file_works_when_followed() {
    let report = "HOST: a Loss% Snt Avg\n 1.|-- b 0.0% 10 20.0\n";
    let json = r#"{"report":{"mtr":{"src":"a","dst":"b"},"hubs":[{"host":"b","Avg":20}]}}"#;
    let atlas = r#"{"type":"ping","prb_id":1,"from":"a","dst_addr":"b","timestamp":9,"result":[{"rtt":20}]}"#;
    let rows = "time,host,target,rtt_ms\n1,a,b,20\n1,c,b,80\n";
    let probe = "b : [0], 64 bytes, 20 ms\n";
    for (wrong, hint, right) in [
        (rows.into(), "head it source", &*rows.replace("host", "source")),
        (report.replace("Avg", "Best"), "without -o", report),
        (
            format!("{report}HOST: a Loss% Snt Avg\n 1.|-- b 0.0%"),
            "remove its whole report",
            report,
        ),
        (format!("{json}\n{}", &json[..30]), "remove that report", json),
        (atlas.replace("ping", "traceroute"), "those of a ping measurement", atlas),
        (format!("{probe}{}", probe.replace("[0]", "[900000]")), "from before the gap", probe),
    ] {
        for flag in ["--rtt", "--series"] {
            let flags = format!("--rtt rest.csv {flag} a.txt");
            desk().with("a.txt", &wrong).refuses(&format!("{RAFT} {flags}"), hint);
            gives_20_ms(&desk().with("a.txt", right), &flags);
        }
    }
}

#[test]
fn the_limit_on_size_is_for_all_files_once_unpacked() {
    let padded = [gzip(&ping("b", 20)), gzip(&format!("#{}\n", "x".repeat(1 << 20))).repeat(33)];
    let desk = desk().with("all/a.gz", padded.concat()).with("all/c.gz", padded.concat());
    desk.refuses(&format!("{RAFT} --rtt all"), "files before it are larger than 64 MiB");
    gives_20_ms(&desk, "--rtt all/a.gz --rtt rest.csv");
}

#[test]
fn a_tables_wider_headings_serve_a_series_and_a_list_from_one_source() {
    for text in
        ["time,src_region,dst_region,mean,ttl\n1,a,b,20,55\n", "time,target,one_way_ms\n1,b,10\n"]
    {
        for flag in ["--rtt", "--series"] {
            gives_20_ms(&desk().with("a.csv", text), &format!("--rtt rest.csv {flag} a.csv"));
        }
    }
}
