/** Shows a run's notices and progress while it goes on, and asks for approval, on a terminal or in a log. */

import type { Operator, Progress } from "../executor/operator.ts";
import type { Direction } from "../migrations/reading/directives.ts";
import { hideValues } from "../sql/secrets/values.ts";
import { progressLine } from "./progress.ts";
import { type Channel, isTerminal, type Line, oneLine } from "./terminal.ts";

const CLEAR_LINE = "\r\x1b[K";

export class ConsoleOperator implements Operator {
  private showsProgress = false;

  constructor(
    readonly signal: AbortSignal,
    /** Where a run announces its migrations: stdout, unless that is kept for JSON. */
    private readonly announcements: Channel,
    private readonly stderr: Channel,
  ) {}

  get progressIntervalMs(): number {
    return this.stderr.isTerminal ? 250 : 30_000;
  }

  notice(text: string): void {
    this.print(this.stderr, hideValues(text));
  }

  warn(text: string): void {
    this.print(this.stderr, ["yellow", "Warning: ", hideValues(text)]);
  }

  target(description: string): void {
    if (isTerminal(2)) this.notice(oneLine(description));
  }

  planned(count: number, direction: Direction, database?: string): void {
    const where = database === undefined ? "" : oneLine(` on ${database}`);
    this.print(
      this.announcements,
      `${direction === "up" ? "Running" : "Rolling back"} ${count} migration(s)${where}...`,
    );
  }

  started(name: string, direction: Direction, note?: string): void {
    this.print(
      this.announcements,
      oneLine(`  ${direction === "up" ? "Applying" : "Reverting"}: ${name}${note ? ` (${note})` : ""}`),
    );
  }

  progress(progress: Progress | undefined): void {
    if (!progress) this.clearProgress();
    else if (!this.stderr.isTerminal) this.stderr.line(progressLine(progress));
    else {
      this.stderr.write(CLEAR_LINE + progressLine(progress, this.stderr.columns));
      this.showsProgress = true;
    }
  }

  async confirm(question: string): Promise<boolean | undefined> {
    if (!isTerminal(0)) return undefined;
    this.stderr.write(question);
    const answer = await new Promise<string>((resolve) => {
      const decline = () => resolve("");
      this.signal.addEventListener("abort", decline);
      process.stdin
        .once("data", (data) => resolve(String(data)))
        .once("end", decline)
        .once("error", decline);
    });
    process.stdin.pause();
    return answer.trim().toLowerCase() === "yes";
  }

  private print(channel: Channel, line: Line): void {
    this.clearProgress();
    channel.line(line);
  }

  private clearProgress(): void {
    if (this.showsProgress) this.stderr.write(CLEAR_LINE);
    this.showsProgress = false;
  }
}
