//! Turns the file into the values that `advice` takes. No later step sees a setting's name.

use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexSet;
use siphasher::sip::SipHasher13;

use super::file::{Config, GroupSections};
use super::overlay::Overlay;
use super::sections::Replica;
use super::values::url_host;
use crate::advice::alerting::FitLimits;
use crate::advice::fleet::GroupSettings;
use crate::advice::options::Thresholds;
use crate::cluster::{ClientWeight, Group, MembersSource, UnknownMembersReason, Workload};
use crate::formats::locations;
use crate::measure::network::Sampling;
use crate::measure::readings::Sources;
use crate::measure::readings::clients::ClientSources;
use crate::model::{Latency, ModelSet, Protocol, Replication, RttMatrix, Site, SiteId};
use crate::search::{Constraints, RolePlacement};
use crate::systems::{Contact, Playbook};
use crate::util::clock::millis;

/// The default probation, in windows. With the default window it is an hour.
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

    /// The first group's settings.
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

    fn group(&self, group: GroupSections) -> Group {
        let cluster = group.cluster;
        let today = self.spec(group).build();
        let workload = self.workload(group);
        let mut protocols = IndexSet::from([cluster.protocol]);
        // No consensus protocol runs under the rule of a primary with standbys.
        if workload.replication.commit.elects_by_vote() {
            protocols.extend(&group.advice.protocols);
        }
        Group {
            today,
            members_source: self.members_source(group),
            election_timeout: election_timeout(group),
            workload,
            constraints: self.constraints(group),
            timeout_rule: cluster.timeouts.clone(),
            allows_less_tolerance: group.advice.allow_less_tolerance,
            protocols: protocols.into_iter().collect(),
        }
    }

    fn members_source(&self, group: GroupSections) -> MembersSource {
        match group.discovered {
            Some(discovered) => discovered.source.clone(),
            None if group.name.is_none() && self.lists_groups => {
                MembersSource::Unknown(UnknownMembersReason::NoGroups)
            }
            None => MembersSource::Written,
        }
    }

    fn workload(&self, group: GroupSections) -> Workload {
        let (workload, model) = (group.workload, &self.model);
        let weights = group.weights().into_iter().flatten();
        let clients = weights
            .filter_map(|(name, &weight)| Some(ClientWeight { site: self.site(name)?, weight }));
        let delays = model.execution_delay_ms.iter();
        Workload {
            clients: clients.collect(),
            objective: group.advice.objective,
            model: model.set,
            write_ratio: workload.write_ratio,
            reads: workload.reads,
            response: workload.response,
            replication: self.replication(group),
            early_ack: model.early_ack,
            thrifty: model.thrifty,
            overhead: Latency::from_ms(model.overhead_ms.unwrap_or(0.0)),
            p_slow: Protocol::ALL.iter().map(|&protocol| (protocol, workload.prior())).collect(),
            p_slow_is_set: workload.p_slow.is_some(),
            fast_quorum: model.fast_quorum.clone(),
            execution_delay: delays
                .map(|(&protocol, &ms)| (protocol, Latency::from_ms(ms)))
                .collect(),
        }
    }

    pub(super) fn constraints(&self, group: GroupSections) -> Constraints {
        let advice = group.advice;
        let members = self.spec(group).build();
        let usual_size = group.discovered.and_then(|discovered| discovered.usual_size);
        let today = usual_size.unwrap_or(members.replicas.len());
        Constraints {
            replicas: advice.replicas.as_ref().map_or(today..=today, |counts| counts.range()),
            min_distance_km: advice.min_distance_km,
            candidates: advice.candidates.as_ref().map(|names| self.ids(names)),
            excluded: self.ids(&advice.exclude),
            required: self.ids(&advice.require),
            leaders: advice.leaders.as_ref().map(|names| self.ids(names)),
            max_moves: advice.max_moves,
            survive_region_loss: advice.survive_region_loss,
            per_site: advice.per_site.unwrap_or(members.most_at_a_site()).max(1),
            witnesses: RolePlacement::Anywhere(
                advice.witness_count.unwrap_or(members.witnesses().len()),
            ),
            learners: RolePlacement::kept_or(advice.learner_count, &members.learners()),
            max_client_latency: advice.max_client_latency_ms.map(Latency::from_ms),
            max_failure_latency: advice.max_failure_latency_ms.map(Latency::from_ms),
            ..Constraints::default()
        }
    }

    pub(super) fn replication(&self, group: GroupSections) -> Replication {
        let cluster = group.cluster;
        let votes = |(name, &votes): (&String, &u32)| Some((self.site(name)?, votes as usize));
        let disk = |(name, &ms): (&String, &f64)| Some((self.site(name)?, Latency::from_ms(ms)));
        Replication {
            commit: group.commit_rule().unwrap_or_default(),
            votes: cluster.votes.iter().filter_map(votes).collect(),
            rounds: cluster.rounds as usize,
            local_rtt: Latency::from_ms(cluster.local_rtt_ms),
            disk: cluster.disk_ms.iter().filter_map(disk).collect(),
            usual_disk: Latency::ZERO,
            learners_forward: cluster.learners_forward,
            faults: cluster.faults,
        }
        .with_usual_disk(&self.spec(group).build().sites())
    }

    /// `None` unless the group's clients are observed.
    fn client_sources(&self, group: GroupSections) -> Option<ClientSources> {
        let ports = |site: SiteId| (site, self.client_ports(group, site));
        group.observes_clients().then(|| ClientSources {
            window: millis(group.workload.clients_window),
            ports: self.sites_observed(group).into_iter().map(ports).collect(),
            measures_routing: group.cluster.protocol.forwards() && !group.cluster.entry_is_written,
        })
    }

    /// By default each model's RMSE against measured runs, rounded up; see
    /// `docs/reference/models.md`.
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

fn election_timeout(group: GroupSections) -> Duration {
    group.cluster.election_timeout.unwrap_or(Group::USUAL_ELECTION_TIMEOUT)
}
