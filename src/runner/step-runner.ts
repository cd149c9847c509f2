import type { Runnable } from "../checks/interceptor.ts";
import { COMMIT, ROLLBACK, type TypedResult } from "../database/connection.ts";
import { Errno, isConnectionLost } from "../database/errno.ts";
import type { Session, TypedOptions } from "../database/session.ts";
import { pause } from "../database/waiting.ts";
import type { Result, ServerError } from "../database/wire.ts";
import { Trait } from "../sql/statement.ts";
import {
  describeError,
  type Exchange,
  exchange,
  leftTransactionOpen,
  partsOf,
  reportsLockTimeout,
} from "./exchange.ts";
import type { Execution } from "./execution.ts";
import { LockWait } from "./lock-wait.ts";
import { CLOSE, type Frame, intentOf, type Recorder } from "./recorder.ts";
import { kindOf } from "./session-state.ts";
import { failedBeforeWork, firstOf, lastOf, mainOf, opacityOf, type Step } from "./step.ts";
import { Stop } from "./stop.ts";
import type { Warnings } from "./warnings.ts";

const DEADLOCK_TRIES = 5;

/** Runs one step to its end: it succeeds and is recorded, or it throws a `Stop` and the journal is true. */
export class StepRunner {
  private readonly lockWait: LockWait;
  private rollbackWasIncomplete = false;

  constructor(
    private readonly execution: Execution,
    private readonly session: Session,
    private readonly recorder: Recorder,
    private readonly warnings: Warnings,
  ) {
    this.lockWait = new LockWait(execution.database, session, execution.operator);
  }

  /** `texts` are what is sent for the statements. `meanwhile` runs while the server works. */
  async run(step: Step, texts: Buffer[], meanwhile?: () => void): Promise<Result[]> {
    const { session, recorder, lockWait } = this;
    lockWait.startStep();
    const short = lockWait.governs(step, recorder.position.state);
    let canWrite = true;
    for (let tries = 1; ; tries++) {
      this.stopIfAsked(firstOf(step));
      const wasOpen = session.inTransaction;
      const frame = this.frame(step, texts, canWrite);
      const timeoutSwitch = lockWait.switchSql(short);
      frame.before.unshift(...timeoutSwitch);
      lockWait.switched(short);
      const sent = exchange(session, step, frame, texts, this.warnings);
      if (meanwhile) session.connection.flushed().then(meanwhile);
      const outcome = await this.supervised(sent);
      const { error, failedAt, results } = outcome;
      if (outcome.prepared < timeoutSwitch.length) lockWait.switched(!short);
      if (error) await session.refreshStatus();
      if (error && session.connection.closed) throw lost(step, results.length, error, failedAt !== "before");

      const isMended =
        failedAt !== "statement" && error?.errno === Errno.IllegalTypes && (await recorder.excludeUnreadable());
      if (isMended && failedAt === "before") continue;
      if (!error || (failedAt === "after" && (await this.finishFrame(step, frame, error, isMended)))) {
        // The journal already counts it as done, which is harmless for a statement that changes no data.
        if (short && reportsLockTimeout(results, lockWait.cancelled || this.execution.operator.signal.aborted)) {
          await this.backOff(step);
          continue;
        }
        await this.succeed(step, frame, results, !error);
        return results;
      }
      const isRolledBack = frame.wrapped && (await this.unwrap(step, outcome));
      const mayRepeat = !step.joined && !(firstOf(step).traits & Trait.AssignsVariable);
      if (failedAt === "before") {
        if (!wasOpen && session.inTransaction) await this.rollBack();
        if (canWrite && isReadOnly(error, step)) canWrite = false;
        else if (this.isLockTimeout(error)) await this.backOff(step);
        else throw this.failure(firstOf(step), error, "could not write to the journal: ");
      } else if (isRolledBack && error.errno === Errno.Deadlock && mayRepeat && tries < DEADLOCK_TRIES) {
        await pause(Math.random() * 50 * tries, this.execution.operator.signal);
      } else if (short && hadNoEffect(step, results) && this.isLockTimeout(error)) await this.backOff(step);
      else throw await this.fail(step, outcome, error, wasOpen);
    }
  }

  /** For a code migration: no journal, rows as the driver types them, and errors that the code may catch. */
  async runTyped(step: Step, text: Buffer, options: TypedOptions): Promise<TypedResult> {
    const { session, lockWait } = this;
    const statement = firstOf(step);
    lockWait.startStep();
    const short = lockWait.governs(step, this.recorder.position.state);
    for (;;) {
      this.stopIfAsked(statement);
      await session.send(lockWait.switchSql(short).map((sql) => ({ sql })));
      lockWait.switched(short);
      const { result, error } = await this.supervised(session.connection.typed({ ...options, sql: text.toString() }));
      if (result) {
        const warnings = (result.rows as { warningStatus?: number }).warningStatus ?? 0;
        const shown = warnings > 0 ? (await session.connection.send(["SHOW WARNINGS LIMIT 10"])).results[0] : undefined;
        this.warnings.report(statement, { warnings, columns: [], rows: [] }, shown);
        this.recorder.advance({ ...this.recorder.position, state: this.recorder.after(step).state }, false);
        return result;
      }
      if (isConnectionLost(error)) throw lost(step, 0, error as ServerError, true);
      this.stopIfAsked(statement);
      await session.refreshStatus();
      if (!short || step.effect === "opaque" || !this.isLockTimeout(error as ServerError)) throw error;
      await this.backOff(step);
    }
  }

  /** Sends statements of ours, and throws a `Stop` if they fail. */
  async send(statements: string[], at: Runnable): Promise<void> {
    const { error } = await this.session.send(statements.map((sql) => ({ sql })));
    const options = { doubt: "the journal could not be told how it ended" };
    if (error)
      throw isConnectionLost(error)
        ? new Stop("lost", describeError(error), at, options)
        : this.failure(at, error, "", options);
  }

  /** Ends the migration between two statements, with the journal up to date. */
  async stop(stop: Stop, at: Runnable): Promise<Stop> {
    if (this.session.inTransaction) await this.rollBack();
    else await this.session.send(this.recorder.catchUp(at.mode).map((sql) => ({ sql })));
    return stop;
  }

  stopIfAsked(next: Runnable): void {
    const { operator, isLockLost } = this.execution;
    if (operator.signal.aborted)
      throw new Stop("interrupted", `stopped by ${operator.signal.reason}`, next, { isRefusal: true });
    if (isLockLost?.()) throw new Stop("lost", "the run lock was lost, so this statement was not started", next);
  }

  private frame(step: Step, texts: Buffer[], canWrite: boolean): Frame {
    const { recorder, session } = this;
    const frame = recorder.frame(step, canWrite);
    if (step.effect === "lock") {
      const [enter, leave] = recorder.utf8Switch(firstOf(step).mode);
      return { ...frame, before: [...frame.before, ...enter], after: leave };
    }
    if (step.effect !== "ddl" || step.witness?.digest || session.fitsOnePacket(partsOf(step, frame, texts).parts))
      return frame;
    const intent = { ...intentOf(step), opaque: "it could not share a packet with its journal write" };
    return { ...frame, before: recorder.writeNow(recorder.position, firstOf(step).mode, intent) };
  }

  private supervised<T>(work: Promise<T>): Promise<T> {
    return this.session.supervise(work, () => this.execution.operator.signal.aborted || this.lockWait.isOverdue());
  }

  private async succeed(step: Step, frame: Frame, results: Result[], isClean: boolean): Promise<void> {
    const { session, recorder } = this;
    // Under autocommit=0, the write after a CALL opens a transaction that is not the file's.
    const isOursOpen = frame.saves && !frame.wrapped && session.inTransaction && !leftTransactionOpen(results.at(-1));
    if (isOursOpen) await this.send([COMMIT], mainOf(step));
    if (!isClean) step.finale = undefined;
    recorder.advance(recorder.after(step), frame.saves && isClean && !session.inTransaction);
  }

  /** After the statements succeeded and one of ours failed. Says whether the step can count as done. */
  private async finishFrame(step: Step, frame: Frame, error: ServerError, isMended: boolean): Promise<boolean> {
    const last = lastOf(step);
    if (frame.wrapped && isMended) {
      await this.send(
        [...this.recorder.write(this.recorder.after(step), last.mode, undefined, true), COMMIT, CLOSE],
        last,
      );
    } else if (frame.wrapped) {
      if (step.effect !== "query" || !isReadOnly(error, step)) return false;
      await this.send([COMMIT, CLOSE], last);
    } else if (frame.saves && frame.after.length > 0) {
      const rewrite = [
        ...(step.finale ? [ROLLBACK] : []),
        ...this.recorder.write(this.recorder.after(step), last.mode),
      ];
      const { error: again } = await this.session.send(rewrite.map((sql) => ({ sql })));
      const doubt = "it ran, but the journal could not be told";
      if (again)
        throw new Stop("failed", `could not write to the journal: ${describeError(again)}`, mainOf(step), { doubt });
    }
    return true;
  }

  /** Ends our transaction. As with the client, the statements before a failing one stay. Says whether all was undone. */
  private async unwrap(step: Step, { failedAt, results }: Exchange): Promise<boolean> {
    const succeeded = failedAt === "statement" ? step.statements.slice(0, results.length) : [];
    const last = succeeded.at(-1);
    if (last && this.session.inTransaction && succeeded.some(({ kind }) => kind.effect === "write")) {
      const position = this.recorder.after(step, succeeded.length);
      await this.send(
        [...this.recorder.write(position, last.mode, undefined, true), COMMIT, CLOSE],
        step.statements[results.length] ?? last,
      );
      this.recorder.advance(position, true);
      return false;
    }
    await this.rollBack();
    await this.send([CLOSE], firstOf(step));
    return !this.rollbackWasIncomplete;
  }

  private async rollBack(): Promise<void> {
    const { results } = await this.session.send([{ sql: ROLLBACK }, { sql: "SHOW WARNINGS" }]);
    const isIncomplete =
      results[0]?.warnings && results[1]?.rows.some(([, code]) => Number(code) === Errno.IncompleteRollback);
    // The server says the same of temporary tables, which go with the connection.
    if (isIncomplete && this.recorder.position.state.temporary.length === 0) this.rollbackWasIncomplete = true;
  }

  private async fail(step: Step, { failedAt, results }: Exchange, error: ServerError, wasOpen: boolean): Promise<Stop> {
    const { session, recorder } = this;
    const statement = failedAt === "statement" ? (step.statements[results.length] as Runnable) : firstOf(step);
    const doubt = failedBeforeWork(statement, error) ? undefined : opacityOf(statement, step.unsafe);
    const ranWithoutTransaction = step.joined && results.length > 0 && (step.effect === "opaque" || step.unsafe);
    if (session.inTransaction) await this.rollBack();
    else if (ranWithoutTransaction && !leftTransactionOpen(results.at(-1))) {
      const intent = doubt ? { statement: statement.number, line: statement.line, opaque: doubt } : undefined;
      await this.send(recorder.writeNow(recorder.after(step, results.length), statement.mode, intent), statement);
    } else if (!wasOpen && !doubt && !step.joined)
      await session.send(recorder.catchUp(statement.mode).map((sql) => ({ sql })));
    const { rollbackWasIncomplete } = this;
    return this.failure(statement, error, "", {
      doubt: doubt ?? (rollbackWasIncomplete ? "the server could not roll all of it back" : undefined),
      rollbackWasIncomplete,
    });
  }

  private failure(at: Runnable, error: ServerError, prefix = "", options: Stop["options"] = {}): Stop {
    const { signal } = this.execution.operator;
    if (signal.aborted)
      return new Stop("interrupted", `cancelled by ${signal.reason}`, at, { ...options, isRefusal: true });
    return new Stop("failed", prefix + describeError(error), at, { ...options, errno: error.errno });
  }

  private isLockTimeout({ errno }: ServerError): boolean {
    return errno === Errno.LockWaitTimeout || (errno === Errno.Interrupted && this.lockWait.cancelled);
  }

  private async backOff(step: Step): Promise<void> {
    const main = mainOf(step);
    const problem = await this.lockWait.backOff(step, `${this.execution.file}:${main.line}`);
    if (problem) throw new Stop("failed", problem, main, { isRefusal: true, errno: Errno.LockWaitTimeout });
  }
}

function lost(step: Step, succeeded: number, error: ServerError, mayHaveRun: boolean): Stop {
  const isAtomicWithJournal = !step.unsafe && step.effect !== "ddl" && step.effect !== "opaque";
  const at = isAtomicWithJournal ? (step.statements[succeeded] ?? lastOf(step)) : mainOf(step);
  // Without an answer, even the statements before it cannot be told to have failed.
  const doubt = mayHaveRun || error.fatal ? "the connection was lost while it ran" : undefined;
  return new Stop("lost", describeError(error), at, { doubt });
}

/** Of a step that timed out. DDL counts as opaque when a statement that reads its result is joined to it. */
function hadNoEffect(step: Step, results: Result[]): boolean {
  return step.effect !== "opaque" || (results.length === 0 && kindOf(firstOf(step)).effect === "ddl");
}

function isReadOnly({ errno }: ServerError, { effect }: Step): boolean {
  if (errno === Errno.TableNotLocked) return effect !== "write" && effect !== "ddl" && effect !== "opaque";
  return errno === Errno.ReadOnlyTransaction || errno === Errno.ConflictingReadLock;
}
