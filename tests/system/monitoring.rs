//! Debian's Prometheus and Alertmanager.

use serde_json::{Value, json};

use crate::common::*;

pub struct Prometheus {
    pub url: String,
    _process: Process,
}

impl Prometheus {
    /// Scrapes each job once a second.
    pub fn start(cluster: &Cluster, jobs: Vec<Value>) -> Self {
        Self::configured(
            cluster,
            &json!({"global": {"scrape_interval": "1s"}, "scrape_configs": jobs}).to_string(),
            &[],
        )
    }

    pub fn configured(cluster: &Cluster, configuration: &str, flags: &[&str]) -> Self {
        let (file, address) =
            (cluster.write("prometheus.yml", configuration), format!("{}:9090", cluster.host));
        let mut run =
            command(["prometheus", "--config.file", &file, "--web.listen-address", &address]);
        let process =
            Process::start(run.arg("--storage.tsdb.path").arg(cluster.path("tsdb")).args(flags));
        process.says("ready to receive web requests");
        Self { url: format!("http://{address}"), _process: process }
    }

    pub fn job(name: &str, targets: &[String]) -> Value {
        json!({"job_name": name, "authorization": {"credentials": TOKEN}, "static_configs": [{"targets": targets}]})
    }

    /// A cluster's controller and agents.
    pub fn own_jobs(cluster: &Cluster) -> Vec<Value> {
        let agents: Vec<String> =
            (0..cluster.names.len()).map(|site| cluster.agent_address(site)).collect();
        vec![
            Self::job("quorumscope-controller", &[format!("{}:7471", cluster.host)]),
            Self::job("quorumscope-agent", &agents),
        ]
    }

    /// The series that an instant query returns.
    pub fn query(&self, expression: &str) -> Vec<Value> {
        let answer = client()
            .get(format!("{}/api/v1/query", self.url))
            .query(&[("query", expression)])
            .send();
        let answer: Value = answer.unwrap().json().unwrap();
        assert_eq!(answer["status"], "success", "{expression}: {answer}");
        list(&answer["data"]["result"]).to_vec()
    }

    pub fn value(&self, expression: &str) -> Option<f64> {
        self.query(expression).first()?["value"][1].as_str()?.parse().ok()
    }
}

pub struct Alertmanager {
    pub url: String,
    _process: Process,
}

impl Alertmanager {
    pub fn start(cluster: &Cluster, port: u16) -> Self {
        Self::configured(cluster, port, "route: {receiver: nobody}\nreceivers: [{name: nobody}]")
    }

    pub fn configured(cluster: &Cluster, port: u16, configuration: &str) -> Self {
        let file = cluster.write(&format!("alertmanager-{port}.yml"), configuration);
        let address = format!("{}:{port}", cluster.host);
        let mut run = command([
            "prometheus-alertmanager",
            "--config.file",
            &file,
            "--web.listen-address",
            &address,
        ]);
        let process = Process::start(
            run.args(["--cluster.listen-address=", "--storage.path"])
                .arg(cluster.path(&format!("alertmanager-{port}"))),
        );
        let url = format!("http://{address}");
        until("Alertmanager", || get(&format!("{url}/-/ready"), None).is_some());
        Self { url, _process: process }
    }

    /// The active alerts of this name.
    pub fn alerts(&self, name: &str) -> Vec<Value> {
        let alerts = get_json(&format!("{}/api/v2/alerts", self.url), None).unwrap();
        list(&alerts).iter().filter(|alert| alert["labels"]["alertname"] == name).cloned().collect()
    }

    #[track_caller]
    pub fn receives(&self, name: &str) -> Value {
        wait_for(name, || self.alerts(name).pop())
    }

    #[track_caller]
    pub fn resolves(&self, name: &str) {
        until(&format!("{name} to resolve"), || self.alerts(name).is_empty());
    }
}
