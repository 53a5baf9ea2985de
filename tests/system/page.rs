//! The status page in Chromium. Screenshots go to `target/tmp`.

use crate::common::*;
use crate::wan::Wan;

fn chromium(cluster: &Cluster, arguments: &[&str]) -> String {
    let profile = tempfile::tempdir_in(&cluster.folder).unwrap();
    let flags = "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-background-networking \
        --disable-component-update --disable-sync --hide-scrollbars --virtual-time-budget=2000";
    output(
        command(["chromium"])
            .args(flags.split_whitespace())
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .args(arguments),
    )
}

/// The page as the browser has it after signing in, and how wide it is on a phone 360 px wide.
fn visit(cluster: &Cluster, name: &str) -> (String, u32) {
    visit_at(cluster, "/", name)
}

fn visit_at(cluster: &Cluster, route: &str, name: &str) -> (String, u32) {
    let form = format!(
        "<form method=post action='{}'><input name=token value={TOKEN}></form><script>document.forms[0].submit()</script>",
        cluster.url(route)
    );
    let page = chromium(
        cluster,
        &["--dump-dom", &format!("file://{}", cluster.write("sign-in.html", &form))],
    );
    let copy = page.replace("http-equiv=\"refresh\"", "");
    let shot =
        |look: &str| format!("--screenshot={}/page-{name}-{look}.png", env!("CARGO_TARGET_TMPDIR"));
    chromium(
        cluster,
        &[
            &shot("light"),
            "--window-size=1200,3000",
            &format!("file://{}", cluster.write("page.html", &copy)),
        ],
    );
    // A window cannot be that narrow, but a frame can.
    let phone = format!(
        "<meta charset=utf-8><body style='margin:0'><iframe style='border:0' width=360 height=2600 srcdoc=\"{}\" \
         onload='document.title = `width ${{this.contentDocument.documentElement.scrollWidth}} `'></iframe>",
        copy.replace('&', "&amp;").replace('"', "&quot;")
    );
    let phone = format!("file://{}", cluster.write("phone.html", &phone));
    let framed = chromium(
        cluster,
        &[
            "--dump-dom",
            &shot("phone-dark"),
            "--window-size=500,2600",
            "--blink-settings=preferredColorScheme=0",
            &phone,
        ],
    );
    (
        page,
        framed.split_once("<title>width ").unwrap().1.split(' ').next().unwrap().parse().unwrap(),
    )
}

#[test]
fn three_sites_one_named_like_a_script_in_each_state() {
    let _network = Wan::alone();
    let cluster = Cluster::new(
        &["tokyo", "seoul", "<script>"],
        "workload.clients.'<script>' = 1\nadvice.alert_on = ['leader']",
    );
    let _controller = cluster.controller();
    assert!(chromium(&cluster, &["--dump-dom", &cluster.url("/")]).contains("type=\"password\""));
    assert!(visit(&cluster, "warming").0.contains("Warming up"));

    let agents = FakeAgents::start(&cluster, on_a_line);
    cluster.firing("leader");
    let (page, width) = visit(&cluster, "3");
    assert!(
        page.contains("<h1>Move the leader from tokyo to &lt;script&gt;: 120.0 → 80.0 ms"),
        "{page}"
    );
    assert!(
        width <= 360
            && !page.contains("<script ")
            && !page.contains("</script>")
            && !page.contains("src=")
    );
    let order = ["verdict", "options", "latency", "p-slow", "network", "failures", "history"]
        .map(|id| page.find(&format!("id=\"{id}\"")).unwrap());
    assert!(
        order.is_sorted()
            && page.matches("class=\"chart\"").count() == 6
            && page.contains("http-equiv=\"refresh\"")
    );

    drop(agents);
    cluster.state("stale");
    let page = visit(&cluster, "stale").0;
    assert!(
        page.contains("The data is stale")
            && page.contains("Do not act on it now")
            && !page.contains("Today:")
    );
}

#[test]
fn fifty_sites() {
    let _network = Wan::alone();
    let cluster = Cluster::of_size(
        50,
        "advice.hold = '1s'\ncontroller = { schedule = '*/3 * * * * *', time_limit = '2s' }",
    );
    let (_agents, _controller) =
        (FakeAgents::paced(&cluster, (2000, 3), scattered), cluster.controller());
    cluster.status_when("every link", |status| {
        list(&status["links"]).len() == 50 * 49 && option(status, "placement")["firing"] == true
    });
    let (page, width) = visit(&cluster, "50");
    assert_eq!((page.matches("<td class=\"h").count(), width), (50 * 49, 360));
}

#[test]
fn a_noisy_link_and_a_change_that_made_things_worse() {
    let _network = Wan::alone();
    let mut cluster = Cluster::new(
        &["tokyo", "seoul", "osaka"],
        "workload.clients = { seoul = 9, tokyo = 1 }\nadvice.alert_on = ['leader']",
    );
    let agents = FakeAgents::paced(&cluster, (250, 2), triangle([30.0, 10.0, 35.0]));
    agents.queue(0, 1, 4, 60);
    let controller = cluster.controller();
    cluster.firing("leader");
    let (page, width) = visit(&cluster, "noisy");
    assert_says(&page, "The link tokyo–seoul makes the tail");
    assert!(width <= 360 && page.contains("all clients") && page.contains("! p99 is worse"));

    cluster.set("cluster.leader = 'seoul'\nworkload.clients.seoul = 'unset'");
    controller.reload();
    cluster.problem("ChangeMadeThingsWorse");
    let (page, width) = visit(&cluster, "worse");
    assert_says(&page, "The way back: Move the leader from seoul to tokyo");
    assert!(width <= 360 && page.contains("! A change made things worse"));
}

#[test]
fn a_fleet_with_a_group_named_like_a_script() {
    let _network = Wan::alone();
    let mut cluster = Cluster::new(
        &["tokyo", "seoul", "ohio", "oregon"],
        "workload.clients.tokyo = 1\nadvice = { protocols = [], alert_on = ['leader'] }",
    );
    for (name, clients) in [("orders", "seoul"), ("<script>&x=\"", "ohio"), ("users", "tokyo")] {
        let members = "replicas = ['tokyo', 'seoul', 'ohio'], leader = 'tokyo'";
        cluster.set(&format!("groups.'{name}' = {{ {members}, clients.{clients} = 1 }}"));
    }
    let (_agents, _controller) = (FakeAgents::start(&cluster, on_a_line), cluster.controller());
    until("advice to fire", || cluster.metric("recommendation_firing", &[]) == Some(2.0));
    let (page, width) = visit(&cluster, "fleet");
    assert_says(&page, "A change is advised for 2 of 4 groups.");
    assert!(width <= 360 && !page.contains("<script"), "{page}");

    let first = page.split_once("<td><a href=\".").unwrap().1.split('"').next().unwrap();
    let (page, width) = visit_at(&cluster, first, "group");
    assert_says(&page, "group <b>&lt;script&gt;&amp;x=\"</b>");
    assert_says(&page, "<h1>Move the leader from tokyo to ohio");
    assert!(width <= 360 && !page.contains("<script"), "{page}");
}
