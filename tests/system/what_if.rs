//! The page's what-if in Chromium, by keyboard alone.

use serde_json::Value;

use crate::browser::{Browser, ENTER};
use crate::common::*;
use crate::wan::Wan;

const HOSTILE: &str = "x\"><script>&y=1";
const GROUP: &str = "<i>&leader=x";

fn assert_usable_on_a_phone(browser: &Browser, name: &str) {
    browser.set_width(1100);
    browser.screenshot(&format!("what-if-{name}"));
    browser.set_width(360);
    browser.screenshot(&format!("what-if-{name}-phone"));
    assert_eq!(browser.read("document.documentElement.scrollWidth"), 360);
    let controls = "[...document.querySelectorAll('select, input:not([type=hidden])')]";
    assert_eq!(browser.read(&format!("{controls}.every(control => control.labels.length)")), true);
    assert_eq!(browser.read("document.querySelectorAll('script, i, [src]').length"), 0);
}

#[test]
fn another_leader_chosen_by_keyboard_has_the_figure_that_estimate_gives() {
    let _network = Wan::alone();
    let site = toml::Value::from(HOSTILE);
    let group = format!(
        "groups.'{GROUP}' = {{ protocol = 'raft', replicas = ['tokyo', 'seoul', {site}], leader = 'tokyo', clients = {{ oregon = 1 }} }}"
    );
    let cluster = Cluster::new(&["tokyo", "seoul", HOSTILE, "oregon"], &group);
    let (_agents, _controller) = (FakeAgents::start(&cluster, on_a_line), cluster.controller());
    let with_group = |route| {
        let url = url::Url::parse_with_params(&cluster.url(route), [("group", GROUP)]).unwrap();
        url.to_string()
    };
    wait_for("a figure", || get(&with_group("/api/v1/estimate"), Some(TOKEN)));

    let browser = Browser::start(&cluster);
    let sign_in = || {
        until("the token's field", || browser.has_focus("#token"));
        browser.press(&format!("{TOKEN}{ENTER}"));
    };
    browser.open(&with_group("/"));
    sign_in();
    browser.text("#what-if-link");
    browser.tab_to("#what-if-link a");
    browser.press(ENTER);
    assert_eq!(browser.text("#mean b"), "130.0 ms");

    browser.tab_to("[name=leader]");
    browser.press("x");
    // The status page would have refreshed by now.
    cluster.evaluations(6);
    assert!(browser.has_focus("[name=leader]"));
    assert_eq!(browser.read("document.activeElement.value"), HOSTILE);
    browser.tab_to("button");
    browser.press(ENTER);
    assert_eq!(browser.text("#mean .badge"), "40.0 faster");

    let mut estimate = quorumscope(&["estimate", "--protocol", "raft", "--clients", "oregon"]);
    estimate.args(["--replicas", &format!("tokyo,seoul,{HOSTILE}"), "--leader", HOSTILE]);
    estimate.args(["--format", "json", "--rtt", &cluster.url(""), "--token-file"]);
    let printed: Value =
        serde_json::from_str(&output(estimate.arg(cluster.path("token")))).unwrap();
    let figure = |field: &str| format!("{:.1} ms", number(&printed[field]));
    assert_eq!(browser.text("#mean b"), figure("latency_ms"));
    assert_eq!(browser.text("#p99 b"), figure("p99_ms"));
    assert_says(&browser.text("table"), HOSTILE);
    assert_usable_on_a_phone(&browser, "leader");

    let shared = browser.read("location.href");
    browser.forget_cookies();
    browser.open(shared.as_str().unwrap());
    sign_in();
    assert_eq!(browser.text("#mean b"), figure("latency_ms"));

    browser.tab_to("[type=checkbox][value=tokyo]");
    browser.press(" ");
    browser.tab_to("select[name=replicas]");
    browser.press("o");
    browser.tab_to("[name=fail]");
    browser.press("s");
    browser.tab_to("button");
    browser.press(ENTER);
    assert_eq!(browser.text("#survives .badge"), "less");
    assert_eq!(browser.text("#mean b"), "20.0 ms");
    assert_usable_on_a_phone(&browser, "failed");
}

#[test]
fn fifty_sites_and_a_mistake() {
    let _network = Wan::alone();
    let cluster = Cluster::of_size(
        50,
        "advice.protocols = []\ncontroller = { schedule = '*/2 * * * * *', time_limit = '1s' }\nsecurity = 'unset'",
    );
    let (_agents, _controller) =
        (FakeAgents::paced(&cluster, (1000, 5), scattered), cluster.controller());
    let browser = Browser::start(&cluster);
    cluster.state("ok");
    browser.open(&cluster.url("/?leader=s40"));
    assert_says(&browser.text("[role=alert]"), "s40 has no replica that can lead");
    assert_eq!(browser.read("document.querySelector('[name=leader]').value"), "s40");
    assert_usable_on_a_phone(&browser, "50");
}
