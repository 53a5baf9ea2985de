//! Turns the file into the values that the reasoning takes. Nothing later sees a setting's name.

use std::time::Duration;

use indexmap::IndexSet;
use siphasher::sip::SipHasher13;

use super::file::Config;
use super::values::{EntrySetting, url_host};
use crate::advisor::Settings;
use crate::assess::Thresholds;
use crate::clock::millis;
use crate::group::{ClientWeight, Group, Workload};
use crate::input::locations;
use crate::model::{Deployment, Latency, ModelSet, Protocol, RttMatrix, Site, SiteId};
use crate::network::Sampling;
use crate::readings::Sources;
use crate::search::Constraints;
use crate::systems::Contact;
use crate::watch::FitLimits;

/// An hour, with the default window.
const PROBATION_WINDOWS: u32 = 12;

impl Config {
    pub fn settings(&self) -> &Settings {
        self.settings.get_or_init(|| Settings {
            cluster: self.cluster.name.clone(),
            sites: self.matrix(),
            sampling: self.sampling(),
            group: self.group(),
            sources: self.sources(),
            thresholds: Thresholds {
                min_gain: Latency::from_ms(self.advice.min_gain_ms),
                min_gain_ratio: self.advice.min_gain_ratio,
                model_error: Latency::from_ms(self.protocol_margin_ms()),
                wanted: self.advice.alert_on.clone(),
            },
            time_limit: self.controller.time_limit,
            hold: millis(self.advice.hold),
            probation: millis(
                self.advice.probation.unwrap_or(self.controller.window * PROBATION_WINDOWS),
            ),
            fit: FitLimits {
                overhead_ms: self.model.overhead_ms,
                max_overhead_ms: self.model.max_overhead_ms,
                max_error_ms: self.model.max_error_ms,
                max_error_ratio: self.model.max_error_ratio,
            },
            contacts: self.contacts(),
        })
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

    fn election_timeout(&self) -> Duration {
        self.cluster.election_timeout.unwrap_or(Group::USUAL_ELECTION_TIMEOUT)
    }

    /// By default each model's RMSE against measured runs, rounded up; see `docs/models.md`.
    fn protocol_margin_ms(&self) -> f64 {
        self.advice.protocol_margin_ms.unwrap_or(match self.model.set {
            ModelSet::Refined => 10.0,
            ModelSet::Paper => 21.0,
        })
    }

    fn sampling(&self) -> Sampling {
        Sampling {
            window: millis(self.controller.window),
            from_agents: !self.prometheus.replaces_agents(),
            probe_interval: self.agent.probe_interval,
            flush_interval: self.flush_interval(),
            stale_after: self.controller.stale_after,
            min_samples: self.controller.min_samples,
            max_loss_ratio: self.advice.max_loss_ratio,
            election_timeout: millis(self.election_timeout()),
            most_moments: Sampling::MOMENTS_WHILE_LIVE,
        }
    }

    fn group(&self) -> Group {
        let cluster = &self.cluster;
        let leader = cluster.leader.as_ref().and_then(|name| self.site(name));
        let today = Deployment::new(cluster.protocol, self.ids(&cluster.replicas), leader);
        let today = match &cluster.entry {
            EntrySetting::Mode(entry) => today.with_entry(*entry),
            EntrySetting::Site(name) => today.entering_at(self.site(name).unwrap_or_default()),
        };
        let protocols: IndexSet<Protocol> =
            [cluster.protocol].into_iter().chain(self.advice.protocols.iter().copied()).collect();
        Group {
            today,
            election_timeout: self.election_timeout(),
            workload: self.workload(),
            constraints: self.constraints(),
            protocols: protocols.into_iter().collect(),
        }
    }

    fn workload(&self) -> Workload {
        let Self { workload, model, .. } = self;
        let weights = workload.clients.iter().flatten();
        let clients = weights
            .filter_map(|(name, &weight)| Some(ClientWeight { site: self.site(name)?, weight }));
        let delays = model.execution_delay_ms.iter();
        Workload {
            clients: clients.collect(),
            objective: self.advice.objective,
            model: model.set,
            write_ratio: workload.write_ratio,
            reads: workload.reads,
            response: workload.response,
            early_ack: model.early_ack,
            thrifty: model.thrifty,
            overhead: Latency::from_ms(model.overhead_ms.unwrap_or(0.0)),
            p_slow: Protocol::ALL.iter().map(|&protocol| (protocol, workload.p_slow)).collect(),
            fast_quorum: model.fast_quorum.clone(),
            execution_delay: delays
                .map(|(&protocol, &ms)| (protocol, Latency::from_ms(ms)))
                .collect(),
        }
    }

    pub(super) fn constraints(&self) -> Constraints {
        let advice = &self.advice;
        let today = self.cluster.replicas.len();
        Constraints {
            replicas: advice.replicas.as_ref().map_or(today..=today, |counts| counts.range()),
            min_distance_km: advice.min_distance_km,
            candidates: advice.candidates.as_ref().map(|names| self.ids(names)),
            excluded: self.ids(&advice.exclude),
            required: self.ids(&advice.require),
            leaders: advice.leaders.as_ref().map(|names| self.ids(names)),
            max_moves: advice.max_moves,
            survive_region_loss: advice.survive_region_loss,
            region_losses: 1,
            max_client_latency: advice.max_client_latency_ms.map(Latency::from_ms),
            max_failure_latency: advice.max_failure_latency_ms.map(Latency::from_ms),
        }
    }

    fn sources(&self) -> Sources {
        let queries = &self.prometheus.queries;
        let replicas = self.ids(&self.cluster.replicas);
        let rules: Vec<_> = replicas.iter().map(|&site| self.sites[site].replica.rules()).collect();
        let slow_path =
            serde_json::to_vec(&(self.cluster.protocol, rules, queries.fingerprinted()))
                .unwrap_or_default();
        let reports_role = |&site: &SiteId| {
            queries.leader.is_some() || self.sites[site].replica.leader_metric.is_some()
        };
        Sources {
            protocol: self.cluster.protocol,
            prior: self.workload.p_slow,
            slow_path_fingerprint: SipHasher13::new().hash(&slow_path) as u32,
            scrape_interval: self.scrape_interval(),
            discovers_leader: self.discovers_leader(),
            report_role: replicas.iter().copied().filter(reports_role).collect(),
            replicas,
            observes_latency: self.model.observed_query.is_some()
                || queries.latency_sum.is_some()
                || self.sites.values().any(|site| site.replica.latency_metric.is_some()),
            latency_query: self.model.observed_query.as_ref().map(|_| self.model.observed_at),
            weights_by_query_only: self.workload.clients_query.is_some()
                && self.workload.clients.is_none(),
        }
    }

    fn contacts(&self) -> Vec<Contact> {
        let contacts = self.sites.iter().map(|(name, site)| {
            let host = url_host(&site.address);
            Contact {
                name: name.clone(),
                address: site.address.clone(),
                client_url: site
                    .replica
                    .client_url
                    .as_ref()
                    .map(|url| url.replace("{address}", &host)),
                member_id: None,
                move_leader_template: site.replica.move_leader_command.clone(),
            }
        });
        contacts.collect()
    }

    fn ids(&self, names: &[String]) -> Vec<SiteId> {
        names.iter().filter_map(|name| self.site(name)).collect()
    }
}
