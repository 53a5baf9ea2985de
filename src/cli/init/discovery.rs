//! Asks a running cluster who its members are.

use std::net::IpAddr;
use std::path::{Path, PathBuf, absolute};

use anyhow::{Result, anyhow, bail};
use futures_util::future::join_all;

use crate::agent::source::{Scrape, ScrapeError, ScrapeSource, ScrapeState};
use crate::config::{Endpoint, Replica, Security};
use crate::measure::record::MAX_SITES;
use crate::model::Role;
use crate::runtime::http::{Access, read_secret};
use crate::systems::{Fact, ReplicaFacts, ReportedMember};
use crate::util::error::bad;

/// The cluster to discover, as the command line describes it.
pub struct DiscoveryTarget {
    /// The preset, as the file is to name it.
    pub system: String,
    pub preset: Replica,
    pub addresses: Vec<Endpoint>,
    pub token_file: Option<PathBuf>,
    pub tls_ca: Option<PathBuf>,
}

/// What the cluster reports about itself.
pub struct DiscoveredCluster {
    pub members: Vec<ReportedMember>,
    pub commit: Option<String>,
    pub election_timeout_ms: Option<f64>,
}

/// A replica at an address that was given.
struct SeedMember<'a> {
    address: &'a Endpoint,
    scrape: Scrape,
}

impl DiscoveryTarget {
    /// `written` is `SYSTEM=ADDRESS`, and `folder` is where the file goes.
    pub fn parse(
        written: &str,
        folder: &Path,
        token_file: Option<&Path>,
        tls_ca: Option<&Path>,
    ) -> Result<Self> {
        let form = || bad!("--discover: write SYSTEM=ADDRESS, as in etcd=192.0.2.1:2379");
        let (system, addresses) = written.split_once('=').ok_or_else(form)?;
        let is_elsewhere = !folder.as_os_str().is_empty() && system.contains(['.', '/']);
        let system = if is_elsewhere && Path::new(system).is_file() {
            absolute(system)?.display().to_string()
        } else {
            system.to_owned()
        };
        let preset = Replica::preset(&system, folder).map_err(|why| bad!("--discover: {why}"))?;
        if !preset.reports_role() || preset.pages.is_empty() {
            return Err(bad!(
                "--discover: {system} cannot say who its members are; list the sites, and use --preset"
            ));
        }
        let addresses = addresses.split(',').map(|text| endpoint(text, &preset));
        let addresses = addresses.collect::<Result<_>>()?;
        token_file.map(read_secret).transpose()?;
        let [token_file, tls_ca] = [token_file, tls_ca].map(|path| path.map(absolute).transpose());
        Ok(Self { system, preset, addresses, token_file: token_file?, tls_ca: tls_ca? })
    }

    pub async fn discover(&self) -> Result<DiscoveredCluster> {
        let access =
            Access::load(&Security { tls_ca: self.tls_ca.clone(), ..Security::default() })?;
        let ask = async |address| {
            let scrape = self.scrape(&access, address, self.token_file.clone()).await;
            Ok(SeedMember {
                address,
                scrape: scrape.map_err(|failure| self.explain(address, failure))?,
            })
        };
        let seeds = join_all(self.addresses.iter().map(ask)).await;
        let seeds: Vec<SeedMember> = seeds.into_iter().collect::<Result<_>>()?;
        let lists = |each: &&SeedMember| {
            each.scrape.facts.members.as_ref().is_some_and(|all| !all.is_empty())
        };
        let best = seeds.iter().filter(lists).max_by_key(|each| each.scrape.facts.leads);
        let mut members = match best {
            Some(best) => best.scrape.facts.members.clone().unwrap_or_default(),
            None if seeds.len() > 1 => seeds.iter().map(SeedMember::as_member).collect(),
            None => bail!(self.explain_no_members(&seeds[0])),
        };
        if members.len() > MAX_SITES {
            return Err(bad!(
                "--discover: the cluster lists more than {MAX_SITES} members; list its sites by hand"
            ));
        }
        for member in &mut members {
            member.address.take_if(|host| host.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified()));
            if let Some(own) = seeds.iter().find(|each| each.is(member)).map(SeedMember::as_member)
            {
                member.name = member.name.take().or(own.name);
                member.address = member.address.take().or(own.address);
                member.url = member.url.take().or(own.url.filter(|_| seeds.len() > 1));
            }
        }
        join_all(members.iter_mut().map(|member| self.ask_name(&access, member))).await;
        let ReplicaFacts { commit, election_timeout_ms, .. } =
            best.unwrap_or(&seeds[0]).scrape.facts.clone();
        Ok(DiscoveredCluster { members, commit, election_timeout_ms })
    }

    async fn scrape(
        &self,
        access: &Access,
        address: &Endpoint,
        token_file: Option<PathBuf>,
    ) -> Result<Scrape, ScrapeError> {
        let own = Replica { address: Some(address.clone()), token_file, ..Replica::default() };
        let source =
            ScrapeSource::of(&own.over(self.preset.clone())).expect("it has an address and pages");
        source.scrape(access, &mut ScrapeState::default()).await
    }

    /// Asks a member for its name, since some systems list only addresses. The user did not name
    /// this host, so it is sent no token.
    async fn ask_name(&self, access: &Access, member: &mut ReportedMember) -> Option<()> {
        if member.name.is_some() || !self.preset.reads(Fact::Name) {
            return None;
        }
        let address = match &member.url {
            Some(url) => Endpoint::of_server(url).ok()?,
            None => self.addresses[0].on_host(member.address.as_ref()?)?,
        };
        member.name = self.scrape(access, &address, None).await.ok()?.facts.name;
        Some(())
    }

    fn explain(
        &self,
        address: &Endpoint,
        ScrapeError { why, answered }: ScrapeError,
    ) -> anyhow::Error {
        let (system, place) = (&self.system, address.socket());
        if why.contains(TOKEN_SETTING) {
            anyhow!("{system} at {place}: {}", why.replace(TOKEN_SETTING, "--token-file"))
        } else if answered {
            anyhow!("{place} answers, but cannot be read as {system}: {why}")
        } else {
            anyhow!(
                "no answer from {place}: {why}; give the address and port of a running member of {system}"
            )
        }
    }

    fn explain_no_members(&self, SeedMember { address, scrape }: &SeedMember) -> String {
        let (system, place) = (&self.system, address.socket());
        let unfit = scrape.facts.unfit.iter().map(|why| format!("it {why}"));
        let reasons =
            unfit.chain(scrape.missing_pages.iter().cloned()).map(|why| format!(" ({why})"));
        let why = reasons.collect::<String>().replace(TOKEN_SETTING, "--token-file");
        let takes_a_token = self.preset.pages.values().any(|page| page.token);
        let token =
            if takes_a_token { "give a read-only token with --token-file, or " } else { "" };
        format!(
            "{place} lists no members{why}; if it is {system}, {token}give every member's address, \
             with commas"
        )
    }
}

const TOKEN_SETTING: &str = "replica.token_file";

impl SeedMember<'_> {
    fn as_member(&self) -> ReportedMember {
        let facts = &self.scrape.facts;
        ReportedMember {
            id: facts.id.clone(),
            name: facts.name.clone(),
            address: Some(self.address.host()),
            role: (facts.learner == Some(true)).then_some(Role::Learner),
            url: Some(self.address.join("")),
            ..ReportedMember::default()
        }
    }

    fn is(&self, member: &ReportedMember) -> bool {
        let facts = &self.scrape.facts;
        (member.id.is_some() && member.id == facts.id)
            || (member.name.is_some() && member.name == facts.name)
    }
}

/// A host alone gets the preset's port.
fn endpoint(text: &str, preset: &Replica) -> Result<Endpoint> {
    let text = text.trim();
    let is_bare =
        !text.contains([':', '/', '@']) || text.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    let usual = preset.address.clone().or_else(|| preset.server());
    let bare =
        usual.filter(|_| is_bare).and_then(|usual| usual.on_host(text.trim_matches(['[', ']'])));
    let address = match bare {
        Some(address) => address,
        None => Endpoint::of_server(text).map_err(|_| {
            bad!("--discover: write an address as 192.0.2.1, 192.0.2.1:2379 or https://192.0.2.1:2379")
        })?,
    };
    if !address.reveal().username().is_empty() || address.reveal().password().is_some() {
        return Err(bad!("--discover: the file is no place for a password; use --token-file"));
    }
    Ok(address)
}
