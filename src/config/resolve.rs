//! Turns the file into the values that the reasoning takes. Nothing later sees a setting's name.

use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexSet;
use siphasher::sip::SipHasher13;

use super::file::{Config, GroupSections};
use super::group::election_timeout;
use super::overlay::Overlay;
use super::replica::Replica;
use super::values::url_host;
use crate::advice::alerting::FitLimits;
use crate::advice::fleet::GroupSettings;
use crate::advice::options::Thresholds;
use crate::cluster::Group;
use crate::formats::locations;
use crate::measure::network::Sampling;
use crate::measure::readings::Sources;
use crate::model::{Latency, ModelSet, RttMatrix, Site, SiteId};
use crate::systems::{Contact, Playbook};
use crate::util::clock::millis;

/// An hour, with the default window.
const PROBATION_WINDOWS: u32 = 12;

impl Config {
    /// Every group as the file has it, the unnamed one first. There is at least one.
    pub fn groups(&self) -> &[GroupSettings] {
        self.settings.get_or_init(|| self.groups_under(&Overlay::default()))
    }

    /// Every group, with an overlay on the file.
    pub fn groups_under(&self, overlay: &Overlay) -> Vec<GroupSettings> {
        let sections = self.sections_under(overlay);
        let timeout =
            |group: GroupSections| overlay.election_timeout.unwrap_or(election_timeout(group));
        // There is one mesh, so an outage is judged by the shortest election time-out of any group.
        let sampling =
            self.sampling(sections.iter().copied().map(timeout).min().unwrap_or_default());
        let sites = Arc::new(self.matrix());
        sections
            .into_iter()
            .map(|group| self.resolve(group, timeout(group), &sites, &sampling))
            .collect()
    }

    /// The first group's.
    pub fn settings(&self) -> &GroupSettings {
        &self.groups()[0]
    }

    fn resolve(
        &self,
        group: GroupSections,
        election_timeout: Duration,
        sites: &Arc<RttMatrix>,
        sampling: &Sampling,
    ) -> GroupSettings {
        let (advice, playbook) = (group.advice, self.playbook(group));
        GroupSettings {
            id: group.id(),
            cluster: group.cluster.name.clone(),
            sites: sites.clone(),
            sampling: sampling.clone(),
            group: Group { election_timeout, ..self.group(group) },
            clients_query: group.workload.clients_query.clone(),
            sources: self.sources(group),
            max_leaders_per_site: self.advice.max_leaders_per_site,
            thresholds: Thresholds {
                min_gain: Latency::from_ms(advice.min_gain_ms),
                min_gain_ratio: advice.min_gain_ratio,
                model_error: Latency::from_ms(self.protocol_margin_ms(group)),
                leader_factor: playbook.moves.gain_factor.unwrap_or(1.0),
                wanted: advice.alert_on.clone(),
            },
            time_limit: self.controller.time_limit,
            hold: millis(advice.hold),
            probation: millis(
                advice.probation.unwrap_or(self.controller.window * PROBATION_WINDOWS),
            ),
            fit: FitLimits {
                overhead_ms: self.model.overhead_ms,
                max_overhead_ms: self.model.max_overhead_ms,
                max_error_ms: self.model.max_error_ms,
                max_error_ratio: self.model.max_error_ratio,
            },
            playbook,
        }
    }

    /// Every site, with all links unknown.
    pub fn matrix(&self) -> RttMatrix {
        let sites = self.sites.iter().map(|(name, section)| Site {
            name: name.clone(),
            region: section.region.clone(),
            location: section.location.as_ref().map(|place| place.location),
        });
        let mut matrix = RttMatrix::new(sites).expect("loading checks that names differ");
        locations::fill_in(&mut matrix);
        matrix
    }

    /// By default each model's RMSE against measured runs, rounded up; see `docs/reference/models.md`.
    fn protocol_margin_ms(&self, group: GroupSections) -> f64 {
        group.advice.protocol_margin_ms.unwrap_or(match self.model.set {
            ModelSet::Refined => 10.0,
            ModelSet::Paper => 21.0,
        })
    }

    fn sampling(&self, election_timeout: Duration) -> Sampling {
        Sampling {
            window: millis(self.controller.window),
            from_agents: !self.prometheus.replaces_agents(),
            probe_interval: self.agent.probe_interval,
            flush_interval: self.flush_interval(),
            stale_after: self.controller.stale_after,
            min_samples: self.controller.min_samples,
            max_loss_ratio: self.advice.max_loss_ratio,
            election_timeout: millis(election_timeout),
            max_time_slices: Sampling::LIVE_TIME_SLICES,
        }
    }

    fn sources(&self, group: GroupSections) -> Sources {
        let GroupSections { cluster, workload, .. } = group;
        let queries = &self.prometheus.queries;
        let read = |&site: &SiteId| self.replicas_at(group, site);
        let voters: Vec<Vec<Replica>> = self.spec(group).replicas.iter().map(read).collect();
        let rules: Vec<_> = voters.iter().flatten().map(Replica::rules).collect();
        let slow_path = serde_json::to_vec(&(cluster.protocol, rules, queries.fingerprinted()))
            .unwrap_or_default();
        let reports_role = |site: &SiteId| {
            queries.leader.is_some() || read(site).iter().any(Replica::reports_role)
        };
        let replicas = self.spec(group).build().sites();
        // The query does not say which group it times.
        let observed_query = self.model.observed_query.as_ref().filter(|_| group.name.is_none());
        Sources {
            protocol: cluster.protocol,
            prior: workload.prior(),
            slow_path_fingerprint: SipHasher13::new().hash(&slow_path) as u32,
            scrape_interval: self.scrape_interval(),
            discovers_leader: self.discovers_leader(group),
            report_role: replicas.iter().copied().filter(reports_role).collect(),
            replicas,
            is_discovered: group.is_listed_only(),
            directory: self.directory().clone(),
            observes_latency: observed_query.is_some()
                || queries.latency_sum.is_some()
                || self.all_replicas(group).any(|replica| replica.times_writes()),
            times_rounds: self.all_replicas(group).any(|one| one.times_rounds == Some(true)),
            latency_query: observed_query.map(|_| self.model.observed_at),
            weights_by_query_only: workload.clients_query.is_some() && workload.clients.is_none(),
            clients: self.client_sources(group),
        }
    }

    fn playbook(&self, group: GroupSections) -> Playbook {
        let contact = |site: SiteId| {
            let address = self.sites[site].address.clone();
            let replicas = self.replicas_at(group, site);
            let urls = replicas.iter().filter_map(|replica| replica.client_url.as_ref());
            let urls = urls.filter(|url| !address.is_empty() || !url.contains("{address}"));
            let urls: IndexSet<String> =
                urls.map(|url| url.replace("{address}", &url_host(&address))).collect();
            Contact {
                site,
                name: self.name(site).into(),
                address,
                client_url: urls.into_iter().reduce(|list, url| format!("{list},{url}")),
                member_id: None,
                member_name: None,
                values: replicas[0].values.keys().map(|name| (name.clone(), None)).collect(),
                move_leader_template: replicas.into_iter().find_map(|one| one.move_leader_command),
            }
        };
        let first = self.spec(group).replicas.first().map(|&site| self.replicas_at(group, site));
        let Replica { moves, stream, .. } = first.into_iter().flatten().next().unwrap_or_default();
        Playbook {
            contacts: self.sites_read(group).into_iter().map(contact).collect(),
            moves,
            stream,
        }
    }
}
