//! Probes every peer, on a thread of its own so that no other work can inflate a round trip.

pub mod icmp;
mod peer;
mod prober;

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::task::{JoinHandle, LocalSet, spawn_local};

use super::shared::Agent;
use crate::config::ProbeMethod;
use icmp::Icmp;
use peer::{Peer, Target};
use prober::Prober;

pub use prober::AddedDelay;

pub(super) fn start(agent: Arc<Agent>, delay: Option<AddedDelay>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(16)
        .build()?;
    std::thread::Builder::new().name("probe".into()).spawn(move || {
        let prober = Rc::new(Prober { agent, icmp: Icmp::default(), delay });
        LocalSet::new().block_on(&runtime, follow_configuration(prober));
        runtime.shutdown_background();
    })?;
    Ok(())
}

/// Keeps one task for each peer. A reload leaves unchanged peers' tasks alone.
async fn follow_configuration(prober: Rc<Prober>) {
    const BEAT: Duration = Duration::from_secs(5);
    let Agent { life, site, metrics, .. } = &*prober.agent;
    let mut live = life.live.clone();
    let mut tasks: HashMap<String, (Target, JoinHandle<()>)> = HashMap::new();
    while !life.stop.is_cancelled() {
        let config = &live.borrow_and_update().clone().config;
        let peers = (0..config.sites.len())
            .filter(|&id| Some(id) != config.site(site) && !config.sites[id].address.is_empty());
        let target = |id: usize| Target {
            name: config.name(id).into(),
            host: config.sites[id].address.clone(),
            port: config.port(id),
            settings: config.agent.clone(),
        };
        let targets: Vec<Target> = peers.map(target).collect();
        for (name, (_, task)) in tasks.extract_if(|_, (old, _)| !targets.contains(old)) {
            task.abort();
            if targets.iter().all(|target| target.name != name) {
                metrics.forget_peer(&name);
            }
        }
        for (place, target) in targets.iter().enumerate() {
            let offset = config.agent.probe_interval.mul_f64(place as f64 / targets.len() as f64);
            let start =
                || (target.clone(), spawn_local(Peer::run(prober.clone(), target.clone(), offset)));
            tasks.entry(target.name.clone()).or_insert_with(start);
        }
        loop {
            life.probe_loop.back_within(BEAT);
            metrics.samplers.set_status(
                "icmp",
                (config.agent.probe_method != ProbeMethod::Tcp).then(|| !prober.icmp.refused()),
            );
            tokio::select! {
                Ok(()) = live.changed() => break,
                running = life.pause(BEAT) => if !running { break },
            }
        }
    }
}
