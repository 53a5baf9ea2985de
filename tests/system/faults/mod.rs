//! One test for each row of the table in `docs/reference/faults.md`.

mod agents;
mod clocks;
mod crashes;
mod disks;
mod network;

use crate::common::*;

const SITES: [&str; 3] = ["a", "b", "c"];
const AGENT_DB: &str = "agent-0/agent.db";
const CONTROLLER_DB: &str = "controller/controller.db";

/// Waits until the controller has each record that the first agent has now.
#[track_caller]
fn caught_up(cluster: &Cluster) {
    let newest = cluster.sql(AGENT_DB, "SELECT max(rowid) FROM records");
    let missing = format!(
        "ATTACH '{}' AS other; SELECT count(*) FROM (SELECT site, run, last_seq FROM main.records WHERE rowid <= {newest} \
         EXCEPT SELECT site, run, last_seq FROM other.records)",
        cluster.path(CONTROLLER_DB).display()
    );
    until("the controller to catch up", || cluster.sql(AGENT_DB, &missing) == "0");
}
