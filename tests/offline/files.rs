//! Where tables come from, and what becomes of the text in them.

use crate::common::{Mock, assert_says};
use crate::{FOUR, desk};

fn controller(status: u16) -> Mock {
    Mock::start("127.0.0.1:0", move |_| {
        (status, "source,target,rtt_ms\na,b,10\na,c,20\nb,c,30\n".into())
    })
}

#[test]
fn a_controllers_url_serves_as_the_table() {
    let token = "0123456789abcdef0123456789abcdef";
    let desk = desk().with("token", format!("{token}\n"));
    let willing = controller(200);
    let plan =
        desk.json(&format!("plan --rtt {} --token-file token -n 3 --clients a", willing.url()));
    assert_eq!(plan["results"][0]["latency_ms"], 10.0);
    let request = willing.requests().remove(0);
    assert_eq!(request.path, "/api/v1/matrix");
    assert_eq!(request.headers["authorization"], format!("Bearer {token}"));

    let refusing = controller(401);
    let outcome = desk.run(&format!("plan --rtt {} -n 3", refusing.url()));
    assert_eq!(outcome.code, 1);
    assert_says(&outcome.errors, "token");
}

#[test]
fn files_that_are_no_table_are_refused_by_name() {
    let desk = desk().with("empty.csv", "").with("book.xlsx", "PK\x03\x04");
    let huge = std::fs::File::create(desk.path("huge.csv")).unwrap();
    huge.set_len(65 << 20).unwrap();
    for (file, words) in [
        ("missing.csv", "cannot read missing.csv"),
        ("empty.csv", "empty.csv: no header row"),
        ("book.xlsx", "save the sheet as CSV"),
        ("huge.csv", "larger than 64 MiB"),
    ] {
        desk.refuses(&format!("plan -n 3 --rtt {file}"), words);
    }
}

#[test]
fn given_locations_override_the_built_in_ones() {
    let desk = desk().with("moved.csv", "site;latitude;longitude\nus-east-2;21,3;157,9 W\n");
    let line = "plan --rtt aws.csv -n 3 --protocols raft --clients us-east-1 \
        --min-distance-km 1000 --locations moved.csv";
    assert_eq!(desk.json(line)["results"][0]["latency_ms"], 9.0);
    assert_says(&desk.ok(line).errors, "faster than light in fibre: us-east-1–us-east-2");
}

#[test]
fn names_cannot_drive_a_spreadsheet_or_a_terminal() {
    let desk = desk().with("odd.csv", FOUR.replace("Oregon", "=cmd()"));
    let line = "plan --rtt odd.csv -n 3 --protocols raft --clients =cmd()";
    assert_says(&desk.ok(&format!("{line} --format csv")).out, ",'=cmd(),");

    let desk = desk.with("odd.csv", FOUR.replace("Oregon", "\x1b[2J"));
    desk.refuses("plan --rtt odd.csv -n 3", r#"odd.csv:1: column 5: "\u{1b}[2J" holds a control"#);
}
