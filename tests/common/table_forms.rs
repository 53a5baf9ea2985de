//! One table, written in each of the forms that `--rtt` reads.

use std::io::Write;

use serde_json::{Map, Value, json};

/// Round trips in milliseconds, by source and target, with 0 on the diagonal.
pub type Rtts = [Vec<f64>];

/// A way to write a table. Its sites are named by number from 0, after `prefix`.
pub struct Form {
    pub name: &'static str,
    pub prefix: &'static str,
    pub write: fn(&Rtts) -> Vec<u8>,
}

pub const FORMS: [Form; 13] = [
    Form { name: "square", prefix: "s", write: |t| square(t, "s", ",").into() },
    Form { name: "square, spaces", prefix: "s", write: |t| square(t, "s", "  ").into() },
    Form { name: "square, ids", prefix: "", write: |t| square(t, "", ",").into() },
    Form { name: "square, no labels", prefix: "", write: bare },
    Form { name: "Markdown page", prefix: "s", write: page },
    Form { name: "list, other headings", prefix: "s", write: |t| headed(t).into() },
    Form { name: "list, spaces and units", prefix: "s", write: spaced },
    Form { name: "list, one-way", prefix: "s", write: one_way },
    Form { name: "list, gzip", prefix: "s", write: |t| gzip(headed(t).as_bytes()) },
    Form { name: "JSON, nested maps", prefix: "s", write: maps },
    Form { name: "JSON, records", prefix: "s", write: records },
    Form { name: "JSON, arrays", prefix: "", write: |t| json!({"rtt": t}).to_string().into() },
    Form { name: "list, time", prefix: "s", write: timed },
];

/// Quarters of a millisecond, which every form holds exactly. The two directions differ.
pub fn random_rtts(sites: usize, rng: &mut fastrand::Rng) -> Vec<Vec<f64>> {
    let mut rtt = |a, b| if a == b { 0.0 } else { f64::from(rng.u32(20..1600)) / 4.0 };
    (0..sites).map(|a| (0..sites).map(|b| rtt(a, b)).collect()).collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn each_link<T>(rtts: &Rtts, write: impl Fn(usize, usize, f64) -> T) -> Vec<T> {
    let pairs = (0..rtts.len()).flat_map(|a| (0..rtts.len()).map(move |b| (a, b)));
    pairs.filter(|(a, b)| a != b).map(|(a, b)| write(a, b, rtts[a][b])).collect()
}

fn figures(row: &[f64], separator: &str) -> String {
    row.iter().map(f64::to_string).collect::<Vec<_>>().join(separator)
}

fn square(rtts: &Rtts, prefix: &str, separator: &str) -> String {
    let names: String = (0..rtts.len()).map(|site| format!("{separator}{prefix}{site}")).collect();
    let mut text = format!("{names}\n");
    for (site, row) in rtts.iter().enumerate() {
        text += &format!("{prefix}{site}{separator}{}\n", figures(row, separator));
    }
    text
}

fn bare(rtts: &Rtts) -> Vec<u8> {
    rtts.iter().map(|row| figures(row, " ") + "\n").collect::<String>().into()
}

fn page(rtts: &Rtts) -> Vec<u8> {
    let prose = "\"Measured, in 2025, by hand; see a | b.\n\n".repeat(rtts.len() * rtts.len());
    let words = "| Region | Status |\n|---|---|\n| s0 | open |\n\n";
    let table = square(rtts, "s", " | ").replacen('\n', "\n--|--\n", 1);
    format!("{prose}{words}From{table}\n{prose}{words}").into()
}

fn headed(rtts: &Rtts) -> String {
    let rows = each_link(rtts, |a, b, ms| format!("x,s{a},s{b},{ms},1\n"));
    format!("cloud,region1,region2,mean,std\n{}", rows.concat())
}

fn timed(rtts: &Rtts) -> Vec<u8> {
    let rows = each_link(rtts, |a, b, ms| format!("s{a} s{b} 64 {ms}\n"));
    format!("src_region dst_region size time\n{}", rows.concat()).into()
}

fn spaced(rtts: &Rtts) -> Vec<u8> {
    each_link(rtts, |a, b, ms| format!("s{a}  s{b} {} us\n", ms * 1e3)).concat().into()
}

fn one_way(rtts: &Rtts) -> Vec<u8> {
    let rows = each_link(rtts, |a, b, ms| format!("s{a},s{b},{}\n", ms / 2.0));
    format!("from,to,one_way_ms\n{}", rows.concat()).into()
}

fn maps(rtts: &Rtts) -> Vec<u8> {
    let cell = |(b, ms): (usize, &f64)| (format!("s{b}"), json!({"avg": ms, "loss": 0}));
    let row = |(a, row): (usize, &Vec<f64>)| {
        (format!("s{a}"), Value::Object(row.iter().enumerate().map(cell).collect()))
    };
    let sources: Map<String, Value> = rtts.iter().enumerate().map(row).collect();
    json!({"version": 1, "network": {"latency": sources}}).to_string().into()
}

fn records(rtts: &Rtts) -> Vec<u8> {
    let link = |a, b, ms: f64| json!({"src": format!("s{a}"), "dst": format!("s{b}"), "mean_us": ms * 1e3});
    json!({"report": {"pings": each_link(rtts, link)}}).to_string().into()
}
