use crate::model::{Deployment, Latency, Scenario, SiteId, name_key};

/// What is left of a deployment after one site or one region fails.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Failure {
    /// The name of the site or region.
    pub name: String,
    /// The sites that go down. Their clients go with them; if that is every client, the
    /// surviving replicas' sites stand in for them.
    pub lost: Vec<SiteId>,
    /// The mean latency, under the best successor if the leader is lost. `None` without a quorum.
    pub latency: Option<Latency>,
    /// If the leader is lost: each replica that could lead next and the latency then, best first.
    pub successors: Vec<(SiteId, Latency)>,
}

/// The loss of each replica's site, then of each larger region that holds a replica.
pub fn failures(scenario: &Scenario, deployment: &Deployment) -> Vec<Failure> {
    let matrix = &scenario.matrix;
    let region = |site: SiteId| matrix.sites()[site].region_name();
    let replicas = deployment.replicas.iter().copied().filter(|site| matrix.ids().contains(site));
    let mut table = Vec::new();
    for site in replicas.clone() {
        table.push(lose(scenario, deployment, matrix.name(site), vec![site]));
    }
    for replica in replicas {
        let key = name_key(region(replica));
        let lost: Vec<_> = matrix.ids().filter(|&site| name_key(region(site)) == key).collect();
        if table.iter().all(|known| known.lost != lost) {
            table.push(lose(scenario, deployment, region(replica), lost));
        }
    }
    table
}

fn lose(scenario: &Scenario, deployment: &Deployment, name: &str, lost: Vec<SiteId>) -> Failure {
    let survivors = deployment.replicas.iter().copied().filter(|site| !lost.contains(site));
    let after = scenario.after_losing(&lost).unwrap_or_else(|| {
        // Every client was at a lost site: assume that they fail over to the surviving replicas.
        let mut after = scenario.clone();
        let stand_ins = survivors.clone().map(|site| (site, 1.0));
        for &site in &lost {
            after.matrix.cut_off(site);
        }
        after.set_clients(stand_ins).ok();
        after
    });
    let mut successors = Vec::new();
    let latency = if deployment.leader.is_some_and(|leader| lost.contains(&leader)) {
        let under = |next: SiteId| after.latency(&deployment.clone().with_leader(next));
        successors.extend(survivors.filter_map(|next| Some((next, under(next).ok()?))));
        successors.sort_by(|(_, a), (_, b)| a.total_cmp(b));
        successors.first().map(|&(_, latency)| latency)
    } else {
        after.latency(deployment).ok()
    };
    Failure { name: name.to_owned(), lost, latency, successors }
}
