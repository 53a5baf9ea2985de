use crate::common::assert_says;
use crate::{FOUR, desk};

#[test]
fn the_page_shows_todays_write_beside_the_best_hop_by_hop() {
    let desk = desk();
    let plan = "plan --rtt four.csv -n 3 --protocols raft --clients Paris \
        --current Paris,Virginia,Tokyo --current-leader Tokyo";
    assert_eq!(desk.ok(&format!("{plan} --html plan.html")).out, desk.ok(plan).out);
    let page = desk.read("plan.html");
    for words in [
        "a mean of 80.0 ms, against 370.0 ms today",
        "Today: Paris → Tokyo 110.0 ms, then Tokyo → Virginia 75.0 ms, \
         then Virginia → Tokyo 75.0 ms, then Tokyo → Paris 110.0 ms.",
        "Today: the link Paris–Tokyo takes 220.0 of 370.0 ms",
        "Best: half are done within 80.0 ms",
        "sites stand apart by their round trips",
        "--current-leader Tokyo",
    ] {
        assert_says(&page, words);
    }
    for section in
        ["sites", "write", "distribution", "ranking", "failures", "assumptions", "inputs"]
    {
        assert_says(&page, &format!("id=\"{section}\""));
    }
    desk.refuses(&format!("{plan} --html missing/plan.html"), "cannot write missing/plan.html");
}

#[test]
fn known_locations_give_a_map_and_without_today_the_runner_up_is_drawn() {
    let desk = desk();
    desk.ok("plan --rtt aws.csv -n 3 --html plan.html");
    let page = desk.read("plan.html");
    assert!(page.contains("<polygon") && page.contains("Runner-up") && !page.contains("NaN"));
}

#[test]
fn a_hostile_name_stays_text_and_nothing_loads_from_outside() {
    let name = "</title><script>x</script><img src=//example.com onerror='x'>&";
    let desk = desk().with("hostile.csv", FOUR.replace("Virginia", name));
    desk.ok("plan --rtt hostile.csv -n 3 --html '<iframe>.html'");
    let page = desk.read("<iframe>.html");
    assert_says(&page, "&lt;/title&gt;&lt;script&gt;x&lt;/script&gt;&lt;img");
    for forbidden in ["<script", "<img", "<iframe", "url(", "@import", "refresh"] {
        assert!(!page.contains(forbidden), "{forbidden}");
    }
    assert_eq!(page.matches("href=").count(), page.matches("href=\"data:,\"").count());
}
