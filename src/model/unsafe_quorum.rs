use std::fmt;

use super::protocols::Protocol;

/// A fast quorum that is too small for the number of replicas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct UnsafeQuorum {
    pub protocol: Protocol,
    pub replicas: usize,
    pub size: usize,
    pub least_safe: usize,
}

impl fmt::Display for UnsafeQuorum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { protocol, replicas, size, least_safe } = self;
        write!(
            f,
            "a fast quorum of {size} is unsafe for {protocol} with {replicas} replicas, and can \
             lose committed writes; the least safe size is {least_safe}"
        )
    }
}
