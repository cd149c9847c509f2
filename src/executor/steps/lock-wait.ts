/**
 * Bounds how long DDL waits for a lock, and paces its tries. While DDL waits for a table, every later query on that table
 * waits behind it. So it waits briefly, steps aside, and tries again.
 */

import { describeBlockers } from "../../server/blockers.ts";
import type { Database } from "../../server/database.ts";
import { Errno } from "../../server/errno.ts";
import type { Session } from "../../server/session.ts";
import { pause } from "../../server/waiting.ts";
import type { Operator } from "../operator.ts";
import type { Overrides } from "./overrides.ts";

/** What a lost try costs, which decides how long a try waits. */
export type WaitPolicy =
  /** It does no work to speak of, so its first tries need not wait at all. */
  | "instant"
  /** It can be tried again, but may have done much work by the time that it waits. */
  | "brief"
  /** It cannot be tried again, so it gets all of MIGRATE_DDL_WAIT. */
  | "whole";

/** What a statement may wait for inside InnoDB: rows that it reads, or tables that foreign keys tie to its own. */
export type InnerLocks = "rows" | "tables" | "tables, unseen";

/** With the time to notice the wait and to cancel it, the application is held up for about 50 ms. */
const BRIEF_WAIT_MS = 45;
/** After this long in failed tries, the wait doubles every few seconds. */
const GROWS_AFTER_MS = 30_000;
const DOUBLES_EVERY_MS = 3000;
/** A statement that has worked for this long has something to lose. */
const WORK_AT_STAKE_MS = 250;
/** Any wait can deadlock with a transaction that has read the table and goes on to write it. */
const NO_WAIT_FOR_MS = 1500;
/** The same, once an earlier statement of a series has shown that the table is never idle. */
const NO_WAIT_IF_BUSY_MS = 100;
/** Transactions that overlap leave no gap, so a series then waits long enough for those of up to 100 ms to end. */
const OVERLAP = { afterMs: 8000, waitMs: 130 };
const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 1000;
const REMINDER_MS = 30_000;

const WAITS_FOR_LOCK = /^Waiting for .*(lock|flush)/;
/** The only sign that an ALTER may wait inside InnoDB, for the table at the other end of a foreign key. */
const IS_COMMITTING = /^committing alter table/i;
/** These hold up nobody while they wait. Our journal writes are among them, and must outwait a backup. */
const WAITS_HARMLESSLY = /^\s*(SELECT|INSERT|UPDATE|REPLACE|DELETE|COMMIT|BEGIN|START|SET(?!\s+STATEMENT))\b/i;

export class LockWait {
  private policy: WaitPolicy | undefined;
  private firstTryAt = 0;
  private backOffs = 0;
  private lastNoticeAt = 0;
  private tryStartedAt = 0;
  /** When this try was last seen at work, or else when it began. */
  private workingAt = 0;
  private waitsNotAtAll = false;
  /** This try gives up at once on a lock inside InnoDB, which would throw away the work of a long statement. */
  private skipsInnerLocks = false;
  private isKnownToBeLong = false;
  private isRestarting = false;
  private isTiedToTables: () => Promise<boolean> = async () => false;
  /** What the tries of a series have shown so far. */
  private isTableBusy = false;
  private needsLongerWaits = false;
  /** The last cancel was ours, in place of a timeout. */
  cancelled = false;

  constructor(
    private readonly database: Database,
    private readonly session: Session,
    private readonly operator: Operator,
    /** The statements all lock one table, as those of a shadow copy do, so each learns from those before it. */
    private readonly isSeries = false,
  ) {}

  /** Before the first try. Without a policy, the waits are the server's own. */
  begin(policy: WaitPolicy | undefined, isTiedToTables = async () => false): void {
    let isTied: Promise<boolean> | undefined;
    this.isTiedToTables = () => (isTied ??= isTiedToTables());
    this.isKnownToBeLong = false;
    // With no second try, a brief wait would only make the first one fail.
    this.policy = policy && this.database.settings.ddlRetryMs === 0 ? "whole" : policy;
    this.firstTryAt = Date.now();
    this.backOffs = this.lastNoticeAt = 0;
  }

  /** Begins a try, and gives the settings that bound its wait even if this process is killed. */
  startTry(innerLocks: InnerLocks = "tables"): Overrides {
    const { server, settings } = this.database;
    const { canSkipLockWait } = server.capabilities;
    this.cancelled = this.skipsInnerLocks = this.isRestarting = false;
    this.tryStartedAt = this.workingAt = Date.now();
    if (!this.policy) return {};
    const trying = this.tryStartedAt - this.firstTryAt;
    const noWaitMs = Math.min(this.isTableBusy ? NO_WAIT_IF_BUSY_MS : NO_WAIT_FOR_MS, settings.ddlRetryMs / 2);
    this.waitsNotAtAll = canSkipLockWait && this.policy === "instant" && trying < noWaitMs;
    this.isTableBusy ||= this.isSeries && !this.waitsNotAtAll;
    this.needsLongerWaits ||= this.isSeries && trying > OVERLAP.afterMs;
    const seconds = this.waitsNotAtAll ? 0 : Math.max(canSkipLockWait ? 0 : 1, Math.ceil(settings.ddlWaitMs / 1000));
    if (innerLocks === "rows") return { lock_wait_timeout: seconds };
    // MariaDB does not let such a wait be cancelled, so it is cut short by not allowing it.
    this.skipsInnerLocks =
      canSkipLockWait && innerLocks === "tables, unseen" && !this.isKnownToBeLong && this.allowedMs() < 500;
    const skips =
      this.waitsNotAtAll || this.skipsInnerLocks || (canSkipLockWait && this.isSeries && !this.needsLongerWaits);
    return { lock_wait_timeout: seconds, innodb_lock_wait_timeout: skips ? 0 : Math.max(1, seconds) };
  }

  /** Awaits the work, and cancels it if it waits too long or `isStopped` says so. */
  supervise<T>(work: Promise<T>, isStopped: () => boolean, mayCancel = () => true): Promise<T> {
    return this.session.supervise(work, async () => {
      if (isStopped()) return true;
      const overdue = mayCancel() && (await this.findOverdue());
      return mayCancel() && overdue;
    });
  }

  isTimeout(errno: number | undefined): boolean {
    return errno === Errno.LockWaitTimeout || (errno === Errno.Interrupted && this.cancelled);
  }

  /** Pauses before the next try. Once the time is up, returns why the statement cannot run instead. */
  async backOff(tables: string[], place: string, ignoresSignal = false): Promise<string | undefined> {
    const signal = ignoresSignal ? new AbortController().signal : this.operator.signal;
    if (this.isRestarting) return undefined;
    if (this.waitsNotAtAll) return void (await pause(2 + Math.random() * 10, signal));
    const lock = `the metadata lock${tables.length > 0 ? ` on ${tables.join(", ")}` : ""}`;
    const blockers = () => describeBlockers(this.database, tables, this.session.connection.id);
    const now = Date.now();
    const left = this.firstTryAt + this.database.settings.ddlRetryMs - now;
    if (left <= 0) {
      const seconds = Math.round((now - this.firstTryAt) / 1000);
      return `Lock wait timeout: could not get ${lock} in ${seconds}s of trying (MIGRATE_DDL_RETRY). ${await blockers()}`;
    }
    if (now - this.lastNoticeAt >= REMINDER_MS) {
      this.lastNoticeAt = now;
      this.operator.notice(`${place}: waiting for ${lock}; will retry. ${await blockers()}`);
    }
    // The application gets at least twice the time that it was held up.
    const heldUpMs = Math.min(now - this.workingAt, this.database.settings.ddlWaitMs);
    const backOffMs = Math.max(2 * heldUpMs, Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** this.backOffs++));
    await pause(Math.min(left, backOffMs), signal);
    return undefined;
  }

  /** The server counts its timeout in whole seconds, so a shorter wait is kept by watching. Gives the query to cancel. */
  private async findOverdue(): Promise<{ queryId: string | undefined } | false> {
    const { ddlWaitMs } = this.database.settings;
    const allowedMs = this.allowedMs();
    const serverKeepsIt = allowedMs === ddlWaitMs && ddlWaitMs > 0 && ddlWaitMs % 1000 === 0;
    if (!this.policy || this.waitsNotAtAll || serverKeepsIt) return false;
    const { state = "", query = "", queryId } = (await this.session.processState()) ?? {};
    const isWaiting = WAITS_FOR_LOCK.test(state) || (IS_COMMITTING.test(state) && (await this.mayWaitInCommit()));
    const isHarmless = WAITS_HARMLESSLY.test(query);
    if (!isWaiting || isHarmless) this.workingAt = Date.now();
    const isOverdue = isWaiting ? Date.now() - this.workingAt >= allowedMs : !isHarmless && (await this.needsRestart());
    if (isHarmless || !isOverdue) return false;
    this.cancelled = true;
    return { queryId };
  }

  /** A commit may also just be slow. A cancel that cannot name its query may then hit the next one, so it needs a reason. */
  private async mayWaitInCommit(): Promise<boolean> {
    const { waitsForChildInCommit, hasQueryIds } = this.database.server.capabilities;
    return waitsForChildInCommit && (hasQueryIds || this.isSeries || (await this.isTiedToTables()));
  }

  /** A statement that turns out to be long starts over now, with the whole wait, rather than lose its work at the end. */
  private async needsRestart(): Promise<boolean> {
    if (!this.skipsInnerLocks || this.isKnownToBeLong || !this.hasWorkAtStake()) return false;
    this.isKnownToBeLong = true;
    this.isRestarting = await this.isTiedToTables();
    return this.isRestarting;
  }

  private hasWorkAtStake(): boolean {
    return this.policy === "brief" && this.workingAt - this.tryStartedAt > WORK_AT_STAKE_MS;
  }

  private allowedMs(): number {
    const { ddlWaitMs } = this.database.settings;
    if (this.policy === "whole" || this.hasWorkAtStake()) return ddlWaitMs;
    const overtime = this.tryStartedAt - this.firstTryAt - GROWS_AFTER_MS;
    const grownMs = BRIEF_WAIT_MS * (overtime < 0 ? 1 : 2 ** (1 + overtime / DOUBLES_EVERY_MS));
    // The first try of each statement stays brief, since the transactions that were in the way may be gone.
    return Math.min(ddlWaitMs, Math.max(grownMs, this.needsLongerWaits && this.backOffs > 0 ? OVERLAP.waitMs : 0));
  }
}
