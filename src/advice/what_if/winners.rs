//! The values of p_slow at which the fastest protocol changes.
//!
//! A deployment's mean is a straight line in p_slow, so the least over all deployments is
//! concave. One that is best at two values is therefore best between them, and a search is needed
//! only at 0, at 1 and where the best so far changes. (A client equally near two EPaxos replicas
//! can bend a line a little; the pool is predicted at every step, so that bend is kept.) A percentile
//! rises in steps, so under that objective a winner may be missed unless all are offered at once.

use std::collections::BTreeSet;

use crate::model::{Deployment, Latency, Scenario};
use crate::report::PSlowRange;

const STEPS: usize = 100;

/// The winners as one p_slow for all protocols goes from 0 to 1. `best_at` gives each protocol's
/// best deployment at one p_slow.
pub fn winners<E>(
    scenario: &Scenario,
    mut best_at: impl FnMut(f64) -> Result<Vec<Deployment>, E>,
) -> Result<Vec<PSlowRange>, E> {
    let p = |step: usize| step as f64 / STEPS as f64;
    let mut scenario = scenario.clone();
    let mut pool: Vec<LatencyByPSlow> = Vec::new();
    let mut asked = BTreeSet::new();
    let mut open = Some(0);
    while let Some(step) = open {
        asked.insert(step);
        for deployment in best_at(p(step))? {
            if pool.iter().all(|known| known.deployment != deployment) {
                let mut predict = |step| {
                    scenario.settings.set_p_slow(p(step));
                    scenario.objective_latency(&deployment).unwrap_or(Latency::NEVER)
                };
                let latencies = if deployment.protocol.has_slow_path() {
                    (0..=STEPS).map(predict).collect()
                } else {
                    vec![predict(0); STEPS + 1]
                };
                pool.push(LatencyByPSlow { latencies, deployment });
            }
        }
        let best = |step| fastest(&pool, step).next().map(|best| &best.deployment);
        let changes = (0..STEPS).filter(|&step| best(step) != best(step + 1));
        let mut wanted = [STEPS].into_iter().chain(changes.flat_map(|step| [step, step + 1]));
        open = wanted.find(|step| !asked.contains(step));
    }

    let mut spans: Vec<PSlowRange> = Vec::new();
    for step in 0..=STEPS {
        let protocols = fastest(&pool, step).map(|best| best.deployment.protocol).collect();
        match spans.last_mut() {
            Some(span) if span.protocols == protocols => span.to = p(step),
            _ => spans.push(PSlowRange { from: p(step), to: p(step), protocols }),
        }
    }
    Ok(spans)
}

struct LatencyByPSlow {
    deployment: Deployment,
    /// By step.
    latencies: Vec<Latency>,
}

fn fastest(pool: &[LatencyByPSlow], step: usize) -> impl Iterator<Item = &LatencyByPSlow> {
    let least = pool.iter().map(|curve| curve.latencies[step]).fold(Latency::NEVER, Latency::min);
    pool.iter().filter(move |curve| least.is_finite() && curve.latencies[step] == least)
}

#[cfg(test)]
mod tests {
    use crate::model::{RttMatrix, Site};
    use crate::search::{Search, SearchError};

    use super::*;
    use crate::model::Protocol;

    #[test]
    fn a_few_searches_give_what_a_search_at_every_step_gives() {
        let mut changes = 0;
        for seed in 0..20 {
            let rng = &mut fastrand::Rng::with_seed(seed);
            let mut matrix = RttMatrix::new((0..6).map(|i| Site::new(i.to_string()))).unwrap();
            for (a, b) in (0..6).flat_map(|a| (0..a).map(move |b| (a, b))) {
                matrix.set_rtt(a, b, Latency::from_ms(f64::from(rng.u8(1..30)) * 10.0));
            }
            let best = |scenario: &Scenario| {
                [Protocol::MultiPaxos, Protocol::FastPaxos, Protocol::EPaxos]
                    .map(|protocol| Search::new(scenario, protocol).run().unwrap().best().clone())
            };
            let mut scenario = Scenario::new(matrix);
            let spans = winners(&scenario, |p_slow| {
                let mut scenario = scenario.clone();
                scenario.settings.set_p_slow(p_slow);
                Ok::<_, SearchError>(best(&scenario).map(|best| best.deployment).into())
            });
            let spans = spans.unwrap();
            changes += spans.len() - 1;
            for p in (0..=100).map(|step| f64::from(step) / 100.0) {
                scenario.settings.set_p_slow(p);
                let all = best(&scenario);
                let won = all.iter().filter(|a| all.iter().all(|b| a.latency <= b.latency));
                let span = spans.iter().find(|span| (span.from..=span.to).contains(&p)).unwrap();
                assert_eq!(span.protocols, won.map(|best| best.deployment.protocol).collect());
            }
        }
        assert!(changes >= 10, "{changes}");
    }
}
