//! An emulated wide-area network: a namespace and a TUN device for each site, and a forwarder
//! that delays each packet by its pair of sites.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::os::fd::AsFd;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::common::*;

/// What happens to packets from one site to another.
#[derive(Clone, Copy, Default)]
pub struct Path {
    pub delay_ms: f64,
    /// A further delay in milliseconds, by the age of the network. No packet overtakes another.
    pub queue_ms: Option<fn(Duration) -> f64>,
    pub loss: f64,
    /// Each packet is delivered again, this much later.
    pub repeat_after_ms: Option<f64>,
    pub drops_icmp: bool,
    /// A firewall that drops IPv4 segments to or from this port.
    pub drops_tcp_port: Option<u16>,
    /// A firewall that sticks on the first IPv4 echo that it sees, and drops all with that id.
    pub sticks_on_an_id: bool,
}

type Paths = Mutex<HashMap<(usize, usize), Path>>;

/// The thread that makes it moves to one more namespace, the hub, with no delay to any site.
/// Whatever that thread starts runs there, so no packet can leave the test.
pub struct Wan {
    namespaces: Vec<String>,
    paths: Arc<Paths>,
}

pub fn ipv4(site: usize) -> String {
    format!("10.77.0.{}", site + 1)
}

pub fn ipv6(site: usize) -> String {
    format!("fd77::{:x}", site + 1)
}

/// A network's round trips, as a table for `--rtt`.
pub fn rtt_table(names: &[&str], rtt_ms: impl Fn(usize, usize) -> f64) -> String {
    let row = |(from, name)| {
        let cells: Vec<String> = (0..names.len()).map(|to| rtt_ms(from, to).to_string()).collect();
        format!("{name},{}\n", cells.join(","))
    };
    format!("site,{}\n{}", names.join(","), names.iter().enumerate().map(row).collect::<String>())
}

fn enter(namespace: &str) {
    let handle = std::fs::File::open(format!("/run/netns/{namespace}")).unwrap();
    move_into_link_name_space(handle.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
}

impl Wan {
    pub fn new(sites: usize, rtt_ms: impl Fn(usize, usize) -> f64) -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let prefix =
            format!("quorumscope-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let wan = Self {
            namespaces: (0..=sites).map(|site| format!("{prefix}-{site}")).collect(),
            paths: Arc::default(),
        };
        let mut devices = Vec::new();
        for (site, namespace) in wan.namespaces.iter().enumerate() {
            output(&mut command(["ip", "netns", "add", namespace]));
            enter(namespace);
            devices.push(tun::create(tun::Configuration::default().tun_name("wan")).unwrap());
            let (four, six) = (ipv4(site), ipv6(site));
            let script = format!(
                "ip link set lo up; ip link set wan up; ip addr add {four}/24 dev wan; ip addr add {six}/64 dev wan nodad"
            );
            output(&mut command(["sh", "-ec", &script]));
            (0..site)
                .filter(|_| site < sites)
                .for_each(|other| wan.set_rtt(other, site, rtt_ms(other, site)));
        }
        let paths = Arc::downgrade(&wan.paths);
        std::thread::spawn(move || forward(&devices, &paths));
        wan
    }

    /// A network with no sites, for a test that needs only its own loopback.
    pub fn alone() -> Self {
        Self::new(0, |_, _| 0.0)
    }

    pub fn hub(&self) -> usize {
        self.namespaces.len() - 1
    }

    /// A cluster whose sites are this network's, probed with ICMP.
    pub fn cluster(&self, names: &[&str], settings: &str) -> Cluster {
        let address = |(site, name)| format!("sites.{name}.address = '{}'\n", ipv4(site));
        let addresses: String = names.iter().enumerate().map(address).collect();
        let mut cluster = Cluster::new(names, &format!("agent.probe_method = 'auto'\n{addresses}"));
        cluster.set(settings);
        cluster
    }

    pub fn agents(&self, cluster: &Cluster) -> Vec<Process> {
        (0..cluster.names.len())
            .map(|site| listening(&mut cluster.agent_command(&self.at(site), site)))
            .collect()
    }

    /// An agent that sees the host's cgroups, which `ip netns exec` hides under a new `/sys`.
    pub fn agent_with_cgroups(&self, cluster: &Cluster, site: usize) -> Process {
        let namespace = format!("--net=/run/netns/{}", self.namespaces[site]);
        listening(&mut cluster.agent_command(&["nsenter", &namespace], site))
    }

    pub fn set_rtt(&self, a: usize, b: usize, ms: f64) {
        self.change_both(a, b, |path| path.delay_ms = ms / 2.0);
    }

    pub fn change(&self, from: usize, to: usize, change: impl Fn(&mut Path)) {
        change(self.paths.lock().unwrap().entry((from, to)).or_default());
    }

    pub fn change_both(&self, a: usize, b: usize, change: impl Fn(&mut Path)) {
        self.change(a, b, &change);
        self.change(b, a, &change);
    }

    /// The words that run a command at a site.
    pub fn at(&self, site: usize) -> [&str; 4] {
        ["ip", "netns", "exec", &self.namespaces[site]]
    }

    pub fn command(&self, site: usize, words: &[&str]) -> Command {
        command([&self.at(site), words].concat())
    }

    /// The median round trip that `ping` sees, with probes `interval` seconds apart.
    pub fn ping_ms(&self, from: usize, address: &str, count: u32, interval: f64) -> f64 {
        let replies = output(&mut self.command(
            from,
            &["ping", "-n", "-c", &count.to_string(), "-i", &interval.to_string(), address],
        ));
        let times = replies.split("time=").skip(1).map(|rest| rest.split(' ').next().unwrap());
        median(times.map(|ms| ms.parse().unwrap()).collect())
    }

    /// Moves the calling thread to a site.
    pub fn enter(&self, site: usize) {
        enter(&self.namespaces[site]);
    }

    /// Does something at a site, and returns to the hub. What it connected stays at the site.
    pub fn within<T>(&self, site: usize, act: impl FnOnce() -> T) -> T {
        self.enter(site);
        let result = act();
        self.enter(self.hub());
        result
    }

    /// Drops every packet to and from a site, or stops doing so.
    pub fn cut_off(&self, site: usize, is_cut: bool) {
        for other in 0..self.namespaces.len() {
            self.change_both(site, other, |path| path.loss = f64::from(is_cut));
        }
    }
}

impl Drop for Wan {
    fn drop(&mut self) {
        for namespace in &self.namespaces {
            outcome(&mut command(["ip", "netns", "delete", namespace]));
        }
    }
}

/// Runs until the network is dropped.
fn forward(devices: &[tun::Device], paths: &Weak<Paths>) {
    // Ahead of the programs under test, where that is allowed, so that they add no delay.
    rustix::process::setpriority_process(Some(rustix::thread::gettid()), -15).ok();
    let fds: Vec<_> = devices.iter().map(borrow).collect();
    let mut queue: BinaryHeap<Reverse<(Instant, usize, Vec<u8>)>> = BinaryHeap::new();
    let (mut rng, mut buffer, mut stuck_id) = (fastrand::Rng::with_seed(7), [0; 2048], None);
    let started = Instant::now();
    let mut last_departures: HashMap<(usize, usize), Instant> = HashMap::new();
    while let Some(paths) = paths.upgrade() {
        let wait = queue.peek().map_or(Duration::from_millis(100), |next| {
            next.0.0.saturating_duration_since(Instant::now())
        });
        let mut polled: Vec<PollFd> = fds.iter().map(|fd| PollFd::new(fd, PollFlags::IN)).collect();
        poll(&mut polled, Some(&wait.try_into().unwrap())).ok();
        let now = Instant::now();
        for from in
            (0..devices.len()).filter(|&from| polled[from].revents().contains(PollFlags::IN))
        {
            let Ok(length) = devices[from].recv(&mut buffer) else { continue };
            // The last byte of the destination, and whether the protocol is ICMP.
            let (last, icmp) = if buffer[0] >> 4 == 4 {
                (buffer[19], buffer[9] == 1)
            } else {
                (buffer[39], buffer[6] == 58)
            };
            let to = usize::from(last).wrapping_sub(1);
            let path = paths.lock().unwrap().get(&(from, to)).copied().unwrap_or_default();
            let id = [buffer[24], buffer[25]];
            let stuck = path.sticks_on_an_id
                && icmp
                && buffer[20] == 8
                && *stuck_id.get_or_insert(id) == id;
            let blocked = path.drops_tcp_port.is_some_and(|port| uses_tcp_port(&buffer, port));
            let dropped = stuck || blocked || (icmp && path.drops_icmp) || rng.f64() < path.loss;
            if to < devices.len() && !dropped {
                let mut departure = now;
                if let Some(queue_ms) = path.queue_ms {
                    let last = last_departures.entry((from, to)).or_insert(now);
                    departure += Duration::from_secs_f64(queue_ms(now - started) / 1e3);
                    departure = departure.max(*last + Duration::from_nanos(1));
                    *last = departure;
                }
                for ms in [0.0].into_iter().chain(path.repeat_after_ms) {
                    queue.push(Reverse((
                        departure + Duration::from_secs_f64((path.delay_ms + ms) / 1e3),
                        to,
                        buffer[..length].to_vec(),
                    )));
                }
            }
        }
        while queue.peek().is_some_and(|next| next.0.0 <= Instant::now()) {
            let Reverse((_, to, packet)) = queue.pop().unwrap();
            devices[to].send(&packet).ok();
        }
    }
}

fn uses_tcp_port(packet: &[u8], port: u16) -> bool {
    let is_ipv4_tcp = packet[0] >> 4 == 4 && packet[9] == 6;
    is_ipv4_tcp && packet[20..24].chunks(2).any(|end| end == port.to_be_bytes())
}

#[expect(unsafe_code, reason = "the tun crate gives only a raw descriptor")]
fn borrow(device: &tun::Device) -> std::os::fd::BorrowedFd<'_> {
    // SAFETY: the device owns the descriptor, and outlives the borrow.
    unsafe { std::os::fd::BorrowedFd::borrow_raw(std::os::fd::AsRawFd::as_raw_fd(device)) }
}
