// A dashboard's JSON, and the answers to its queries.

import type { DataTransformerConfig, FieldConfigSource, ReduceDataOptions } from '@grafana/data';
import type * as schema from '@grafana/schema';
import { type Labels, type Period, type Prometheus, type Series, STEP_SECONDS } from './prometheus';

export interface Target { refId: string; expr: string; instant?: boolean; format?: string; legendFormat?: string }
export interface Answer extends Target { series: Series[] }

export interface Panel {
  id: number;
  type: string;
  title: string;
  gridPos: { x: number; y: number; w: number; h: number };
  targets?: Target[];
  transformations?: DataTransformerConfig[];
  fieldConfig: FieldConfigSource;
  /** Each type of panel has only its own. */
  options: {
    reduceOptions: ReduceDataOptions;
    orientation?: schema.VizOrientation;
    text?: schema.VizTextDisplayOptions;
    textMode: schema.BigValueTextMode;
    colorMode: schema.BigValueColorMode;
    displayMode: schema.BarGaugeDisplayMode;
    valueMode: schema.BarGaugeValueMode;
    legend: schema.VizLegendOptions;
    cellHeight: schema.TableCellHeight;
    sortBy?: schema.TableSortByFieldState[];
  };
}
export interface AnsweredPanel extends Panel { answers: Answer[] }

interface Variable { name: string; type: string; query: string; regex?: string; includeAll?: boolean; allValue?: string }
export interface Dashboard { title: string; templating: { list: Variable[] }; panels: Panel[] }

/** All that the page needs to draw a dashboard. */
export interface View { title: string; period: Period; panels: AnsweredPanel[] }

/** Asks what Grafana would on opening a dashboard. */
export async function open(dashboard: Dashboard, prometheus: Prometheus, period: Period): Promise<View> {
  const variables: Labels = {
    __interval: `${STEP_SECONDS}s`,
    __rate_interval: `${4 * STEP_SECONDS}s`,
    __range: `${period.end - period.start}s`,
  };
  const fill = (text: string): string =>
    text.replace(/\$(\w+)/g, (_, name: string) => {
      if (!(name in variables)) throw new Error(`${dashboard.title}: $${name} has no value in ${text}`);
      return variables[name];
    });

  for (const variable of dashboard.templating.list.filter(({ type }) => type === 'query')) {
    const values = await offered(variable, fill(variable.query), prometheus, period);
    const value = variable.includeAll ? (variable.allValue ?? values.join('|')) : values.at(0);
    if (value) variables[variable.name] = value;
  }
  const panels: AnsweredPanel[] = [];
  for (const panel of dashboard.panels) {
    const answers: Answer[] = [];
    for (const target of panel.targets ?? []) {
      const query = fill(target.expr);
      const series = await (target.instant ? prometheus.instant(query, period.end) : prometheus.range(query, period));
      answers.push({ ...target, legendFormat: fill(target.legendFormat ?? ''), series });
    }
    panels.push({ ...panel, title: fill(panel.title), answers });
  }
  return { title: dashboard.title, period, panels };
}

async function offered(variable: Variable, query: string, prometheus: Prometheus, period: Period): Promise<string[]> {
  const { selector, label } = /^label_values\((?<selector>.+), (?<label>\w+)\)$/.exec(query)?.groups ?? {};
  if (selector) return prometheus.labelValues(label, selector);
  const series = await prometheus.instant(query.replace(/^query_result/, ''), period.end);
  return series.map(({ labels }) => labels[variable.name]);
}
