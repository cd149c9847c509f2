/**
 * Ends the wait for an answer that will never come. A statement may rightly take hours, so time alone decides nothing:
 * a connection is lost once no byte has come, and the server has not been seen at work on it, for the whole timeout.
 */

export interface WaitLimits {
  signal: AbortSignal;
  /** MIGRATE_NETWORK_TIMEOUT */
  timeoutMs: number;
}

/** What a second connection finds out about one that waits for an answer. */
export type Activity =
  | "working"
  | "waiting-for-lock"
  /** The server answers, but its limit on connections leaves no room to ask. */
  | "unknown"
  /** The connection is idle or gone, or the server cannot be reached. */
  | "none";

const TICK_MS = 100;
const PROBES_PER_TIMEOUT = 6;
const TIMEOUTS_WHILE_UNKNOWN = 10;
const TIMEOUT_AFTER_SIGNAL_MS = 3000;
/** A cancelled statement gets this long for its rollback. The server finishes that without us too. */
const WORK_AFTER_SIGNAL_MS = 12_000;

export class Watchdog {
  probe: () => Promise<Activity> = async () => "none";
  private keepAlive: { everyMs: number; send(): void } | undefined;
  private unanswered = 0;
  // Time is counted in ticks. A clock would run on while this process is suspended or busy, and blame the server.
  /** Since the last answer, or since the request that ended an idle time. */
  private waitedMs = 0;
  private lastSeenAtMs = 0;
  private lastProbeAtMs = 0;
  private hasSeenSignal = false;
  private isRetired = false;
  private readonly timer = setInterval(() => this.tick(), TICK_MS).unref();

  constructor(
    private readonly limits: WaitLimits,
    private readonly giveUp: (reason: string) => void,
  ) {}

  /** A request has waited so long that nothing should be queued behind it. */
  get isStalled(): boolean {
    return this.unanswered > 0 && this.waitedMs >= this.timeoutMs / PROBES_PER_TIMEOUT;
  }

  requestSent(): void {
    if (this.unanswered++ === 0) this.restart();
  }

  answerCame(): void {
    this.unanswered--;
    this.restart();
  }

  /** Part of an answer has come. */
  bytesCame(): void {
    if (!this.limits.signal.aborted) this.lastSeenAtMs = this.waitedMs;
  }

  whenIdle(everyMs: number, send: () => void): void {
    this.keepAlive = { everyMs, send };
  }

  /** The connection takes no new request. Those that it has are still watched. */
  retire(): void {
    this.isRetired = true;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private get timeoutMs(): number {
    const { signal, timeoutMs } = this.limits;
    return signal.aborted ? Math.min(timeoutMs, TIMEOUT_AFTER_SIGNAL_MS) : timeoutMs;
  }

  private restart(): void {
    this.waitedMs = this.lastSeenAtMs = this.lastProbeAtMs = 0;
  }

  private tick(): void {
    const { signal } = this.limits;
    if (signal.aborted && !this.hasSeenSignal) this.restart();
    this.hasSeenSignal = signal.aborted;
    this.waitedMs += TICK_MS;
    if (this.unanswered === 0) {
      if (this.isRetired) this.stop();
      else if (this.keepAlive && this.waitedMs >= this.keepAlive.everyMs) this.keepAlive.send();
    } else if (this.waitedMs - this.lastSeenAtMs >= this.timeoutMs) {
      this.stop();
      this.giveUp(
        signal.aborted
          ? `Stopped by ${signal.reason}, without an answer from the server`
          : `Connection lost: no answer from the server for ${this.timeoutMs / 1000}s (MIGRATE_NETWORK_TIMEOUT)`,
      );
    } else if (this.waitedMs - this.lastProbeAtMs >= this.timeoutMs / PROBES_PER_TIMEOUT) {
      // Probes may overlap, since one of them can hang too.
      this.lastProbeAtMs = this.waitedMs;
      this.probe().then((activity) => {
        if (this.isWorthWaitingFor(activity)) this.lastSeenAtMs = this.waitedMs;
      });
    }
  }

  private isWorthWaitingFor(activity: Activity): boolean {
    if (this.limits.signal.aborted) return activity === "working" && this.waitedMs < WORK_AFTER_SIGNAL_MS;
    return activity === "unknown" ? this.waitedMs < TIMEOUTS_WHILE_UNKNOWN * this.timeoutMs : activity !== "none";
  }
}
