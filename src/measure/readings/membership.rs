//! Who the members are, by the leader's word, and for how long it has said so.

use crate::measure::directory::Directory;
use crate::measure::record::{Peer, View};
use crate::model::SiteId;
use crate::util::clock::Millis;

/// One replica's views, for as long as it has given them without a break.
pub struct ViewJournal {
    /// Its members are in order.
    view: View,
    /// Since when the members, their roles and the rule have been these.
    since: Millis,
    last: Millis,
    /// By member: since when it has ailed.
    ailing_since: Vec<Option<Millis>>,
}

/// A view that has lasted.
#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    pub members: Vec<Placed>,
    pub commit: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Placed {
    /// It ails only if that has lasted too.
    pub peer: Peer,
    /// `None` if no site is known to hold it.
    pub site: Option<SiteId>,
}

/// What the replica at a site calls itself.
pub struct Identity<'a> {
    pub site: SiteId,
    pub id: Option<&'a String>,
    pub name: Option<&'a String>,
}

impl ViewJournal {
    /// Takes a view, which may be older than those before it. A silence longer than `life` is a break.
    pub fn add(journal: &mut Option<Self>, time: Millis, life: Millis, mut view: View) {
        view.members.sort();
        let ails: Vec<bool> =
            view.members.iter_mut().map(|peer| std::mem::take(&mut peer.ailing)).collect();
        let continues = |known: &Self| {
            known.view == view && (known.since - life..=known.last + life).contains(&time)
        };
        if journal.as_ref().is_none_or(|known| !continues(known) && time >= known.last) {
            let ailing_since = ails.iter().map(|ails| ails.then_some(time)).collect();
            *journal = Some(Self { view, since: time, last: time, ailing_since });
        } else if let Some(known) = journal.as_mut().filter(|known| continues(known)) {
            known.since = known.since.min(time);
            if time >= known.last {
                known.last = time;
                for (since, ails) in known.ailing_since.iter_mut().zip(ails) {
                    *since = since.or(Some(time)).filter(|_| ails);
                }
            }
        }
    }

    /// `None` unless it has been the same for `life`, and was given within `fresh_for`.
    pub fn steady(&self, now: Millis, life: Millis, fresh_for: Millis) -> Option<View> {
        if self.last - self.since < life || now - self.last > fresh_for {
            return None;
        }
        let mut view = self.view.clone();
        for (peer, since) in view.members.iter_mut().zip(&self.ailing_since) {
            peer.ailing = since.is_some_and(|since| self.last - since >= life);
        }
        Some(view)
    }
}

impl Membership {
    /// A member is where a replica answers to its id or name, or else where the file says, or else
    /// with another at its address. An address comes second, as a gateway may stand for many hosts.
    pub fn of(view: View, directory: &Directory, identities: &[Identity]) -> Self {
        let by_identity = |peer: &Peer| {
            let mut same = identities.iter().filter(|own| match (own.id, &peer.id) {
                (Some(own), Some(id)) => own == id,
                _ => own.name.is_some() && own.name == peer.name.as_ref(),
            });
            same.next().filter(|_| same.next().is_none()).map(|own| own.site)
        };
        let own_site = |peer: &Peer| by_identity(peer).or_else(|| directory.find(peer));
        let by_neighbour = |peer: &Peer| {
            let beside = view.members.iter().filter(|other| other.address == peer.address);
            let mut sites = beside.filter_map(own_site);
            let first = sites.next().filter(|_| peer.address.is_some())?;
            sites.all(|site| site == first).then_some(first)
        };
        let place = |peer: &Peer| Placed {
            site: own_site(peer).or_else(|| by_neighbour(peer)),
            peer: peer.clone(),
        };
        Self { members: view.members.iter().map(place).collect(), commit: view.commit.clone() }
    }

    /// The site of each member that has one.
    pub fn sites(&self) -> impl Iterator<Item = SiteId> {
        self.members.iter().filter_map(|member| member.site)
    }

    /// Whether the leader holds every member at a site to be unhealthy or behind.
    pub fn ails(&self, site: SiteId) -> bool {
        let mut here = self.members.iter().filter(|member| member.site == Some(site)).peekable();
        here.peek().is_some() && here.all(|member| member.peer.ailing)
    }
}
