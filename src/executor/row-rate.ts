/** Measures how fast work goes, to tell the time left. What an earlier run did is not counted. */

export interface RowCount {
  done: number;
  estimated: number;
  doing?: "copy" | "compare";
}

/** The rate is that of about the last minute, so that a pause long ago does not spoil it. */
const WINDOW_MS = 60_000;
const SAMPLE_EVERY_MS = 1000;
/** Progress that has not moved for this long says nothing of the time left: the server reports none for some stages. */
const STANDSTILL_MS = 10_000;
const VERBS = { copy: "copying ", compare: "comparing " };

export class RowRate {
  private rows: RowCount | undefined;
  private samples: { at: number; done: number }[] = [];

  note(rows: RowCount | undefined, at: number): void {
    if (!rows || rows.doing !== this.rows?.doing || rows.done < (this.rows?.done ?? 0)) this.samples = [];
    this.rows = rows;
    const last = this.samples.at(-1);
    if (rows && (!last || at - last.at >= SAMPLE_EVERY_MS)) this.samples.push({ at, done: rows.done });
    while ((this.samples[1]?.at ?? at) < at - WINDOW_MS) this.samples.shift();
  }

  measure(now: number): { share: number | undefined; detail: string; leftMs: number | undefined } | undefined {
    const [first] = this.samples;
    if (!this.rows || !first) return undefined;
    const { done, estimated, doing } = this.rows;
    const perMs = now > first.at ? (done - first.done) / (now - first.at) : 0;
    const rate = perMs > 0 ? `, ${Math.ceil(perMs * 1000)}/s` : "";
    return {
      share: estimated > 0 ? Math.min(0.99, done / estimated) : undefined,
      detail: `${doing ? VERBS[doing] : ""}${done} of about ${Math.max(done, estimated)} rows${rate}`,
      leftMs: perMs > 0 && estimated > done ? (estimated - done) / perMs : undefined,
    };
  }
}

/** For work of which only the share that is done is known: a file, or an ALTER that the server reports on. */
export class Pace {
  private what = "";
  private samples: { at: number; share: number }[] = [];

  /** Undefined until the share of the same work has been seen to grow. */
  leftMs(what: string, share: number, at: number): number | undefined {
    if (what !== this.what || share < (this.samples.at(-1)?.share ?? 0)) this.samples = [];
    this.what = what;
    this.samples.push({ at, share });
    while ((this.samples[1]?.at ?? at) < at - WINDOW_MS) this.samples.shift();
    if (this.samples.some((sample) => sample.share === share && sample.at < at - STANDSTILL_MS)) return undefined;
    const [first = { at, share }] = this.samples;
    return share > first.share && share < 1 ? ((1 - share) * (at - first.at)) / (share - first.share) : undefined;
  }
}
