//! The tests that need root, Debian's packages or `../shared`. `tests/system/run` runs them.

mod alertmanager;
mod clients;
#[path = "../common/mod.rs"]
mod common;
mod consul;
mod container;
mod etcd;
mod etcd_following;
mod etcd_members;
mod etcd_shapes;
mod faults;
mod first_advice;
mod fitness;
mod grafana;
mod install;
mod logs;
mod measured;
mod mixed_releases;
mod monitoring;
mod nats;
mod nats_servers;
mod page;
mod patroni;
mod patroni_members;
mod probers;
mod queue;
mod rules;
mod systemd;
mod traces;
mod vault;
mod vault_servers;
mod wan;
mod whole_loop;
mod zookeeper;
mod zookeeper_advice;
mod zookeeper_servers;
