// Prometheus's query API.

export type Labels = Record<string, string>;
export interface Series { labels: Labels; points: { ms: number; value: number }[] }
/** In seconds since 1970. */
export interface Period { start: number; end: number }

type Sample = [seconds: number, value: string];
interface Result { metric: Labels; value?: Sample; values?: Sample[] }

export const STEP_SECONDS = 1;

export class Prometheus {
  constructor(private readonly url: string) {}

  async instant(query: string, time: number): Promise<Series[]> {
    return this.series('query', { query, time: `${time}` });
  }

  async range(query: string, { start, end }: Period): Promise<Series[]> {
    return this.series('query_range', { query, start: `${start}`, end: `${end}`, step: `${STEP_SECONDS}` });
  }

  async labelValues(label: string, selector: string): Promise<string[]> {
    return this.ask(`label/${label}/values`, { 'match[]': selector });
  }

  private async series(route: string, parameters: Labels): Promise<Series[]> {
    const { result } = await this.ask<{ result: Result[] }>(route, parameters);
    return result.map(({ metric, value, values }) => ({
      labels: metric,
      points: (values ?? [value!]).map(([seconds, text]) => ({ ms: seconds * 1000, value: Number(text) })),
    }));
  }

  private async ask<Data>(route: string, parameters: Labels): Promise<Data> {
    const response = await fetch(`${this.url}/api/v1/${route}?${new URLSearchParams(parameters)}`);
    if (!response.ok) throw new Error(`${JSON.stringify(parameters)}: ${await response.text()}`);
    return (await response.json()).data;
  }
}
