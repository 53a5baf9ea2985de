//! Exporters in states that Debian's cannot be put in. Each path of the mock is one exporter,
//! whose counters rise with every scrape. Every link that answers takes 80 ms.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Mutex;

use crate::common::*;

pub const LINKS: [[&str; 2]; 6] =
    [["a", "b"], ["a", "c"], ["b", "a"], ["b", "c"], ["c", "a"], ["c", "b"]];
const HISTOGRAM: &str = "smokeping_response_duration_seconds";
const PROTOBUF: &str =
    "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; encoding=delimited";

pub fn start() -> Mock {
    let scrapes: Mutex<HashMap<String, u64>> = Mutex::default();
    Mock::raw("127.0.0.1:0", move |request, stream| {
        let path = request.path.as_str();
        let scrape =
            *scrapes.lock().unwrap().entry(path.into()).and_modify(|n| *n += 1).or_insert(1);
        let (kind, body) = match path {
            "/native" => (PROTOBUF, native(scrape)),
            _ => ("text/plain", LINKS.map(|ends| text(path, ends, scrape)).concat().into_bytes()),
        };
        let head = format!(
            "HTTP/1.1 200 OK\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
            body.len()
        );
        stream.write_all(&[head.as_bytes(), &body].concat()).ok();
    })
}

fn text(path: &str, [site, peer]: [&str; 2], scrape: u64) -> String {
    let link = format!("site=\"{site}\",peer=\"{peer}\"");
    let single = |ms: u32| {
        format!(
            "wait_ms{{{link}}} {ms}\nwait{{{link}}} {ms}e-3\nok{{{link}}} {}\n",
            u8::from(ms < 5000)
        )
    };
    let smokeping = |ip: &str, [sent, replies, errors]: [u64; 3]| {
        let labels = format!("{{{link},ip=\"{ip}\",tos=\"0\"}}");
        format!(
            "smokeping_requests_total{labels} {}\nsmokeping_send_errors_total{labels} {}\n\
             {HISTOGRAM}_count{labels} {}\n{HISTOGRAM}_sum{labels} {}\n",
            sent * scrape,
            errors * scrape,
            replies * scrape,
            0.08 * (replies * scrape) as f64,
        )
    };
    let (four, six) = ("192.0.2.1", "2001:db8::1");
    match (path, [site, peer]) {
        ("/single", ["a", "c"]) => single(5000),
        ("/single", ["b", "c"]) if scrape == 2 => single(5000),
        ("/single", _) => single(80),
        ("/another", _) => single(1),
        ("/dual", ["a", _]) => smokeping(four, [10, 0, 0]) + &smokeping(six, [10, 10, 0]),
        ("/dual", ["b", _]) => smokeping(four, [0, 0, 10]) + &smokeping(six, [10, 7, 0]),
        ("/dual", _) => smokeping(four, [10, 10, 0]) + &smokeping(six, [10, 0, 0]),
        ("/unrouted", [_, "c"]) => smokeping(four, [0, 0, 10]),
        _ => smokeping(four, [10, 10, 0]),
    }
}

/// smokeping_prober with a loss of 30 %, in the only format that carries native histograms. The
/// numbers are those of the fields in Prometheus's `metrics.proto`.
fn native(scrape: u64) -> Vec<u8> {
    let replies = 7 * scrape;
    // With schema 3, 80 ms is in bucket -29.
    let span = [integer(1, zigzag(-29)), integer(2, 1)].concat();
    let histogram = [
        integer(1, replies),
        double(2, 0.08 * replies as f64),
        integer(5, zigzag(3)),
        double(6, 1e-9),
        nested(12, &span),
        integer(13, zigzag(replies as i64)),
    ];
    let family = |name: &str, kind: u64, value: Vec<u8>| {
        let label = |name: &str, value: &str| {
            nested(1, &[nested(1, name.as_bytes()), nested(2, value.as_bytes())].concat())
        };
        let mut family = [nested(1, name.as_bytes()), integer(3, kind)].concat();
        for [site, peer] in LINKS {
            family.extend(nested(
                4,
                &[label("peer", peer), label("site", site), value.clone()].concat(),
            ));
        }
        [varint(family.len() as u64), family].concat()
    };
    let sent = nested(3, &double(1, 10.0 * scrape as f64));
    [
        family(HISTOGRAM, 4, nested(7, &histogram.concat())),
        family("smokeping_requests_total", 0, sent),
    ]
    .concat()
}

fn varint(value: u64) -> Vec<u8> {
    match value {
        0..128 => vec![value as u8],
        _ => [vec![value as u8 | 128], varint(value >> 7)].concat(),
    }
}

fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

fn integer(field: u64, value: u64) -> Vec<u8> {
    [varint(field << 3), varint(value)].concat()
}

fn double(field: u64, value: f64) -> Vec<u8> {
    [varint(field << 3 | 1), value.to_le_bytes().into()].concat()
}

fn nested(field: u64, bytes: &[u8]) -> Vec<u8> {
    [varint(field << 3 | 2), varint(bytes.len() as u64), bytes.into()].concat()
}
