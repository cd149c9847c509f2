/**
 * Cleans up after one try at a step. After an error it ends our transaction, puts the connection's state back and
 * finds out what stayed in the database. It only reports those facts: verdict.ts decides what follows.
 */

import { kindOf, type Runnable } from "../../migrations/reading/script.ts";
import { COMMIT, ROLLBACK } from "../../server/connection.ts";
import { Errno } from "../../server/errno.ts";
import type { Ours, Session } from "../../server/session.ts";
import type { Result, ServerError } from "../../server/wire/raw-query.ts";
import type { Checkpointer } from "../checkpointer.ts";
import type { Context } from "../context.ts";
import { Stop } from "../stop.ts";
import { doubtAfter } from "./doubt-after-error.ts";
import { CLOSE, type Frame, mayChangeInsertId, RESTORE_ID, RESTORE_ID_IN_GROUP } from "./frame.ts";
import { type Answer, describeError, leftTransactionOpen } from "./packet.ts";
import { firstOf, isRepeatable, keepsTransaction, lastOf, mainOf, mayAssign, type Step } from "./step.ts";
import type { Cause, TryFacts } from "./verdict.ts";

export interface Tried extends Pick<TryFacts, "cause" | "wasStarted" | "left" | "isSameStart"> {
  results: Result[];
  error?: ServerError | undefined;
  /** The statement that a report names. */
  at: Runnable;
  /** Why `left` is unknown. */
  doubt?: string | undefined;
  /** The doubt holds even if the journal has no intent for the statement. */
  outlivesRollback?: boolean;
}

const INCOMPLETE_ROLLBACK = "the server could not roll all of it back";

export class StepTry {
  /** Whether a transaction was open before the step was sent. */
  private readonly wasOpen: boolean;
  private isRollbackIncomplete = false;

  /** Must be made before the step is sent, as it notes the state of the session. */
  constructor(
    private readonly context: Context,
    private readonly session: Session,
    private readonly checkpointer: Checkpointer,
    private readonly step: Step,
    private readonly frame: Frame,
  ) {
    this.wasOpen = session.inTransaction;
  }

  /** `wasOurCancel` says that we cancelled the statement for waiting too long, which counts as a lock timeout. */
  async conclude(answer: Answer, wasOurCancel: boolean): Promise<Tried> {
    const { results, error, failedAt, warnings } = answer;
    const { step, session } = this;
    const at = (failedAt === "statement" && step.statements[results.length]) || firstOf(step);
    const tried: Tried = { results, error, at, wasStarted: failedAt !== "before", left: "nothing", isSameStart: true };
    this.isRollbackIncomplete = warnings.includes(Errno.IncompleteRollback);
    if (answer.missedWarnings) return this.afterMissedWarnings(tried);
    if (!error) return this.succeed(tried, true);
    if (session.connection.closed) return { ...tried, cause: "connection-lost" };
    tried.cause = await this.causeOf(error, failedAt, wasOurCancel);
    if (failedAt === "before") return this.afterFailedPreparation(tried);
    if (this.frame.savesBefore && !this.wasOpen) this.checkpointer.markSaved();
    return failedAt === "after" ? this.afterFailedCheckpoint(tried) : this.afterFailedStatement(tried, error);
  }

  private async causeOf({ errno }: ServerError, failedAt: Answer["failedAt"], wasOurCancel: boolean): Promise<Cause> {
    if (errno === Errno.LockWaitTimeout || (errno === Errno.Interrupted && wasOurCancel)) return "lock-timeout";
    if (errno === Errno.Deadlock) return "deadlock";
    if (failedAt === "statement") return "error";
    if (errno === Errno.IllegalTypes && (await this.checkpointer.excludeUnreadable())) return "mended";
    const changesNothing = !mayChangeDatabase(this.step.effect);
    // Where the binary log refuses our write to InnoDB, it has refused any of the file's in this transaction.
    if (errno === Errno.NeedsRowLogging) {
      const staysUncommitted = this.frame.wrapped || (this.wasOpen && keepsTransaction(this.step));
      return changesNothing || staysUncommitted ? "read-only" : "error";
    }
    const isReadOnly = errno === Errno.ReadOnlyTransaction || errno === Errno.ConflictingReadLock;
    return isReadOnly || (errno === Errno.TableNotLocked && changesNothing) ? "read-only" : "error";
  }

  /** Moves the position past the step. `isRecorded` is false if the write in its frame did not go through. */
  private async succeed(tried: Tried, isRecorded: boolean): Promise<Tried> {
    const { session, checkpointer, step, frame } = this;
    // Under autocommit=0, the write after a CALL opens a transaction that is not the file's.
    const isOursOpen =
      frame.saves && !frame.wrapped && session.inTransaction && !leftTransactionOpen(tried.results.at(-1));
    if (isOursOpen) await this.send(checkpointer.bookkeeping([COMMIT], lastOf(step).mode));
    if (!isRecorded) step.closingSql = undefined;
    checkpointer.advance(checkpointer.after(step), frame.saves && isRecorded && !session.inTransaction);
    // The transaction has committed, expectedly or not, so its statements must not run again.
    const hasCommitted = this.wasOpen && !session.inTransaction && step.effect !== "rollback";
    if (hasCommitted) await session.send(checkpointer.catchUp(lastOf(step).mode));
    return { ...tried, cause: undefined };
  }

  /** Takes the whole series back, as if it had not been started, so that the next try can read its warnings. */
  private async afterMissedWarnings(tried: Tried): Promise<Tried> {
    this.step.expectsNoWarnings = false;
    await this.rollBack();
    await this.send([CLOSE]);
    if (!this.isRollbackIncomplete) return { ...tried, cause: "mended", wasStarted: false };
    const error = tried.error ?? new Error("the inserts from here on gave a warning, and were rolled back to read it");
    return this.withRollbackCheck({ ...tried, error, cause: "error" });
  }

  /** One of our statements failed before the file's were reached, so none of those has run. */
  private async afterFailedPreparation(tried: Tried): Promise<Tried> {
    const { session, step, wasOpen } = this;
    if (!wasOpen && session.inTransaction) await this.rollBack();
    if (this.frame.wrapped) await this.send([CLOSE]);
    if (wasOpen && tried.error?.errno === Errno.NeedsRowLogging && step.effect === "ddl") {
      // The statement would commit anyway, and outside the transaction we choose the isolation level.
      await this.send([COMMIT]);
      return { ...tried, cause: "mended" };
    }
    return { ...tried, isSameStart: session.inTransaction === wasOpen };
  }

  /** The statements succeeded, and one of ours after them failed. */
  private async afterFailedCheckpoint(tried: Tried): Promise<Tried> {
    const { session, checkpointer, step, frame } = this;
    const { mode } = lastOf(step);
    if (frame.wrapped && tried.cause === "read-only") {
      await this.send([COMMIT, CLOSE]);
      return this.succeed(tried, false);
    }
    if (frame.wrapped) {
      // A cancel can land after the COMMIT, so only the journal tells whether it went through.
      const after = checkpointer.after(step);
      if (tried.cause === "mended") await this.send(checkpointer.write(after, mode, { wrapped: true, commits: true }));
      else await this.rollBack();
      await this.send([CLOSE]);
      if (await checkpointer.holds(after, mode)) return this.succeed(tried, true);
      await this.send([RESTORE_ID]);
      return this.withRollbackCheck({ ...tried, isSameStart: !step.joined && isRepeatable(step) });
    }
    if (this.wasOpen && !session.inTransaction && !frame.saves && tried.cause === "deadlock")
      return { ...tried, isSameStart: false };
    if (!frame.saves || step.effect === "commit") return this.succeed(tried, false);
    if (step.closingSql) await this.rollBack();
    const { error } = await session.send(checkpointer.write(checkpointer.after(step), mode));
    if (!error) return this.succeed(tried, false);
    const doubt = "it ran, but the journal could not be told";
    return { ...tried, error, cause: "error", at: mainOf(step), left: "unknown", doubt };
  }

  /** One of the file's statements failed. As with the client, what the statements before it committed must stay. */
  private async afterFailedStatement(tried: Tried, error: ServerError): Promise<Tried> {
    const { session, step, frame } = this;
    const { results, at } = tried;
    const doubt = await doubtAfter(this.context, step, at, error);
    const failed: Tried = { ...tried, doubt, left: doubt ? "unknown" : "nothing" };
    const hasEarlierWork = step.statements
      .slice(0, results.length)
      .some((statement) => mayChangeDatabase(kindOf(statement).effect) || step.unsafe);
    const isStillOpen = session.inTransaction;
    if (frame.wrapped && hasEarlierWork && isStillOpen) return this.commitEarlierWork(failed);

    if (frame.wrapped || isStillOpen) await this.rollBack();
    if (frame.wrapped) await this.send([CLOSE, RESTORE_ID]);
    const isEarlierWorkCommitted =
      !frame.wrapped && hasEarlierWork && !isStillOpen && !leftTransactionOpen(results.at(-1));
    return isEarlierWorkCommitted ? this.recordEarlierWork(failed) : this.afterNothingKept(failed, isStillOpen);
  }

  /** Our transaction holds statements that the client would have committed one by one. They commit with a checkpoint. */
  private async commitEarlierWork(failed: Tried): Promise<Tried> {
    const { checkpointer, step } = this;
    const { results, at } = failed;
    // This undoes nothing. It makes the server warn if the transaction wrote to a table that cannot roll back.
    await this.rollBack("SAVEPOINT migrate_probe", "ROLLBACK TO migrate_probe");
    const position = checkpointer.after(step, results.length);
    await this.send([
      ...(!step.joined && mayChangeInsertId(at) ? [RESTORE_ID_IN_GROUP] : []),
      ...checkpointer.write(position, at.mode, { wrapped: true, commits: true, ...this.stateSpoiledBy(at) }),
      CLOSE,
    ]);
    checkpointer.advance(position, true);
    return this.withRollbackCheck({ ...failed, left: "earlier" });
  }

  /** The earlier statements have committed by themselves. Without a checkpoint, a resume would run them again. */
  private async recordEarlierWork(failed: Tried): Promise<Tried> {
    const { checkpointer, step } = this;
    const { results, at, doubt } = failed;
    const intent = doubt ? { statement: at.number, line: at.line, opaque: doubt } : undefined;
    const position = checkpointer.after(step, results.length);
    await this.send(checkpointer.writeNow(position, at.mode, { intent, ...this.stateSpoiledBy(at) }));
    return this.withRollbackCheck({ ...failed, left: doubt ? "unknown" : "earlier" });
  }

  /** No earlier statement of the step has left work. Finds out whether another try would start as this one did. */
  private async afterNothingKept(failed: Tried, wasOpenAfterError: boolean): Promise<Tried> {
    const { session, checkpointer, step, frame, wasOpen } = this;
    const { results, at, doubt } = failed;
    // In doubt, the journal must keep the statement's intent, which this write would replace.
    if (!wasOpen && !doubt) await session.send(checkpointer.catchUp(at.mode));
    // DDL and LOCK TABLES commit before they wait, unless it was that commit that failed.
    const commitsFirst = /^(ddl|lock)$/.test(kindOf(at).effect) && !wasOpenAfterError;
    // Our checkpoint was inside the file's transaction, so the journal has it only if that committed.
    const lostNoTransaction = !wasOpen || (commitsFirst && (await checkpointer.holds(checkpointer.position, at.mode)));
    const isUndone = (frame.wrapped && !step.joined) || (results.length === 0 && (frame.wrapped || commitsFirst));
    const isSameStart = lostNoTransaction && isUndone && isRepeatable(step) && !this.isRollbackIncomplete;
    return this.withRollbackCheck({ ...failed, isSameStart });
  }

  /** Nothing of ours could save the state between joined statements, so what the failed one may have changed is not saved. */
  private stateSpoiledBy(failed: Runnable) {
    const { joined, reach } = this.step;
    return {
      isSpoiled: joined && mayAssign({ statements: [failed], reach }),
      withholdsInsertId: joined && (mayChangeInsertId(failed) || !failed.kind.insertsValues),
    };
  }

  /** Puts the try in doubt if the server has warned that a rollback left something behind. */
  private withRollbackCheck(tried: Tried): Tried {
    if (!this.isRollbackIncomplete) return tried;
    // The server says the same of temporary tables, which go with the connection.
    if (this.checkpointer.position.state.temporary.length > 0) return { ...tried, isSameStart: false };
    return {
      ...tried,
      left: "unknown",
      isSameStart: false,
      doubt: tried.doubt ?? INCOMPLETE_ROLLBACK,
      outlivesRollback: true,
    };
  }

  /** Also notes whether the server warns that something stays. */
  private async rollBack(...statements: string[]): Promise<void> {
    const { results } = await this.session.send([
      ...(statements.length > 0 ? statements : [ROLLBACK]),
      "SHOW WARNINGS",
    ]);
    const warns = (results.at(-2)?.warnings ?? 0) > 0;
    if (warns && results.at(-1)?.rows.some(([, code]) => Number(code) === Errno.IncompleteRollback))
      this.isRollbackIncomplete = true;
  }

  private async send(statements: Ours[]): Promise<void> {
    const { error } = await this.session.send(statements);
    if (!error) return;
    const outcome = this.session.connection.closed ? "lost" : "failed";
    const doubt = "the journal could not be told how it ended";
    throw new Stop(outcome, describeError(error), mainOf(this.step), { doubt });
  }
}

function mayChangeDatabase(effect: Step["effect"]): boolean {
  return effect === "write" || effect === "ddl" || effect === "opaque";
}
