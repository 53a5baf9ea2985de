// Real daemons on loopback, and a Prometheus that scrapes them. The demo's agents give wide-area
// delays without root. A controller and an agent of our own add what the demo lacks.

import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as toml from 'smol-toml';
import { type Period, Prometheus } from './prometheus';

/** The parts of the demo's configuration that are used here. */
interface Settings {
  cluster: { name: string; leader: string };
  sites: Record<string, { port: number }>;
  controller: object;
  model?: object;
}

const HOST = '127.0.0.1';
const PATIENCE_MS = 180_000;

const now = (): number => Math.floor(Date.now() / 1000);

/** A server that accepts every request. */
async function listen(): Promise<{ server: http.Server; port: number }> {
  const server = http.createServer((_, response) => response.end()).listen(0, HOST);
  await once(server, 'listening');
  return { server: server.unref(), port: (server.address() as AddressInfo).port };
}

async function freePort(): Promise<number> {
  const { server, port } = await listen();
  await once(server.close(), 'close');
  return port;
}

export class Cluster {
  private readonly folder = fs.mkdtempSync(path.join(os.tmpdir(), 'quorumscope-dashboards-'));
  private readonly children: ChildProcess[] = [];

  /** Whatever it starts ends with this process. */
  constructor(private readonly project: string, private readonly binary: string) {
    process.on('exit', () => {
      for (const child of this.children) child.kill('SIGKILL');
      fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
    });
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  }

  /** Runs until the demo's fault has had a recommendation firing for a while. */
  async record(): Promise<{ prometheus: Prometheus; period: Period }> {
    const port = await freePort();
    const url = `http://${HOST}:${port}`;
    const demo = await this.demo();
    const jobs = [
      job('quorumscope-controller', demo, [await this.controller(demo, url)]),
      job('quorumscope-agent', demo, Object.values(demo.sites).map((site) => site.port)),
      {
        ...job('quorumscope-replica', demo, [await this.replicaAgent(demo)]),
        // Its probes have no delay, and would mix with those of the demo's agent at that site.
        metric_relabel_configs: [
          { source_labels: ['__name__'], regex: 'quorumscope_(build_info|commits_total)', action: 'keep' },
        ],
      },
    ];
    this.write('prometheus.yml', JSON.stringify({
      global: { scrape_interval: '1s', evaluation_interval: '1s' },
      rule_files: [path.join(this.project, 'config/rules.yml')],
      scrape_configs: jobs,
    }));
    this.start('prometheus', 'prometheus', [
      '--config.file=prometheus.yml', '--storage.tsdb.path=tsdb', `--web.listen-address=${HOST}:${port}`,
    ]);
    await this.until('Prometheus', () => fetch(`${url}/-/ready`).then(({ ok }) => ok, () => false));
    const prometheus = new Prometheus(url);
    const holds = (query: string): Promise<void> =>
      this.until(query, async () => (await prometheus.instant(query, now())).length > 0);
    await holds('quorumscope_current_latency_seconds');
    const start = now();
    const firing = 'ALERTS{alertname=~".+Recommended",group=""}';
    await holds(`${firing} and ${firing} offset 25s`);
    return { prometheus, period: { start, end: now() - 1 } };
  }

  private async demo(): Promise<Settings> {
    this.start('demo', this.binary, ['demo', `--port=${await freePort()}`]);
    const file = (): string | undefined => /--config (.+)\n/.exec(this.read('demo.out'))?.[1];
    await this.until("the demo's configuration", async () => file() !== undefined);
    return toml.parse(fs.readFileSync(file()!, 'utf8')) as unknown as Settings;
  }

  /** Reads the demo's agents, and has named groups, a receiver and observed latency. */
  private async controller(demo: Settings, prometheusUrl: string): Promise<number> {
    const [port, receiver] = [await freePort(), await listen()];
    const sites = Object.keys(demo.sites);
    const group = (replicas: string[]): object => ({ protocol: 'raft', replicas, leader: replicas.at(-1) });
    this.write('controller.toml', toml.stringify({
      ...demo,
      controller: { ...demo.controller, listen: `${HOST}:${port}` },
      groups: { orders: group(sites.slice(0, 3)), ledger: group(sites.slice(0, 5)), users: group(sites.slice(2, 5)) },
      alerts: { webhooks: [`http://${HOST}:${receiver.port}`] },
      prometheus: { url: prometheusUrl },
      // No client exists, so what is observed is made up from the model's own figure.
      model: { ...demo.model, overhead_ms: 0, observed_query: 'max(quorumscope_current_latency_seconds{group=""}) + 0.004' },
    }));
    this.start('controller', this.binary, ['controller', '--config=controller.toml', '--data-dir=controller']);
    return port;
  }

  /** Follows the log of a made-up replica, about a tenth of whose writes take the slow path. */
  private async replicaAgent(demo: Settings): Promise<number> {
    const [port, site] = [await freePort(), demo.cluster.leader];
    this.write('replica.log', '');
    const log = (): void =>
      fs.appendFileSync(path.join(this.folder, 'replica.log'), 'fast\n'.repeat(9) + 'slow\n');
    setInterval(log, 100).unref();
    this.write('agent.toml', toml.stringify({
      ...demo,
      sites: { ...demo.sites, [site]: { address: HOST, port, replica: { log: 'replica.log' } } },
      replica: { rules: ['fast', 'slow'].map((event) => ({ match: event, event })) },
    }));
    this.start('agent', this.binary, ['agent', '--config=agent.toml', `--site=${site}`, '--data-dir=agent']);
    return port;
  }

  private start(name: string, program: string, words: string[]): void {
    const out = fs.openSync(path.join(this.folder, `${name}.out`), 'w');
    const env = { ...process.env, TMPDIR: this.folder };
    const child = spawn(program, words, { cwd: this.folder, env, stdio: ['ignore', out, out] });
    child.on('exit', () => {
      throw new Error(`${name} stopped:\n${this.read(`${name}.out`)}`);
    });
    this.children.push(child);
  }

  private async until(what: string, holds: () => Promise<boolean>): Promise<void> {
    const deadline = Date.now() + PATIENCE_MS;
    while (!(await holds())) {
      if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}.\n${this.read('demo.out')}`);
      await sleep(200);
    }
  }

  private write(name: string, text: string): void {
    fs.writeFileSync(path.join(this.folder, name), text);
  }

  private read(name: string): string {
    return fs.readFileSync(path.join(this.folder, name), 'utf8');
  }
}

function job(name: string, demo: Settings, ports: number[]): object {
  const targets = ports.map((port) => `${HOST}:${port}`);
  return { job_name: name, static_configs: [{ targets, labels: { cluster: demo.cluster.name } }] };
}
