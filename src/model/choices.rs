//! The settings that pick one of a few named values, and the figures that an objective picks from.

use super::network::Latency;

named_enum! {
    /// Which formulas to use.
    #[derive(Default)]
    ModelSet, "model" {
        /// What running implementations do.
        #[default]
        Refined = "refined",
        /// Section 3 of Shiozaki and Nakamura, to the letter.
        Paper = "paper",
    }
}

named_enum! {
    /// How a read is served.
    #[derive(Default)]
    Reads, "kind of read" {
        /// By the nearest replica, wherever writes go.
        Local = "local",
        /// By the nearest majority.
        Quorum = "quorum",
        /// By the leader under a lease, or by a quorum where there is no leader.
        #[default]
        Leader = "leader",
        /// Like a write that never takes the slow path.
        Consensus = "consensus",
        /// By the replica that the client is connected to, so reads move when routing does.
        Entry = "entry",
        /// By a replica chosen at random.
        Any = "any",
        /// By the leader, through the replica that the client is connected to, with no quorum
        /// round.
        Forwarded = "forwarded",
    }
}

named_enum! {
    /// When the service answers a write.
    #[derive(Default)]
    Response, "response" {
        /// Once it is committed.
        #[default]
        Status = "status",
        /// Once it is executed.
        Full = "full",
    }
}

named_enum! {
    /// The replica that a Raft client sends its requests to.
    #[derive(Default)]
    Entry, "entry" {
        /// The leader.
        #[default]
        Leader = "leader",
        /// The replica nearest the client.
        Nearest = "nearest",
        /// Each replica in turn.
        Any = "any",
    }
}

/// Which version of a protocol is modelled.
#[derive(Clone, Copy)]
pub(crate) struct Variant {
    pub model: ModelSet,
    pub early_ack: bool,
    /// The failures to survive, for a protocol whose operator sets them.
    pub faults: Option<usize>,
}

/// Declares an enum that users spell by name, in flags, settings and JSON alike.
macro_rules! named_enum {
    ($(#[$meta:meta])* $name:ident, $what:literal { $($(#[$doc:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(try_from = "String", rename_all = "lowercase")]
        #[non_exhaustive]
        pub enum $name { $($(#[$doc])* $variant,)+ }

        impl $name {
            /// Every value. The list may grow.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            /// The name used in flags, settings and JSON.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)+ }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::model::error::ModelError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let key = $crate::model::network::name_key(text);
                Self::ALL.iter().copied().find(|value| value.name() == key).ok_or_else(|| {
                    let choices = [$($text),+].join(", ");
                    Self::Err::Invalid(format!("unknown {} {text:?}; use one of {choices}", $what))
                })
            }
        }

        impl TryFrom<String> for $name {
            type Error = $crate::model::error::ModelError;

            fn try_from(text: String) -> Result<Self, Self::Error> {
                text.parse()
            }
        }
    };
}
pub(super) use named_enum;

named_enum! {
    /// The figure that a search and advice minimise.
    #[derive(Default)]
    Objective, "objective" {
        /// The mean over all requests.
        #[default]
        Mean = "mean",
        /// The median request.
        P50 = "p50",
        /// The latency that 99 % of requests keep within.
        P99 = "p99",
    }
}

impl Objective {
    /// The least share of requests at or under the figure. `None` for the mean.
    ///
    /// A percentile is the least latency with that share at or under it. The share is eased a
    /// little, so that float error cannot keep fifty hundredths from making a half.
    pub(crate) fn share_within(self) -> Option<f64> {
        const FLOAT_ERROR: f64 = 1e-9;
        match self {
            Self::Mean => None,
            Self::P50 => Some(0.5 - FLOAT_ERROR),
            Self::P99 => Some(0.99 - FLOAT_ERROR),
        }
    }
}

/// The mean and the percentiles of some requests' latency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Figures {
    pub mean: Latency,
    pub p50: Latency,
    pub p99: Latency,
}

impl Figures {
    pub fn of(self, objective: Objective) -> Latency {
        match objective {
            Objective::Mean => self.mean,
            Objective::P50 => self.p50,
            Objective::P99 => self.p99,
        }
    }
}
