//! What the user says of a table that the table does not say itself.

/// How to read a table. The default takes everything from the file.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The table holds one-way delays.
    pub one_way: bool,
    /// The columns of a list, where they cannot be told by their headings.
    pub columns: Option<Columns>,
}

/// Each is a heading, a JSON key, or a column's number counted from 1.
#[derive(Clone, Debug)]
pub struct Columns {
    /// Where a probe was sent from.
    pub source: String,
    /// Where it was sent to.
    pub target: String,
    /// How long it took.
    pub rtt: String,
}
