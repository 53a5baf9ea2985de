// Has Chromium draw each dashboard, into a PNG in the working folder.

import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import puppeteer from 'puppeteer-core';
import { open } from './dashboard';
import type { Period, Prometheus } from './prometheus';

/** Returns what is wrong, in words. */
export async function drawAll(folder: string, prometheus: Prometheus, period: Period): Promise<string[]> {
  await build({
    entryPoints: ['page.tsx'],
    outfile: 'bundle.js',
    bundle: true,
    define: { 'process.env.NODE_ENV': '"production"', global: 'window' },
    // Grafana's packages are bundled from their CommonJS builds.
    alias: { '@grafana/data': require.resolve('@grafana/data'), '@grafana/ui': require.resolve('@grafana/ui') },
    // No panel has a code editor.
    external: ['monaco-editor'],
    logLevel: 'error',
  });
  fs.writeFileSync('page.html', '<!doctype html><meta charset="utf-8"><link rel="stylesheet" href="bundle.css"><main></main><script src="bundle.js"></script>');
  const browser = await puppeteer.launch({
    executablePath: '/usr/bin/chromium',
    pipe: true,
    // The page is a file, so no name need resolve. Chromium has no sandbox for root.
    args: ['--host-resolver-rules=MAP * ~NOTFOUND', ...(process.getuid?.() === 0 ? ['--no-sandbox'] : [])],
    defaultViewport: { width: 1440, height: 600 },
  });
  const faults: string[] = [];
  for (const file of fs.readdirSync(folder)) {
    const view = await open(JSON.parse(fs.readFileSync(path.join(folder, file), 'utf8')), prometheus, period);
    const page = await browser.newPage();
    page.on('pageerror', (error) => faults.push(`${file}: ${error.message}`));
    await page.goto(`file://${path.resolve('page.html')}`);
    const outcomes = await page.evaluate((view) => window.draw(view), view);
    await page.setViewport({ width: 1440, height: await page.$eval('main', (main) => main.offsetHeight) });
    // Graphs come last, once their legends have been measured.
    const drawn = outcomes.filter(({ state }) => state === 'drawn').map(({ title }) => title);
    const graphs = view.panels.filter(({ type, title }) => type === 'timeseries' && drawn.includes(title));
    await page.waitForFunction((count) => document.querySelectorAll('.uplot canvas').length === count, {}, graphs.length);
    const picture = path.resolve(file.replace(/json$/, 'png'));
    fs.writeFileSync(picture, await page.screenshot());
    console.log(`${picture}: drew ${drawn.length} of ${outcomes.length} panels`);
    for (const { title, state } of outcomes) {
      if (state === 'empty') faults.push(`${file}: "${title}" has no data`);
      if (state === 'no component') console.log(`  "${title}" has data, but Grafana's libraries cannot draw it`);
    }
  }
  await browser.close();
  return faults;
}
