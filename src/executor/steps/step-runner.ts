/** Tries a step until it is done or must stop, and does what the verdict on each try says. */

import { kindOf, type Runnable } from "../../migrations/reading/script.ts";
import { COMMIT, ROLLBACK, type TypedResult } from "../../server/connection.ts";
import { Errno, isConnectionLost } from "../../server/errno.ts";
import type { Ours, Session, TypedOptions } from "../../server/session.ts";
import { pause } from "../../server/waiting.ts";
import type { Result, ServerError } from "../../server/wire/raw-query.ts";
import { isMaintenance } from "../../sql/classify.ts";
import type { Checkpointer } from "../checkpointer.ts";
import type { Context } from "../context.ts";
import { isIdempotent } from "../evidence.ts";
import type { StopPlace } from "../stop.ts";
import { Stop } from "../stop.ts";
import type { Warnings } from "../warnings.ts";
import { doubtAfter } from "./doubt-after-error.ts";
import { type Frame, frameOf, intentOf } from "./frame.ts";
import { CodeIdleLimit } from "./idle-limit.ts";
import { innerLocksOf, isTiedToTables, tablesOf, waitPolicyOf } from "./lock-needs.ts";
import { LockWait } from "./lock-wait.ts";
import { overriding } from "./overrides.ts";
import { describeError, lockFailure, partsOf, sendStep } from "./packet.ts";
import { firstOf, isRepeatable, lastOf, mainOf, type Step } from "./step.ts";
import { StepTry, type Tried } from "./step-try.ts";
import { judge, type TryFacts, type Verdict } from "./verdict.ts";

/** The server's error for a statement of a code migration. */
export interface TypedError extends ServerError {
  /** Set if the statement may have left part of its work. */
  doubt?: string | undefined;
}

export class StepRunner {
  private readonly lockWait: LockWait;
  private readonly idleLimit: CodeIdleLimit;

  constructor(
    private readonly context: Context,
    private readonly session: Session,
    private readonly checkpointer: Checkpointer,
    private readonly warnings: Warnings,
  ) {
    this.lockWait = new LockWait(context.database, session, context.operator);
    this.idleLimit = new CodeIdleLimit(session);
  }

  /**
   * The step succeeds and is recorded, or this throws a `Stop` and the journal is true.
   * `texts` are what is sent for the statements. `meanwhile` runs while the server works.
   */
  async run(step: Step, texts: Buffer[], meanwhile?: () => void): Promise<Result[]> {
    const hasShortWait = this.beginWaiting(step);
    let canWrite = true;
    this.stopIfAsked(firstOf(step));
    for (let number = 1; ; number++) {
      const tried = await this.tryOnce(step, texts, canWrite, meanwhile);
      const isFinishable = step.effect === "ddl" && !step.unsafe && isIdempotent(kindOf(mainOf(step)));
      switch (judge({ ...tried, number, hasShortWait, isIdempotent: isFinishable })) {
        case "done":
          return tried.results;
        case "lost":
          throw lost(step, tried.results.length, tried.error as ServerError, tried.wasStarted);
        case "failed":
        case "in-doubt":
          throw this.failure(tried);
        case "back-off":
          await this.backOff(step, tried.doubt);
          break;
        case "retry-unrecorded":
          canWrite = false;
          break;
        case "retry":
          await pause(tried.cause === "deadlock" ? Math.random() * 50 * number : 0, this.context.operator.signal);
      }
      this.stopIfAsked(firstOf(step), tried.doubt);
    }
  }

  /** For a code migration: no journal, rows as the driver types them, and errors that the code may catch. */
  async runTyped(step: Step, text: Buffer, options: TypedOptions): Promise<TypedResult> {
    await this.idleLimit.beforeStatement(step);
    try {
      return await this.retryTyped(step, text, options);
    } finally {
      await this.allowBusyCode();
    }
  }

  /** Call whenever code gets to run. */
  allowBusyCode(): Promise<void> {
    return this.idleLimit.liftUnlessHoldingLocks(this.checkpointer.position.state.replay.lock !== undefined);
  }

  private async retryTyped(step: Step, text: Buffer, options: TypedOptions): Promise<TypedResult> {
    const { session, lockWait } = this;
    const statement = firstOf(step);
    const kind = kindOf(statement);
    const hasShortWait = this.beginWaiting(step);
    for (let number = 1; ; number++) {
      this.stopIfAsked(statement);
      const wasOpen = session.inTransaction;
      // A commit that times out rolls back, so it must not be left to a statement that is retried.
      if (wasOpen && hasShortWait && step.effect !== "opaque") await this.send([COMMIT], statement);
      const maintains = isMaintenance(kind);
      const [enter, leave] = overriding({
        ...lockWait.startTry(innerLocksOf(step)),
        ...(maintains && { lc_messages: "'en_US'" }),
      });
      await session.send(enter);
      const reply = await this.supervised(session.connection.typed({ ...options, sql: text.toString() }));
      const rows = maintains && reply.result ? (reply.result.rows as object[]).map(Object.values) : [];
      const error = reply.error ?? lockFailure({ rows }, this.wasCancelled);
      if (reply.result && !error) {
        await this.finishTyped(step, reply.result, leave);
        return reply.result;
      }
      if (!error || isConnectionLost(error)) throw lost(step, 0, error as ServerError, true);
      const { verdict, doubt } = await this.judgeTyped(step, error, { hasShortWait, number });
      if (verdict !== "back-off") throw Object.assign(error, { doubt }) satisfies TypedError;
      await this.waitForLock(step, doubt);
    }
  }

  /**
   * Under GTIDs, MySQL refuses to lock a MyISAM table together with our journal, unless the binary log is off.
   * A lock is never logged, and the first try has brought the journal up to date, so the log misses nothing.
   */
  async locking<T>(lock: Runnable, tryLock: () => Promise<T>): Promise<T> {
    const { session } = this;
    try {
      return await tryLock();
    } catch (error) {
      const errno = error instanceof Stop ? error.options.errno : (error as ServerError).errno;
      if (errno !== Errno.UnsafeForGtid || !this.checkpointer.withJournalLocked(lock)) throw error;
      // With autocommit off the lock opens a transaction, and in one the log could not be turned on again.
      if (!session.autocommit || (await session.send(["SET SESSION sql_log_bin = 0"])).error) {
        const problem =
          "under GTIDs, a table that cannot roll back can be locked with the journal only with autocommit on and the SESSION_VARIABLES_ADMIN privilege; or take LOCK TABLES out of the file";
        throw new Stop("failed", problem, lock, { errno });
      }
    }
    try {
      return await tryLock();
    } finally {
      if (!session.connection.closed) await this.send(["SET SESSION sql_log_bin = 1"], lock);
    }
  }

  /** Sends statements of ours, and throws a `Stop` if they fail. */
  async send(statements: Ours[], at: Runnable): Promise<void> {
    const { error } = await this.session.send(statements);
    if (!error) return;
    const doubt = "the journal could not be told how it ended";
    if (isConnectionLost(error)) throw new Stop("lost", describeError(error), at, { doubt });
    throw this.failure({ at, error, doubt, wasStarted: true });
  }

  /** Commits the transaction of `-- migrate:transaction` together with its record. */
  async commitAtomic(last: Runnable): Promise<void> {
    const record = this.checkpointer.write(this.checkpointer.position, last.mode, { commits: true });
    await this.send(record, last).catch((error) => {
      if (!(error instanceof Stop) || error.options.errno !== Errno.NeedsRowLogging) throw error;
      // The binary log takes no write at this transaction's isolation level, so it holds none of the file's either.
      return this.send([COMMIT, ...record], last);
    });
  }

  /** Ends the migration between two statements, with the journal up to date. */
  async stop(stop: Stop, at: Runnable): Promise<Stop> {
    await this.session.send(this.session.inTransaction ? [ROLLBACK] : this.checkpointer.catchUp(at.mode));
    return stop;
  }

  /** `doubt` is set if an earlier try may have left part of the statement's work. */
  stopIfAsked(next: StopPlace, doubt?: string): void {
    const { operator, isLockLost } = this.context;
    if (operator.signal.aborted)
      throw new Stop("interrupted", `stopped by ${operator.signal.reason}`, next, { isRefusal: true, doubt });
    if (isLockLost?.())
      throw new Stop("lost", "the run lock was lost, so this statement was not started", next, { doubt });
  }

  /** Reads the warnings before it sends `leave`, which puts the settings back and could clear them. */
  private async finishTyped(step: Step, result: TypedResult, leave: Ours[]): Promise<void> {
    const { session, checkpointer } = this;
    const warnings = (result.rows as { warningStatus?: number }).warningStatus ?? 0;
    const shown = warnings > 0 ? (await session.connection.send(["SHOW WARNINGS LIMIT 10"])).results[0] : undefined;
    await session.send(leave);
    this.warnings.report(firstOf(step), { warnings, columns: [], rows: [] }, shown);
    checkpointer.advance({ ...checkpointer.position, state: checkpointer.after(step).state }, false);
  }

  /** The verdict on a statement of a code migration that the server answered with an error. */
  private async judgeTyped(
    step: Step,
    error: ServerError,
    tries: Pick<TryFacts, "hasShortWait" | "number">,
  ): Promise<{ verdict: Verdict; doubt: string | undefined }> {
    const statement = firstOf(step);
    const isPartial = (await this.session.recover()).includes(Errno.IncompleteRollback);
    const doubt = isPartial ? "it was not wholly rolled back" : await doubtAfter(this.context, step, statement, error);
    this.stopIfAsked(statement, doubt);
    const verdict = judge({
      ...tries,
      cause: this.lockWait.isTimeout(error.errno) ? "lock-timeout" : "error",
      wasStarted: true,
      left: doubt ? "unknown" : "nothing",
      isSameStart: isRepeatable(step),
      isIdempotent: step.effect === "ddl" && !isPartial && isIdempotent(kindOf(statement)),
    });
    return { verdict, doubt };
  }

  private async tryOnce(step: Step, texts: Buffer[], canWrite: boolean, meanwhile?: () => void): Promise<Tried> {
    const { context, session, checkpointer } = this;
    const frame = this.frame(step, texts, canWrite);
    const stepTry = new StepTry(context, session, checkpointer, step, frame);
    const sent = sendStep(session, step, frame, texts, this.warnings, () => this.wasCancelled);
    if (meanwhile) session.connection.flushed().then(meanwhile);
    return stepTry.conclude(await this.supervised(sent), this.lockWait.cancelled);
  }

  private frame(step: Step, texts: Buffer[], canWrite: boolean): Frame {
    const { checkpointer, session, context } = this;
    const { database } = context;
    const framing = { session, checkpointer, database, canWrite, lockWait: this.lockWait.startTry(innerLocksOf(step)) };
    const frame = frameOf(step, framing);
    if (
      step.effect !== "ddl" ||
      step.definitionsBefore?.digest ||
      session.fitsOnePacket(partsOf(step, frame, texts).parts)
    )
      return frame;
    return frameOf(step, { ...framing, opaque: "it could not share a packet with its journal write" });
  }

  /** Returns whether we limit the step's lock waits. */
  private beginWaiting(step: Step): boolean {
    const { state } = this.checkpointer.position;
    const policy = waitPolicyOf(step, state);
    this.lockWait.begin(policy, () => isTiedToTables(step, this.context.database, state.database));
    return policy !== undefined;
  }

  private get wasCancelled(): boolean {
    return this.context.operator.signal.aborted || this.lockWait.cancelled;
  }

  private supervised<T>(work: Promise<T>): Promise<T> {
    return this.lockWait.supervise(work, () => this.context.operator.signal.aborted);
  }

  private failure(tried: Pick<Tried, "at" | "error" | "doubt" | "wasStarted" | "outlivesRollback">): Stop {
    const { signal } = this.context.operator;
    const error = tried.error as ServerError;
    const options = { doubt: tried.doubt, rollbackWasIncomplete: tried.outlivesRollback ?? false };
    if (signal.aborted)
      return new Stop("interrupted", `cancelled by ${signal.reason}`, tried.at, { ...options, isRefusal: true });
    const prefix = tried.wasStarted ? "" : "could not write to the journal: ";
    // A locked table keeps the isolation level that it was locked at, and the journal is locked with the file's tables.
    const isLockedOut =
      !tried.wasStarted && error.errno === Errno.NeedsRowLogging && this.checkpointer.position.state.locked.length > 0;
    const hint = isLockedOut
      ? " Under LOCK TABLES, it takes REPEATABLE READ or a binlog_format other than STATEMENT."
      : "";
    return new Stop("failed", prefix + describeError(error) + hint, tried.at, { ...options, errno: error.errno });
  }

  private async backOff(step: Step, doubt: string | undefined): Promise<void> {
    const { checkpointer, session } = this;
    const intent = intentOf(step, checkpointer.position.state.database);
    const wouldBeInDoubt = intent.opaque || !(intent.witness || intent.creates || intent.isIdempotent);
    // It did not run, so its intent is taken back. Otherwise a kill during the pause would leave it in doubt.
    if (step.effect === "ddl" && wouldBeInDoubt && !doubt && !session.inTransaction) {
      await session.send(checkpointer.writeNow(checkpointer.position, firstOf(step).mode));
      checkpointer.declared = undefined;
    }
    await this.waitForLock(step, doubt);
  }

  private async waitForLock(step: Step, doubt: string | undefined): Promise<void> {
    const main = mainOf(step);
    const problem = await this.lockWait.backOff(tablesOf(step), `${this.context.file}:${main.line}`);
    if (problem) throw new Stop("failed", problem, main, { isRefusal: true, errno: Errno.LockWaitTimeout, doubt });
  }
}

/** The stop for a lost connection. The doubt counts only if the journal turns out to hold the intent. */
function lost(step: Step, succeeded: number, error: ServerError, mayHaveRun: boolean): Stop {
  const isAtomicWithJournal = !step.unsafe && step.effect !== "ddl" && step.effect !== "opaque";
  const at = isAtomicWithJournal ? (step.statements[succeeded] ?? lastOf(step)) : mainOf(step);
  // Without an answer, even the statements before it cannot be told to have failed.
  const doubt = mayHaveRun || error.fatal ? "the connection was lost while it ran" : undefined;
  return new Stop("lost", describeError(error), at, { doubt });
}
