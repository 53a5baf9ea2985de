use super::site::SiteId;

/// The most replicas that a deployment may have.
pub const MAX_REPLICAS: usize = 15;

/// A member's place in its deployment's list. It tells apart two members at one site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct MemberId {
    pub index: usize,
}

/// One process of a consensus group. A site is only where it runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    pub id: MemberId,
    pub site: SiteId,
}
