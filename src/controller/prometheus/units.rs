//! A replica's own metrics are in its `latency_unit`, where an agent's or a query's are in seconds.

use std::collections::HashMap;

use crate::config::{Config, GroupSections, TimeUnit};
use crate::measure::record::Record;

pub struct Units<'a> {
    by_group: HashMap<Option<&'a str>, TimeUnit>,
    config: &'a Config,
}

impl<'a> Units<'a> {
    pub fn of(config: &'a Config) -> Self {
        let unit = |group: GroupSections<'a>| {
            Some((group.name, config.usual_replica(group).latency_unit?))
        };
        Self { by_group: config.sections().filter_map(unit).collect(), config }
    }

    pub fn to_seconds(&self, record: &mut Record) {
        let queries = &self.config.prometheus.queries;
        let named = record.groups.iter_mut().map(|(name, own)| (Some(name.as_str()), own));
        for (name, reading) in named.chain([(None, &mut record.reading)]) {
            let Some(unit) = self.by_group.get(&name) else { continue };
            let writes = queries.latency_sum.is_none().then_some(&mut reading.timed);
            let syncs = reading.synced.iter_mut().filter(|_| queries.disk_sum.is_none());
            syncs.chain(writes).for_each(|timed| timed.seconds /= unit.in_a_second());
        }
    }
}
