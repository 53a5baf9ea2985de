// Each type of panel, made of Grafana's components.

import * as data from '@grafana/data';
import * as ui from '@grafana/ui';
import type { ReactElement } from 'react';
import type { Panel } from './dashboard';
import { replaceVariables, theme } from './frames';

export interface Props { panel: Panel; frames: data.DataFrame[]; range: data.TimeRange; width: number; height: number }

export const DRAWERS: Record<string, ((props: Props) => ReactElement) | undefined> = {
  timeseries: ({ panel, frames, range, ...size }) => (
    <ui.TimeSeries {...size} frames={frames} timeRange={range} timeZone="utc" legend={panel.options.legend} />
  ),

  table: ({ panel: { options }, frames, width, height }) => (
    <ui.Table data={frames[0]} width={width} height={height} cellHeight={options.cellHeight} initialSortBy={options.sortBy} />
  ),

  stat: (props) => (
    <Repeated {...props} render={({ value, width, height, count, alignmentFactors }) => (
      <ui.BigValue
        {...{ width, height, count, alignmentFactors, theme }}
        value={value.display}
        text={props.panel.options.text}
        textMode={props.panel.options.textMode}
        colorMode={props.panel.options.colorMode}
        graphMode={ui.BigValueGraphMode.None}
        justifyMode={ui.BigValueJustifyMode.Auto}
      />
    )} />
  ),

  bargauge: (props) => (
    <Repeated {...props} spacing={10} render={({ value, width, height, orientation, alignmentFactors }) => (
      <ui.BarGauge
        {...{ width, height, orientation, alignmentFactors, theme }}
        value={value.display}
        field={value.field}
        text={props.panel.options.text}
        displayMode={props.panel.options.displayMode}
        valueDisplayMode={props.panel.options.valueMode}
      />
    )} />
  ),
};

interface RepeatedProps extends Props {
  spacing?: number;
  render: (item: ui.VizRepeaterRenderValueProps<data.FieldDisplay, data.DisplayValueAlignmentFactors>) => ReactElement;
}

/** Draws each value that the panel reduces its frames to. */
function Repeated({ panel, frames, width, height, spacing = 8, render }: RepeatedProps): ReactElement {
  return (
    <ui.VizRepeater
      {...{ width, height }}
      source={frames}
      renderCounter={0}
      autoGrid
      itemSpacing={spacing}
      orientation={panel.options.orientation ?? data.VizOrientation.Auto}
      getValues={() => reduced(panel, frames)}
      getAlignmentFactors={data.getDisplayValueAlignmentFactors}
      renderValue={render}
    />
  );
}

function reduced({ fieldConfig, options: { reduceOptions } }: Panel, frames: data.DataFrame[]): data.FieldDisplay[] {
  return data.getFieldDisplayValues({ data: frames, fieldConfig, reduceOptions, replaceVariables, theme });
}

/** Whether anything is left to show after the panel's transformations and choice of fields. */
export function hasData(panel: Panel, frames: data.DataFrame[]): boolean {
  if (panel.options.reduceOptions && reduced(panel, frames).some(({ view }) => !view)) return false;
  return frames.some(({ fields }) => fields.some(({ type, values }) => type !== data.FieldType.time && values.some(Number.isFinite)));
}
