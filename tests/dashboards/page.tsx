// What runs in Chromium: lays a dashboard's panels out on Grafana's grid.

import { dateTime, ThemeContext } from '@grafana/data';
import { GlobalStyles, PanelChrome } from '@grafana/ui';
import type { ReactElement } from 'react';
import { flushSync } from 'react-dom';
import { createRoot } from 'react-dom/client';
import 'uplot/dist/uPlot.min.css';
import type { View } from './dashboard';
import { framesOf, theme } from './frames';
import { DRAWERS, hasData } from './panels';

export interface Outcome { title: string; state: 'drawn' | 'empty' | 'no component' }

declare global {
  interface Window { draw: (view: View) => Promise<Outcome[]> }
}

const [COLUMNS, ROW_PX, GAP_PX, HEADING_PX] = [24, 38, 8, 44];

window.draw = async ({ title, period, panels }) => {
  const [from, to] = [dateTime(period.start * 1000), dateTime(period.end * 1000)];
  const range = { from, to, raw: { from, to } };
  const columnPx = (window.innerWidth - GAP_PX) / COLUMNS;
  const outcomes: Outcome[] = [];
  const boxes: ReactElement[] = [];
  for (const panel of panels) {
    const { x, y, w, h } = panel.gridPos;
    const size = { width: Math.floor(w * columnPx - GAP_PX), height: h * ROW_PX - GAP_PX };
    let content = <h5 style={{ marginTop: GAP_PX }}>{panel.title}</h5>;
    if (panel.type !== 'row') {
      const [Drawer, frames] = [DRAWERS[panel.type], await framesOf(panel)];
      const state = !hasData(panel, frames) ? 'empty' : Drawer ? 'drawn' : 'no component';
      outcomes.push({ title: panel.title, state });
      content = (
        <PanelChrome {...size} title={panel.title} padding={['stat', 'table'].includes(panel.type) ? 'none' : 'md'}>
          {(width: number, height: number) =>
            Drawer && state === 'drawn' ? <Drawer {...{ panel, frames, range, width, height }} /> : `Not drawn: ${state}`}
        </PanelChrome>
      );
    }
    const place = { left: GAP_PX + x * columnPx, top: HEADING_PX + y * ROW_PX };
    boxes.push(<div key={panel.id} style={{ position: 'absolute', ...place, ...size }}>{content}</div>);
  }
  const rows = Math.max(...panels.map(({ gridPos }) => gridPos.y + gridPos.h));
  flushSync(() => createRoot(document.querySelector('main')!).render(
    <ThemeContext.Provider value={theme}>
      <GlobalStyles />
      <h4 style={{ padding: GAP_PX, margin: 0, height: HEADING_PX + rows * ROW_PX }}>{title}</h4>
      {boxes}
    </ThemeContext.Provider>,
  ));
  return outcomes;
};
