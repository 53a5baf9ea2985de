//! One deployment, described to both the simulation and the models.

use fastrand::Rng;

use crate::model::{self, Deployment, Latency, RttMatrix, Scenario};
use crate::sim::messages::{Cluster, Entry, Protocol, Site};

pub const SIZES: [usize; 3] = [3, 5, 7];
pub const SITES: usize = 9;

#[derive(Clone)]
pub struct Pairing {
    pub protocol: Protocol,
    pub cluster: Cluster,
    /// How it differs from the protocol's usual form.
    pub form: String,
}

/// Sites on a plane 200 ms across. Each link is up to 30 % longer than the straight line, so some
/// detours are quicker than the direct way.
pub fn random_cluster(rng: &mut Rng, n: usize) -> Cluster {
    let places: Vec<[f64; 2]> = (0..SITES).map(|_| [rng.f64(), rng.f64()]).collect();
    let mut rtt_ms = vec![vec![0.0; SITES]; SITES];
    for (a, [ax, ay]) in places.iter().enumerate() {
        for (b, [bx, by]) in places[..a].iter().enumerate() {
            let ms = 2.0 + 200.0 * (ax - bx).hypot(ay - by) * (1.0 + 0.3 * rng.f64());
            (rtt_ms[a][b], rtt_ms[b][a]) = (ms, ms);
        }
    }
    let members = (0..n).collect();
    Cluster { rtt_ms, handling_ms: vec![0.0; SITES], members, strict: true, ..Cluster::default() }
}

impl Pairing {
    /// Each form that the protocol can take on a cluster that its first member leads.
    pub fn forms(protocol: Protocol, cluster: &Cluster) -> Vec<Self> {
        let form = |form: &str, cluster| Self { protocol, cluster, form: form.into() };
        let usual = || cluster.clone();
        let first = |size: usize| Some(cluster.members[..size].to_vec());
        let majority = Cluster { fast_set: first(cluster.majority()), ..usual() };
        let mut forms = vec![form("", usual())];
        match protocol {
            Protocol::EPaxos => forms.extend([
                form("thrifty", Cluster { thrifty: true, ..usual() }),
                form("lenient", Cluster { strict: false, ..usual() }),
                form("lenient and thrifty", Cluster { strict: false, thrifty: true, ..usual() }),
            ]),
            Protocol::Raft => {
                for entry in [Entry::Nearest, Entry::InTurn] {
                    forms.push(form(&format!("{entry:?}"), Cluster { entry, ..usual() }));
                }
            }
            Protocol::SwiftPaxos => forms.push(form("fixed majority", majority)),
            Protocol::Accord => {
                let fast_set = first(cluster.members.len() - 1);
                forms.push(form("least electorate", majority));
                forms.push(form("electorate of n - 1", Cluster { fast_set, ..usual() }));
            }
            Protocol::Atlas => {
                for f in 1..cluster.minority() {
                    forms.push(form(&format!("f = {f}"), Cluster { faults: Some(f), ..usual() }));
                }
            }
            _ => {}
        }
        forms
    }

    /// Without conflicts.
    pub fn scenario(&self) -> Scenario {
        let rtt_ms = &self.cluster.rtt_ms;
        let sites = (0..rtt_ms.len()).map(|site: Site| model::Site::new(format!("s{site}")));
        let mut matrix = RttMatrix::new(sites).unwrap();
        for (a, row) in rtt_ms.iter().enumerate() {
            for (b, &ms) in row[..a].iter().enumerate() {
                matrix.set_rtt(a, b, Latency::from_ms(ms));
            }
        }
        let mut scenario = Scenario::new(matrix);
        scenario.settings.set_p_slow(0.0);
        scenario.settings.replication.faults = self.cluster.faults;
        scenario.settings.lenient = !self.cluster.strict;
        scenario
    }

    pub fn deployment(&self) -> Deployment {
        let Cluster { members, leader, entry, fast_set, .. } = self.cluster.clone();
        let entry = match entry {
            Entry::Leader => model::Entry::Leader,
            Entry::Nearest => model::Entry::Nearest,
            Entry::InTurn => model::Entry::Any,
        };
        Deployment::new(self.protocol.name().parse().unwrap(), members, Some(leader))
            .with_entry(entry)
            .with_fast_set(&fast_set.unwrap_or_default())
    }
}
