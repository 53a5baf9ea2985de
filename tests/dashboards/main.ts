// Records a cluster, and draws its dashboards. `run` starts this.

import path from 'node:path';
import { Cluster } from './cluster';
import { drawAll } from './draw';

async function main([project, binary]: string[]): Promise<void> {
  console.log('Recording a cluster for about a minute.');
  const { prometheus, period } = await new Cluster(project, binary).record();
  const faults = await drawAll(path.join(project, 'grafana/dashboards'), prometheus, period);
  for (const fault of faults) console.error(fault);
  process.exit(faults.length > 0 ? 1 : 0);
}

void main(process.argv.slice(2));
