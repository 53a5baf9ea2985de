//! The controller: gathers measurements, evaluates them on a schedule, and tells people.

mod evaluate;
mod http;
mod ledger;
mod metrics;
pub mod notify;
mod page;
mod probes;
pub mod prometheus;
mod publish;
pub mod pull;
mod ranges;
mod shared;
mod what_if;
mod window;

use std::net::TcpListener;
use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use tokio::sync::{Semaphore, watch};

use crate::report::FleetReport;
use crate::runtime::daemon::{Lifecycle, current};
use crate::runtime::http::server;
use crate::runtime::store::{DaemonKind, Store};

use evaluate::Evaluator;
use publish::Resumed;
use shared::Controller;
use window::Window;

pub use http::History;
pub use publish::MEMBERSHIP;

/// Runs until stopped. Each report goes to `report`.
pub async fn run(
    life: Lifecycle,
    data: &Path,
    listener: TcpListener,
    report: watch::Sender<Arc<FleetReport>>,
) -> Result<()> {
    let setup = current(&life.live);
    let store = Store::open(data, DaemonKind::Controller).await?;
    let window = Window::new(setup, store.state(MEMBERSHIP).await.unwrap_or_default());
    let Resumed { fleet, ledgers, publisher } = publish::resume(&store, &window.groups).await;
    let controller = Arc::new(Controller {
        life: life.clone(),
        window: window.into(),
        report,
        ledger: watch::Sender::new(ledgers),
        tally: Mutex::default(),
        basis: watch::Sender::new(None),
        what_if_turn: Arc::new(Semaphore::new(1)),
        store,
    });
    // The first report has the alerts that were firing, so no scrape sees them lapse.
    let Some(evaluator) = Evaluator::new(controller.clone(), fleet, publisher).evaluate().await?
    else {
        controller.store.close().await;
        return Ok(());
    };
    tracing::info!("the controller listens on {}", listener.local_addr()?);

    let work = async {
        controller.recall().await;
        let background = async {
            let tidying = controller.store.enforce_retention(|| life.storage_limits(), &life.stop);
            tokio::join!(pull::from_all(&controller), tidying);
            Ok(())
        };
        tokio::try_join!(evaluator.keep_evaluating(), background)
    };
    let delivering = async {
        notify::deliver_to_all(&controller).await;
        Ok(())
    };
    let guarded = http::routes(controller.clone());
    let open = page::routes(controller.clone());
    let result =
        tokio::try_join!(server::serve(listener, guarded, open, life.clone()), work, delivering);
    controller.store.close().await;
    result.map(drop)
}
