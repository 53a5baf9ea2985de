//! The dashboards: their shape by Grafana's types, and their queries by real Prometheus.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::common::*;
use crate::monitoring::Prometheus;
use crate::rules::shipped_prometheus;
use crate::wan::{Wan, ipv4};

const NAMES: [&str; 4] = ["virginia", "ohio", "london", "toronto"];

fn dashboards() -> Vec<Value> {
    let files = std::fs::read_dir(project("grafana/dashboards")).unwrap();
    let read = |path| serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    let dashboards: Vec<Value> = files.map(|file| read(file.unwrap().path())).collect();
    assert_eq!(dashboards.len(), 4);
    dashboards
}

#[test]
fn dashboards_have_the_types_that_grafana_publishes() {
    let folder = tempfile::tempdir().unwrap();
    let npm = ["npm", "install", "--prefix=.", "--ignore-scripts", "--no-audit"];
    output(fetching(npm).args(["@grafana/schema@13.2.3", "typescript@5.9.3"]).current_dir(&folder));
    std::fs::copy(project("tests/system/grafana.ts"), folder.path().join("grafana.ts")).unwrap();
    let check = |json: &str| {
        let source = format!(
            "import type {{ Dashboard }} from './grafana';\nexport const all: Dashboard[] = {json};"
        );
        std::fs::write(folder.path().join("all.ts"), source).unwrap();
        let mut tsc = command(["node", "node_modules/.bin/tsc", "--noEmit", "--strict", "all.ts"]);
        tsc.args(["--skipLibCheck", "--module", "preserve", "--target", "es2022"]);
        let Outcome { code, out: errors, .. } = outcome(tsc.current_dir(&folder));
        (code == 0).then_some(()).ok_or(errors)
    };

    let json = format!("{:#}", Value::from(dashboards()));
    check(&json).unwrap_or_else(|errors| panic!("{errors}"));
    // An import that failed quietly would accept anything.
    for (right, wrong) in [("showPoints", "showDots"), ("continuous-BlPu", "continuous-mauve")] {
        assert!(check(&json.replace(right, wrong)).unwrap_err().contains(wrong));
    }
}

#[test]
fn panels_have_descriptions_units_and_the_chosen_data_source() {
    for dashboard in dashboards() {
        for panel in list(&dashboard["panels"]).iter().filter(|panel| panel["type"] != "row") {
            let (title, field) = (&panel["title"], &panel["fieldConfig"]["defaults"]);
            assert!(panel["description"].as_str().unwrap().ends_with('.'), "{title}");
            assert_eq!(panel["datasource"]["uid"], "${datasource}", "{title}");
            let shows_words = field["mappings"][0]["type"] == "value"
                || panel["options"]["reduceOptions"]["fields"].is_string();
            assert!(shows_words || field["unit"].is_string(), "{title}");
            for query in list(&panel["targets"]).iter().map(|query| text(&query["expr"])) {
                assert!(query.contains(r#"cluster="$cluster",job=~"$job""#), "{title}");
                for (suffix, unit) in [("_seconds{", "s"), ("_ratio{", "percentunit")] {
                    assert!(!query.contains(suffix) || field["unit"] == unit, "{title}");
                }
            }
        }
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Asks Prometheus what Grafana would, for one dashboard.
struct Viewer<'a> {
    prometheus: &'a Prometheus,
    variables: BTreeMap<String, String>,
}

impl<'a> Viewer<'a> {
    /// Gives each variable its first value, or all of them if it allows that.
    fn open(prometheus: &'a Prometheus, dashboard: &Value) -> Self {
        let built_in = [("__interval", "1s"), ("__rate_interval", "4s"), ("__range", "5m")];
        let variables = built_in.map(|(name, value)| (name.into(), value.into())).into();
        let mut viewer = Self { prometheus, variables };
        for variable in list(&dashboard["templating"]["list"]).iter().skip(1) {
            if let Some(all) = variable["allValue"].as_str() {
                viewer.variables.insert(text(&variable["name"]).into(), all.into());
                continue;
            }
            let query = viewer.fill(text(&variable["query"]));
            let values = wait_for(&query, || {
                Some(viewer.values(variable, &query)).filter(|values| !values.is_empty())
            });
            let count = if variable["includeAll"] == true { values.len() } else { 1 };
            let chosen: Vec<&str> = values[..count].iter().map(text).collect();
            viewer.variables.insert(text(&variable["name"]).into(), chosen.join("|"));
        }
        viewer
    }

    /// What a variable offers.
    fn values(&self, variable: &Value, query: &str) -> Vec<Value> {
        let (function, arguments) = query.strip_suffix(')').unwrap().split_once('(').unwrap();
        if function == "label_values" {
            let (selector, label) = arguments.rsplit_once(", ").unwrap();
            return list(&self.ask(&format!("label/{label}/values"), &[("match[]", selector)]))
                .to_vec();
        }
        let label = text(&variable["name"]);
        assert_eq!(function, "query_result");
        assert_eq!(variable["regex"], format!(r#"/{label}="([^"]+)"/"#));
        self.prometheus.query(arguments).iter().map(|one| one["metric"][label].clone()).collect()
    }

    fn fill(&self, query: &str) -> String {
        let filled = self.variables.iter().fold(query.to_owned(), |query, (name, value)| {
            query.replace(&format!("${name}"), value)
        });
        assert!(!filled.contains('$'), "an unknown variable in {filled}");
        filled
    }

    fn ask(&self, route: &str, parameters: &[(&str, &str)]) -> Value {
        let request = client().get(format!("{}/api/v1/{route}", self.prometheus.url));
        let mut answer: Value = request.query(parameters).send().unwrap().json().unwrap();
        assert_eq!(answer["status"], "success", "{parameters:?}: {answer}");
        answer["data"].take()
    }

    /// Waits for a number, and returns the series that have one.
    fn data(&self, target: &Value) -> Vec<Value> {
        let query = self.fill(text(&target["expr"]));
        let numeric = |point: &Value| text(&point[1]).parse().is_ok_and(f64::is_finite);
        let series = wait_for(&query, || {
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
            let (start, end) = ((now - 300).to_string(), now.to_string());
            let range = [("query", &*query), ("start", &start), ("end", &end), ("step", "1")];
            let mut series = match target["instant"] == true {
                true => self.prometheus.query(&query),
                false => list(&self.ask("query_range", &range)["result"]).to_vec(),
            };
            series.retain(|one| match target["instant"] == true {
                true => numeric(&one["value"]),
                false => list(&one["values"]).iter().any(numeric),
            });
            Some(series).filter(|series| !series.is_empty())
        });
        let legend = [&target["legendFormat"], &target["titleFormat"]].map(text).concat();
        for label in legend.split("{{").skip(1).map(|rest| rest.split_once("}}").unwrap().0) {
            let labelled = series.iter().any(|one| one["metric"][label].is_string());
            assert!(labelled, "no series of {query} has the label {label}");
        }
        series
    }
}

/// A replica that commits 100 writes a second, each in 30 ms and a tenth by the slow path.
fn replica() -> Mock {
    let started = Instant::now();
    Mock::start("0.0.0.0:0", move |_| {
        let writes = (started.elapsed().as_millis() / 10) as f64;
        let (slow, seconds) = ((writes / 10.0).floor(), writes * 0.03);
        let fast = writes - slow;
        (200, format!("fast {fast}\nslow {slow}\nput_count {writes}\nput_sum {seconds}\n"))
    })
}

#[test]
fn every_query_returns_data_from_a_live_cluster() {
    let wan = Wan::new(4, |a, b| if a == 2 || b == 2 { 80.0 } else { 12.0 });
    let (replica, receiver) = (replica(), Mock::start("127.0.0.1:0", |_| (200, String::new())));
    let settings = format!(
        "cluster = {{ protocol = 'epaxos', leader = 'unset' }}
         workload.clients = {{ virginia = 1 }}
         model = {{ max_error_ms = 1000, overhead_ms = 0 }}
         advice.alert_on = ['leader']
         alerts.webhooks = ['{}']
         groups.orders = {{ protocol = 'raft', replicas = ['virginia', 'ohio', 'toronto'], leader = 'ohio' }}
         [replica]
         metrics_url = 'http://{}:{}/metrics'
         latency_metric = 'put'
         rules = [{{ metric = 'fast', event = 'fast' }}, {{ metric = 'slow', event = 'slow' }}]",
        receiver.url(),
        ipv4(wan.hub()),
        replica.address.port(),
    );
    let mut cluster = wan.cluster(&NAMES, &settings);
    let (mut agents, controller) = (wan.agents(&cluster), cluster.controller());
    let prometheus = shipped_prometheus(&cluster);
    let scraped = |query: &str| until(query, || prometheus.value(query).is_some());

    // A history with something for each panel: a slow path, a tail, two leaders, an alert and a
    // dead agent.
    scraped("quorumscope_protocol_slow_path_ratio{source='measured'}");
    wan.change_both(0, 1, |path| path.loss = 0.02);
    scraped("quorumscope_tail_link_seconds{source='virginia',target='ohio'} offset 2s");
    wan.change_both(0, 1, |path| path.loss = 0.0);
    for leader in ["virginia", "london"] {
        cluster.set(&format!("cluster = {{ protocol = 'multipaxos', leader = '{leader}' }}"));
        controller.reload();
        scraped(&format!("quorumscope_current_info{{leader='{leader}'}} offset 2s"));
    }
    let action = cluster.firing("leader")["action"].clone();
    agents.pop().unwrap().stop();
    scraped("quorumscope_problem_firing{problem='AgentSilent'}");

    let mut found = BTreeMap::new();
    for dashboard in dashboards() {
        let mut viewer = Viewer::open(&prometheus, &dashboard);
        viewer.variables.entry("protocol".into()).and_modify(|name| *name = "epaxos".into());
        for annotation in list(&dashboard["annotations"]["list"]) {
            found.insert(text(&annotation["name"]).to_owned(), viewer.data(annotation));
        }
        for panel in list(&dashboard["panels"]).iter().filter(|panel| panel["type"] != "row") {
            let series = list(&panel["targets"]).iter().flat_map(|target| viewer.data(target));
            found.insert(text(&panel["title"]).to_owned(), series.collect());
        }
    }
    assert_eq!(found["Deployment"].len(), 1, "the named group is not mixed in");
    let groups =
        found["Groups, largest gain first"].iter().map(|one| text(&one["metric"]["group"]));
    assert_eq!(groups.collect::<BTreeSet<_>>(), ["", "orders"].into());
    let advice = dashboards().into_iter().find(|one| one["uid"] == "quorumscope-advice").unwrap();
    let mut viewer = Viewer::open(&prometheus, &advice);
    viewer.variables.insert("group".into(), "orders".into());
    let leader = list(&advice["panels"]).iter().find(|panel| panel["title"] == "Leader").unwrap();
    let leaders = viewer.data(&leader["targets"][0]);
    assert_eq!((leaders.len(), text(&leaders[0]["metric"]["leader"])), (1, "ohio"));
    assert_eq!(found["Verdict"][0]["value"][1], "1");
    assert_eq!(found["What to do"][0]["metric"]["action"], action);
    assert_ne!(found["Daemons down"][0]["value"][1], "0");
    let change = found["Leader changes"].iter().find(|one| one["metric"]["leader"] == "london");
    assert_eq!(list(&change.unwrap()["values"]).len(), 1);
}

#[test]
fn daemons_that_never_answered_count_as_down_and_other_targets_do_not() {
    let _wan = Wan::alone();
    let cluster = Cluster::new(&["a", "b", "c"], "");
    let _controller = cluster.controller();
    let mut jobs = Prometheus::own_jobs(&cluster);
    jobs[0]["job_name"] = json!("renamed");
    jobs.push(Prometheus::job("node", &[format!("{}:9100", cluster.host)]));
    for job in &mut jobs {
        job["static_configs"][0]["labels"] = json!({"cluster": "default"});
    }
    let prometheus = Prometheus::start(&cluster, jobs);
    until("every target to be tried", || prometheus.value("count(up)") == Some(5.0));
    let mut health =
        dashboards().into_iter().find(|one| one["uid"] == "quorumscope-health").unwrap();
    // The variables after the job need measurements.
    health["templating"]["list"].as_array_mut().unwrap().truncate(3);
    let viewer = Viewer::open(&prometheus, &health);
    let jobs: BTreeSet<&str> = viewer.variables["job"].split('|').collect();
    assert_eq!(jobs, ["quorumscope-agent", "renamed"].into());
    let down = list(&health["panels"]).iter().find(|one| one["title"] == "Daemons down").unwrap();
    assert_eq!(viewer.data(&down["targets"][0])[0]["value"][1], "3");
}
