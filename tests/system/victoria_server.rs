//! Debian's VictoriaMetrics, on a cluster's loopback address.

use serde_json::{Value, json};

use crate::common::*;

pub struct Victoria {
    pub url: String,
    process: Process,
}

impl Victoria {
    /// Its data is in the cluster's folder, and outlives it.
    pub fn start(cluster: &Cluster, flags: &[&str]) -> Self {
        let address = format!("{}:8428", cluster.host);
        let mut run = command(["victoria-metrics", "-httpListenAddr", &address]);
        let process =
            Process::start(run.arg("-storageDataPath").arg(cluster.path("victoria")).args(flags));
        let url = format!("http://{address}");
        until("VictoriaMetrics", || get(&format!("{url}/health"), None).is_some());
        Self { url, process }
    }

    pub fn stop(self) {
        self.process.stop();
    }

    /// One series, as a line for [`Self::import`]. Times are in milliseconds.
    pub fn line(labels: Value, times: &[i64], values: &[f64]) -> String {
        format!("{}\n", json!({"metric": labels, "timestamps": times, "values": values}))
    }

    pub fn import(&self, lines: String) {
        let answer = client().post(format!("{}/api/v1/import", self.url)).body(lines).send();
        answer.unwrap().error_for_status().unwrap();
    }

    /// Waits until queries can see this many series.
    pub fn holds(&self, series: usize) {
        until("the imported series", || {
            get(&format!("{}/internal/force_flush", self.url), None);
            let count = get_json(&format!("{}/api/v1/series/count", self.url), None);
            count.is_some_and(|count| count["data"][0] == series)
        });
    }
}

pub fn now_ms() -> i64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64
}
