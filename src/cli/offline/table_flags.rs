//! The flags that say how to read a table.

use crate::formats::table::{ColumnNames, TableOptions};

/// What a table may not say of itself.
#[derive(clap::Args)]
pub struct TableFlags {
    /// The table holds one-way delays, so each is doubled
    #[arg(long, requires = "rtt")]
    one_way: bool,
    /// The table's columns, by heading, JSON key or number from 1
    #[arg(long, value_name = "SOURCE,TARGET,RTT", requires = "rtt", value_parser = columns)]
    columns: Option<ColumnNames>,
}

impl TableFlags {
    /// The flags, as the readers take them.
    pub fn options(&self) -> TableOptions {
        TableOptions { one_way: self.one_way, columns: self.columns.clone() }
    }
}

fn columns(text: &str) -> Result<ColumnNames, &'static str> {
    let names: Vec<&str> = text.split(',').map(str::trim).collect();
    match names[..] {
        [source, target, rtt] if !names.contains(&"") => {
            Ok(ColumnNames { source: source.into(), target: target.into(), rtt: rtt.into() })
        }
        _ => Err("name three columns, as in from,to,avg or 1,2,4"),
    }
}
