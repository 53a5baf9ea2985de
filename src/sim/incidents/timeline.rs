//! When things happen in every incident.
//!
//! The calm is shorter than a hold. So no alert can fire until every fault has filled a window, and
//! every site that comes and goes has gone twice. From then on the truth stays the same, and every
//! alert is judged against it.

pub type Seconds = u32;

/// Each agent probes each peer once a second, and makes a record this often.
pub const RECORD: Seconds = 5;
pub const EVALUATION: Seconds = 30;
pub const WINDOW: Seconds = 60;
pub const HOLD: Seconds = 150;

pub const FIRST_ONSET: Seconds = 60;
pub const LAST_ONSET: Seconds = 75;
/// The latest that a site's second absence begins, after its first.
pub const LONGEST_FIRST_GAP: Seconds = 70;
pub const LONGEST_ABSENCE: Seconds = 12;
/// The earliest that an alert can fire.
pub const SETTLED: Seconds = EVALUATION + HOLD;
/// The end leaves time for two holds, since one option may wait for another.
pub const END: Seconds = SETTLED + 2 * HOLD;

const _: () = assert!(LAST_ONSET + WINDOW <= SETTLED);
const _: () = assert!(LAST_ONSET + LONGEST_FIRST_GAP + LONGEST_ABSENCE + RECORD <= SETTLED);
