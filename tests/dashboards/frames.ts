// From Prometheus's answers to the data frames that a panel is given. Grafana's library transforms
// and configures them. What is here stands in for its Prometheus plugin and its list of options.

import * as data from '@grafana/data';
import { lastValueFrom } from 'rxjs';
import type { Answer, AnsweredPanel } from './dashboard';
import { type Series, STEP_SECONDS } from './prometheus';

const { FieldType } = data;

export const theme = data.createTheme({ colors: { mode: 'dark' } });
/** Only links still have variables, and nothing follows them. */
export const replaceVariables = (text: string): string => text;

data.standardTransformersRegistry.setInit(() =>
  [...new Set<data.DataTransformerInfo>(Object.values(data.standardTransformers))].map((transformation) => (
    { id: transformation.id, name: transformation.name, transformation, editor: () => null }
  )),
);

/** What Grafana's panels assume where the JSON is silent. */
const DEFAULTS: Record<string, data.FieldConfig> = {
  timeseries: {
    color: { mode: data.FieldColorModeId.PaletteClassic },
    custom: { drawStyle: 'line', lineWidth: 1, fillOpacity: 0, axisPlacement: 'auto' },
  },
  table: { custom: { align: 'auto', cellOptions: { type: 'auto' } } },
};

export async function framesOf(panel: AnsweredPanel): Promise<data.DataFrame[]> {
  const raw = panel.answers.flatMap((answer) =>
    answer.format === 'table'
      ? [table(answer, panel.answers.length > 1 ? `Value #${answer.refId}` : 'Value')]
      : answer.series.map((series) => line(answer, series)),
  );
  const { defaults: own, overrides } = panel.fieldConfig;
  const assumed = DEFAULTS[panel.type];
  const defaults = { ...assumed, ...own, custom: { ...assumed?.custom, ...own.custom } };
  const ids = new Set([
    ...Object.keys(defaults).filter((id) => id !== 'custom'),
    ...Object.keys(defaults.custom).map((key) => `custom.${key}`),
    ...overrides.flatMap(({ properties }) => properties.map(({ id }) => id)),
  ]);
  return data.applyFieldOverrides({
    data: await lastValueFrom(data.transformDataFrame(panel.transformations ?? [], raw)),
    fieldConfig: { defaults, overrides },
    fieldConfigRegistry: new data.FieldConfigOptionsRegistry(() => [...ids].map(option)),
    replaceVariables,
    theme,
    timeZone: 'utc',
  });
}

function option(id: string): data.FieldConfigPropertyItem {
  return {
    id,
    name: id,
    path: id.replace(/^custom\./, ''),
    isCustom: id.startsWith('custom.'),
    process: id === 'displayName' ? data.displayNameOverrideProcessor : data.identityOverrideProcessor,
    shouldApply: (field) => field.type === FieldType.number || !['min', 'max', 'decimals'].includes(id),
    editor: () => null,
    override: () => null,
  };
}

function line({ refId, legendFormat = '' }: Answer, { labels, points }: Series): data.DataFrame {
  const displayNameFromDS = legendFormat.replace(/\{\{(\w+)\}\}/g, (_, label: string) => labels[label] ?? '');
  const values = points.map(({ value }) => (Number.isFinite(value) ? value : null));
  return data.createDataFrame({
    refId,
    fields: [
      { name: 'Time', type: FieldType.time, config: { interval: STEP_SECONDS * 1000 }, values: points.map(({ ms }) => ms) },
      { name: 'Value', type: FieldType.number, config: { displayNameFromDS }, labels, values },
    ],
  });
}

function table({ refId, series }: Answer, valueName: string): data.DataFrame {
  const rows = series.flatMap(({ labels, points }) => points.map((point) => ({ labels, ...point })));
  const names = [...new Set(series.flatMap(({ labels }) => Object.keys(labels)))].sort();
  return data.createDataFrame({
    refId,
    fields: [
      { name: 'Time', type: FieldType.time, values: rows.map(({ ms }) => ms) },
      ...names.map((name) => ({ name, type: FieldType.string, values: rows.map(({ labels }) => labels[name] ?? '') })),
      { name: valueName, type: FieldType.number, values: rows.map(({ value }) => value) },
    ],
  });
}
