//! Names every public item of the library, so that a break fails to compile. Release 2 added only
//! variants to what release 1 had.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::{Add, Mul, Range, RangeInclusive, Sub};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::str::FromStr;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use quorumscope::model::{
    ClientLatency, Deployment, Entry, Hop, Latency, Location, MAX_REPLICAS, ModelError, ModelSet,
    Protocol, Reads, Response, RttMatrix, Scenario, Settings, Site, SiteId, Tuning, majority,
    name_key,
};
use quorumscope::search::{Candidate, Constraints, Failure, Found, Search, SearchError, failures};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Each type has all of these traits.
macro_rules! implement {
    ($($kind:ty),+ => $($bounds:tt)+) => {{
        fn check<T: $($bounds)+>() {}
        $(check::<$kind>();)+
    }};
}

/// The struct has these public fields, of these types, and each can be moved out and assigned.
macro_rules! fields {
    ($kind:ty { $($field:ident: $field_kind:ty),+ $(,)? }) => {
        $(let _: fn($kind) -> $field_kind = |value| value.$field;)+
        $(let _: fn(&mut $kind) -> &mut $field_kind = |value| &mut value.$field;)+
    };
}

/// Each function can be used as one of this signature.
macro_rules! signatures {
    ($($function:expr => $signature:ty;)+) => { $(let _: $signature = $function;)+ };
}

/// The variants keep their names in text and JSON, their order, and their numbers under `as`.
macro_rules! named {
    ($kind:ident { $($variant:ident = $name:literal),+ }) => {
        implement!($kind => Copy + Eq + Ord + Hash + Display + Serialize + DeserializeOwned
            + FromStr<Err = ModelError> + TryFrom<String, Error = ModelError>);
        signatures! { $kind::name => fn($kind) -> &'static str; }
        let all: &'static [$kind] = $kind::ALL;
        for (index, (variant, name)) in [$(($kind::$variant, $name)),+].into_iter().enumerate() {
            assert_eq!(all[index], variant);
            assert!(all[..index].iter().all(|earlier| *earlier < variant));
            assert_eq!(variant as usize, index);
            assert_eq!(variant.name(), name);
            assert_eq!(variant.to_string(), name);
            assert_eq!(name.parse(), Ok(variant));
            assert_eq!(serde_json::to_value(variant).unwrap(), name);
            assert_eq!(serde_json::from_value::<$kind>(name.into()).unwrap(), variant);
        }
        assert!(matches!("nonsense".parse::<$kind>(), Err(ModelError::Invalid(_))));
        assert!(serde_json::from_value::<$kind>("nonsense".into()).is_err());
    };
}

type Checked<T> = Result<T, ModelError>;

const _: () = {
    let _traits = || {
        implement!(
            ClientLatency, Deployment, Entry, Hop, Latency, Location, ModelError, ModelSet, Protocol,
            Reads, Response, RttMatrix, Scenario, Settings, Site, Tuning, Candidate, Constraints,
            Failure, Found, SearchError
            => Clone + Debug + PartialEq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static
        );
        implement!(Search<'static> => Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe);
        implement!(Entry, ModelSet, Reads, Response, Latency, Settings, Constraints => Default);
        implement!(Deployment, ModelError, SearchError => Eq);
        implement!(ModelError, SearchError => Error);
        implement!(SearchError => From<ModelError>);
        implement!(Location => Copy);
        implement!(Latency => Copy + PartialOrd + Display + Serialize + DeserializeOwned
            + Add<Output = Latency> + Sub<Output = Latency> + Mul<f64, Output = Latency>);
    };

    let _fields = || {
        fields!(Site { name: String, region: Option<String>, location: Option<Location> });
        fields!(Deployment { protocol: Protocol, replicas: Vec<usize>, leader: Option<usize>, entry: Entry });
        fields!(Scenario { matrix: RttMatrix, settings: Settings });
        fields!(Hop { from: SiteId, to: SiteId, delay: Latency, times: f64 });
        fields!(ClientLatency { site: SiteId, share: f64, latency: Latency, hops: Vec<Hop> });
        fields!(Tuning {
            p_slow: f64,
            p_slow_by_site: BTreeMap<SiteId, f64>,
            fast_quorum: Option<usize>,
            execution_delay: Latency,
        });
        fields!(Settings {
            model: ModelSet,
            write_ratio: f64,
            reads: Reads,
            response: Response,
            early_ack: bool,
            overhead: Latency,
        });
        fields!(Constraints {
            replicas: RangeInclusive<usize>,
            min_distance_km: f64,
            candidates: Option<Vec<SiteId>>,
            excluded: Vec<SiteId>,
            required: Vec<SiteId>,
            leaders: Option<Vec<SiteId>>,
            max_moves: Option<usize>,
            survive_region_loss: bool,
            max_client_latency: Option<Latency>,
            max_failure_latency: Option<Latency>,
        });
        fields!(Candidate { deployment: Deployment, latency: Latency });
        fields!(Found { optimal: bool, lower_bound: Latency });
        fields!(Failure {
            name: String,
            lost: Vec<SiteId>,
            latency: Option<Latency>,
            successors: Vec<(SiteId, Latency)>,
        });
    };

    let _: [Latency; 2] = [Latency::ZERO, Latency::NEVER];
    let _: SearchError = SearchError::Stopped;
    signatures! {
        majority => fn(usize) -> usize;
        name_key => fn(&str) -> String;
        ModelError::UnknownLink => fn(String, String) -> ModelError;
        ModelError::NoQuorum => fn(String) -> ModelError;
        ModelError::Invalid => fn(String) -> ModelError;
        Protocol::has_leader => fn(Protocol) -> bool;
        Protocol::has_slow_path => fn(Protocol) -> bool;

        Latency::from_ms => fn(f64) -> Latency;
        Latency::from_seconds => fn(f64) -> Latency;
        Latency::ms => fn(Latency) -> f64;
        Latency::seconds => fn(Latency) -> f64;
        Latency::is_finite => fn(Latency) -> bool;
        Latency::total_cmp => fn(&Latency, &Latency) -> std::cmp::Ordering;
        Latency::max => fn(Latency, Latency) -> Latency;
        Latency::min => fn(Latency, Latency) -> Latency;

        Site::region_name => fn(&Site) -> &str;
        Location::new => fn(f64, f64) -> Checked<Location>;
        Location::distance_km => fn(Location, Location) -> f64;

        RttMatrix::sites => fn(&RttMatrix) -> &[Site];
        RttMatrix::ids => fn(&RttMatrix) -> Range<SiteId>;
        RttMatrix::name => fn(&RttMatrix, SiteId) -> &str;
        RttMatrix::find => fn(&RttMatrix, &str) -> Option<SiteId>;
        RttMatrix::set_location => fn(&mut RttMatrix, SiteId, Location);
        RttMatrix::set_rtt => fn(&mut RttMatrix, SiteId, SiteId, Latency);
        RttMatrix::cut_off => fn(&mut RttMatrix, SiteId);
        RttMatrix::rtt => fn(&RttMatrix, SiteId, SiteId) -> Option<Latency>;
        RttMatrix::owd => fn(&RttMatrix, SiteId, SiteId) -> Option<Latency>;
        RttMatrix::trip => fn(&RttMatrix, SiteId, SiteId) -> Option<Latency>;
        RttMatrix::connected => fn(&RttMatrix, SiteId, SiteId) -> bool;

        Deployment::with_entry => fn(Deployment, Entry) -> Deployment;
        Deployment::with_leader => fn(Deployment, SiteId) -> Deployment;

        Tuning::p_slow_at => fn(&Tuning, SiteId) -> f64;
        Settings::tuning => fn(&Settings, Protocol) -> &Tuning;
        Settings::tuning_mut => fn(&mut Settings, Protocol) -> &mut Tuning;
        Settings::set_p_slow => fn(&mut Settings, f64);
        Settings::fast_quorum => fn(&Settings, Protocol, usize) -> usize;

        Scenario::new => fn(RttMatrix) -> Scenario;
        Scenario::clients => fn(&Scenario) -> &[(SiteId, f64)];
        Scenario::latency => fn(&Scenario, &Deployment) -> Checked<Latency>;
        Scenario::latency_at => fn(&Scenario, &Deployment, SiteId) -> Checked<Latency>;
        Scenario::explain => fn(&Scenario, &Deployment) -> Checked<Vec<ClientLatency>>;
        Scenario::after_losing => fn(&Scenario, &[SiteId]) -> Option<Scenario>;

        failures => fn(&Scenario, &Deployment) -> Vec<Failure>;
        Constraints::caps_allow => fn(&Constraints, &Scenario, &Deployment) -> bool;
        Found::best => fn(&Found) -> &Candidate;
        Found::ranked => fn(&Found) -> &[Candidate];
        SearchError::Model => fn(ModelError) -> SearchError;
        SearchError::Impossible => fn(String) -> SearchError;
    }

    /// These take any type with the bound, and a search borrows for any lifetime.
    fn _generic<'a, Name, Sites, Ids, Clients>(_: &'a ())
    where
        Name: Into<String>,
        Sites: IntoIterator<Item = Site>,
        Ids: IntoIterator<Item = SiteId>,
        Clients: IntoIterator<Item = (SiteId, f64)>,
    {
        signatures! {
            Site::new => fn(Name) -> Site;
            RttMatrix::new => fn(Sites) -> Checked<RttMatrix>;
            RttMatrix::set_region => fn(&mut RttMatrix, SiteId, Name);
            Deployment::new => fn(Protocol, Ids, Option<SiteId>) -> Deployment;
            Scenario::set_clients => fn(&mut Scenario, Clients) -> Checked<()>;

            Search::new => fn(&'a Scenario, Protocol) -> Search<'a>;
            Search::constraints => fn(Search<'a>, Constraints) -> Search<'a>;
            Search::entry => fn(Search<'a>, Entry) -> Search<'a>;
            Search::today => fn(Search<'a>, &'a Deployment) -> Search<'a>;
            Search::start_from => fn(Search<'a>, &'a [SiteId]) -> Search<'a>;
            Search::top => fn(Search<'a>, usize) -> Search<'a>;
            Search::time_limit => fn(Search<'a>, Duration) -> Search<'a>;
            Search::cancel_on => fn(Search<'a>, &'a AtomicBool) -> Search<'a>;
            Search::run => fn(&Search<'a>) -> Result<Found, SearchError>;
            Search::exhaustive => fn(&Search<'a>) -> Result<Found, SearchError>;
            Search::allows => fn(&Search<'a>, &Deployment) -> bool;
        }
    }
};

#[test]
fn enums_keep_their_variants_and_names() {
    named!(Protocol {
        MultiPaxos = "multipaxos",
        Mencius = "mencius",
        FastPaxos = "fastpaxos",
        Domino = "domino",
        EPaxos = "epaxos",
        Raft = "raft",
        SwiftPaxos = "swiftpaxos",
        Curp = "curp",
        Atlas = "atlas",
        Accord = "accord"
    });
    named!(Entry { Leader = "leader", Nearest = "nearest", Any = "any" });
    named!(ModelSet { Refined = "refined", Paper = "paper" });
    named!(Reads {
        Local = "local",
        Quorum = "quorum",
        Leader = "leader",
        Consensus = "consensus",
        Entry = "entry",
        Any = "any",
        Forwarded = "forwarded"
    });
    named!(Response { Status = "status", Full = "full" });
}

#[test]
fn constants_and_defaults_keep_their_values() {
    let paper: [Protocol; 5] = Protocol::PAPER;
    assert_eq!(
        paper.map(Protocol::name),
        ["multipaxos", "mencius", "fastpaxos", "domino", "epaxos"]
    );
    assert_eq!(MAX_REPLICAS, 15_usize);
    assert_eq!(Entry::default(), Entry::Leader);
    assert_eq!(serde_json::to_string(&Latency::from_ms(1.5)).unwrap(), "1.5");
    assert_eq!(serde_json::from_str::<Latency>("1.5").unwrap(), Latency::from_ms(1.5));
    assert_eq!(Latency::default(), Latency::ZERO);
    assert_eq!(Latency::NEVER.ms(), f64::INFINITY);

    let settings = Settings::default();
    assert_eq!(settings.model, ModelSet::Refined);
    assert_eq!(settings.reads, Reads::Leader);
    assert_eq!(settings.response, Response::Status);
    assert_eq!(settings.write_ratio, 1.0);
    assert_eq!(settings.tuning(Protocol::EPaxos).p_slow, 0.2);
    assert_eq!(settings.overhead, Latency::ZERO);
    assert!(settings.early_ack);

    let constraints = Constraints::default();
    assert_eq!(constraints.replicas, 3..=3);
    assert_eq!(constraints.min_distance_km, 0.0);
    assert_eq!((constraints.candidates, constraints.leaders), (None, None));
    assert_eq!((constraints.excluded, constraints.required), (vec![], vec![]));
    assert_eq!(constraints.max_moves, None);
    assert_eq!((constraints.max_client_latency, constraints.max_failure_latency), (None, None));
    assert!(constraints.survive_region_loss);
}
