/**
 * Runs one migration's statements on one session, in order. It refuses those that cannot run exactly, and hands the
 * others to steps/, which sends them and keeps the journal true.
 */

import { MigrateError } from "../errors.ts";
import type { BatchDirective } from "../migrations/reading/directives.ts";
import {
  kindOf,
  looseStatement,
  type Runnable,
  type Script,
  type ScriptStatement,
} from "../migrations/reading/script.ts";
import type { TypedResult } from "../server/connection.ts";
import { isAboutData } from "../server/errno.ts";
import type { Session, TypedOptions } from "../server/session.ts";
import type { Result } from "../server/wire/raw-query.ts";
import { type Classified, endsTransaction, is } from "../sql/classify.ts";
import { batchSteps } from "./batch/batch-steps.ts";
import { ChangeTracker } from "./change-tracker.ts";
import { Checkpointer, type Position } from "./checkpointer.ts";
import { DynamicSql } from "./connection-state/dynamic-sql.ts";
import { freshState } from "./connection-state/tracked-state.ts";
import type { Context } from "./context.ts";
import type { Guard, Replacement, ReplacementOutcome, Stage } from "./interceptor.ts";
import { isCopyOf, isOnline, type LoadOnlineChanger, type OnlineChanger } from "./online-statements.ts";
import { ProgressTicker } from "./progress-ticker.ts";
import { StatementQueue } from "./statement-queue.ts";
import { limitIdleTime } from "./steps/idle-limit.ts";
import { firstOf, lastOf, type Step, stepOf } from "./steps/step.ts";
import { StepBuilder } from "./steps/step-builder.ts";
import { statementsOf, storedCodeOf } from "./steps/step-code.ts";
import { StepRunner } from "./steps/step-runner.ts";
import { refusal, Stop, type StopPlace } from "./stop.ts";
import { Warnings } from "./warnings.ts";

export interface ScriptOptions {
  /** The statements to run, for a resume or if they have been read already. */
  remaining?: Iterator<ScriptStatement> | undefined;
  skipped?: Set<number>;
  /** The transaction that closes the migration's record, to send with its last statement if that is DDL. */
  closingSql?: string[] | undefined;
}

/** The one path by which a migration's statements reach a server. */
export class Executor {
  readonly checkpointer: Checkpointer;
  readonly dynamicSql: DynamicSql;
  readonly changeTracker = new ChangeTracker();
  private readonly steps: StepRunner;
  private readonly warnings: Warnings;
  private readonly ticker: ProgressTicker;
  private readonly builder: StepBuilder;
  private mustBeAtomic = false;
  private hasUncommittedWork = false;
  /** Whether ROW_COUNT() would be 0 now in the client. After a resume, that is unknown. */
  private lastCountWasZero: boolean;
  private unsafeWrites: { first: Runnable; count: number } | undefined;

  constructor(
    readonly context: Context,
    readonly session: Session,
    start: Position = { done: 0, digest: 0n, state: freshState(context.target.database) },
    /** Absent on a scratch database, which has no writers. */
    private readonly loadOnlineChanger?: LoadOnlineChanger,
  ) {
    this.lastCountWasZero = start.done === 0;
    this.checkpointer = new Checkpointer(session, context, start);
    this.dynamicSql = new DynamicSql(session);
    this.builder = new StepBuilder(context, this.dynamicSql);
    this.warnings = new Warnings(context.file, context.operator);
    this.steps = new StepRunner(context, session, this.checkpointer, this.warnings);
    this.ticker = new ProgressTicker(context, session);
  }

  get currentLine(): number {
    return this.ticker.statement?.line ?? 1;
  }

  /** Returns whether the closing transaction was sent with the last statement. */
  async runScript(script: Script, { remaining, skipped, closingSql }: ScriptOptions = {}): Promise<boolean> {
    const queue = new StatementQueue(remaining ?? script[Symbol.iterator]());
    this.ticker.fileSize = script.size;
    this.mustBeAtomic = script.isTransaction;
    let step: Step | undefined;
    let current: ScriptStatement | undefined;
    try {
      for (let next = queue.take(); next; next = queue.take()) {
        this.ticker.statement = current = next;
        if (this.mustBeAtomic && !this.session.inTransaction) await this.beginAtomic(next, step !== undefined);
        if (skipped?.has(next.number) || next.kind.effect === "none") this.pass(next);
        else if (next.batch) await this.runBatch(next, next.batch);
        else {
          step = await this.builder.next(next, this.checkpointer.position.state, queue, skipped);
          step.isInOurTransaction = this.mustBeAtomic;
          if (step.hiddenState) this.checkpointer.expect(step.hiddenState);
          if (step.effect === "ddl" && lastOf(step).number === this.context.inspection.total)
            step.closingSql = closingSql;
          await this.runStep(step, queue);
        }
      }
      await this.concludeEarlierCopy(current ?? { number: this.checkpointer.position.done + 1, line: 1 });
      if (current) await this.endScript(current);
      return step?.closingSql !== undefined;
    } catch (error) {
      const stop = error instanceof MigrateError && current ? refusal(error, current) : error;
      throw stop instanceof Stop && stop.options.isRefusal && !stop.options.doubt && current
        ? await this.steps.stop(stop, current)
        : stop;
    } finally {
      queue.close();
    }
  }

  /** What a statement of a code migration is, and what it may set in motion. */
  async describe(given: ScriptStatement): Promise<Step> {
    return this.builder.describe(
      [await this.dynamicSql.resolve(given, true)],
      this.checkpointer.position.state.database,
    );
  }

  /** Call before a code migration starts. */
  allowBusyCode(): Promise<void> {
    return this.steps.allowBusyCode();
  }

  /** Runs a statement of a code migration. Undefined if the interceptor skipped it. */
  async runTyped(step: Step, options: TypedOptions): Promise<TypedResult | undefined> {
    const statement = firstOf(step);
    this.ticker.statement = statement;
    this.checkMode(statement);
    if (this.context.guard) await this.askGuard(this.context.guard, [statement]);
    const replacement = this.context.intercept?.(statement);
    const send = (text: Buffer) => this.steps.runTyped(step, text, options);
    const result = await this.runOnlineIfAsked(step, (text) =>
      text ? send(text) : this.tryAlternatives(statement, replacement, send),
    );
    if (result || !replacement) this.observe(step);
    return result;
  }

  /** At the end of a migration, and before any change but the one that it belongs to. */
  async concludeEarlierCopy(at: StopPlace): Promise<void> {
    const { copy } = this.checkpointer.position;
    if (copy) await (await this.online())?.concludeEarlierCopy(copy, at);
  }

  /** Walks the table's primary key in steps that each commit with their position. Returns the rows changed. */
  async runBatch(given: ScriptStatement, options: BatchDirective): Promise<number> {
    const { session, checkpointer, context } = this;
    this.ticker.statement = given;
    if (context.guard) await this.askGuard(context.guard, [given]);
    await this.concludeEarlierCopy(given);
    const replacement = context.intercept?.(given);
    const text = replacement ? replacement.alternatives[0] : given.bytes;
    if (!text) {
      this.pass(given);
      await replacement?.after?.(this.stageOf(given, false), undefined);
      return 0;
    }
    const statement = { ...given, ...(text !== given.bytes && looseStatement(text, given)) };
    const startedAt = performance.now();
    let changed = 0;
    const { database } = checkpointer.position.state;
    const effects = context.journal && (await this.builder.hiddenState.effectsOf([statement], database));
    if (effects) checkpointer.expect(effects);
    const chunks = batchSteps(context, session, checkpointer, statement, options, () =>
      this.steps.stopIfAsked(statement),
    );
    for await (const chunk of chunks) {
      this.ticker.rows = chunk.rows;
      const [result] = await this.steps.run(chunk.step, [chunk.text]);
      chunk.changed = result?.affectedRows ?? 0;
      changed += chunk.changed;
      this.changeTracker.add(statement);
    }
    this.ticker.rows = undefined;
    await replacement?.after?.(this.stageOf(given, false), {
      alternative: 0,
      durationMs: performance.now() - startedAt,
    });
    return changed;
  }

  /** For a resume: repeats a LOCK TABLES that has already run, with the same waits and retries. */
  async lockAgain(lock: ScriptStatement): Promise<void> {
    const text = this.textOf(lock);
    await this.steps.locking(lock, () => this.steps.runTyped(stepOf(lock), text, {}));
  }

  /** Counts a statement as done without sending it. */
  pass({ number, digest }: ScriptStatement): void {
    this.checkpointer.advance({ done: number, digest, state: this.checkpointer.position.state }, false);
  }

  close(): void {
    this.ticker.stop();
    this.warnings.finish();
  }

  private async runStep(step: Step, queue: StatementQueue): Promise<void> {
    const { session, checkpointer, context } = this;
    const first = firstOf(step);
    for (const statement of step.statements) this.checkMode(statement);
    this.checkCounts(step);
    if (this.mustBeAtomic) this.checkAtomic(step);
    if (context.guard) await this.askGuard(context.guard, step.statements);
    if (step.unsafe && step.effect !== "ddl" && (session.inTransaction || !session.autocommit))
      await this.noteUnsafeWrite(step.unsafeWrites?.[0] ?? first);
    const replacements = step.statements.map((statement) => context.intercept?.(statement));
    const startedAt = performance.now();
    const readAhead = () => queue.readAhead();
    const wasLocked = checkpointer.position.state.locked.length > 0;
    const results = await this.runOnlineIfAsked(step, (text) => {
      if (text) return this.steps.run(step, [text], readAhead);
      return step.statements.length === 1
        ? this.runAlone(step, replacements[0], readAhead)
        : this.runTogether(step, replacements, readAhead);
    });
    this.lastCountWasZero = !results?.at(-1)?.affectedRows && !results?.at(-1)?.columns.length;
    // Dropping the last locked table ends LOCK TABLES, or would if the journal were not among them.
    if (wasLocked && step.effect === "ddl" && checkpointer.position.state.locked.length === 0)
      await this.steps.send(["UNLOCK TABLES"], first);
    if (first.kind.insertsValues) queue.groupTook(step.statements.length, performance.now() - startedAt);
    this.observe(step);
  }

  private async askGuard(guard: Guard, statements: Runnable[]): Promise<void> {
    await guard.look(statements, this.session);
    for (const statement of statements)
      await guard.check(statement).catch((error) => {
        throw error instanceof MigrateError
          ? refusal(error, { number: statement.number, line: statement.line })
          : error;
      });
  }

  /** `send` runs the step as it is, or with another text. */
  private async runOnlineIfAsked<T>(step: Step, send: (text?: Buffer) => Promise<T>): Promise<T | undefined> {
    const { database, operator, file } = this.context;
    const { copy } = this.checkpointer.position;
    if (!this.loadOnlineChanger || !/^(ddl|write|opaque)$/.test(step.effect)) return send();
    const resumed = copy && step.statements.find((statement) => isCopyOf(copy, statement));
    if (!resumed) await this.concludeEarlierCopy(firstOf(step));
    const statement = resumed ?? step.statements.find((each) => isOnline(each, database.settings));
    if (statement) return (await this.online())?.run(step, statement, send);
    if (database.settings.online && statementsOf(storedCodeOf(step)).some(altersOrIndexes))
      operator.warn(
        `${file}:${firstOf(step).line}: MIGRATE_ONLINE does not reach the DDL inside a procedure, which may block writes`,
      );
    return send();
  }

  private async online(): Promise<OnlineChanger | undefined> {
    const { context, session, checkpointer, steps, ticker } = this;
    return this.loadOnlineChanger?.({ context, session, checkpointer, steps, ticker });
  }

  /** Runs a step of one statement. Undefined if the interceptor skipped it. */
  private async runAlone(
    step: Step,
    replacement: Replacement | undefined,
    meanwhile: () => void,
  ): Promise<Result[] | undefined> {
    const statement = firstOf(step);
    const send = (text: Buffer) => this.steps.run(step, [replacement ? text : this.textOf(statement)], meanwhile);
    const run = () => this.tryAlternatives(statement, replacement, send);
    const results = await (step.effect === "lock" ? this.steps.locking(statement, run) : run());
    if (!results) this.pass(statement);
    return results;
  }

  /** Runs a step of several statements. They share a packet, so only the last alternative of a replacement is used. */
  private async runTogether(
    step: Step,
    replacements: (Replacement | undefined)[],
    meanwhile: () => void,
  ): Promise<Result[]> {
    const startedAt = performance.now();
    const texts = step.statements.map((statement, at) =>
      replacements[at] ? (replacements[at].alternatives.at(-1) ?? NOTHING) : this.textOf(statement),
    );
    for (const replacement of replacements)
      if (replacement?.before)
        await replacement.before(replacement.alternatives.length - 1, this.stageOf(firstOf(step), true));
    // Noted beforehand, since a group of inserts can fail halfway with its first part committed.
    this.changeTracker.add(firstOf(step));
    const results = await this.steps.run(step, texts, meanwhile);
    const durationMs = performance.now() - startedAt;
    for (const replacement of replacements) {
      if (!replacement?.after) continue;
      const alternative = replacement.alternatives.length - 1;
      await replacement.after(
        this.stageOf(firstOf(step), true),
        alternative < 0 ? undefined : { alternative, durationMs },
      );
    }
    return results;
  }

  private stageOf({ line }: Runnable, isJoined: boolean): Stage {
    const { operator, file } = this.context;
    return {
      session: this.session,
      state: this.checkpointer.position.state,
      operator,
      place: `${file}:${line}`,
      isJoined,
    };
  }

  private textOf(statement: Runnable): Buffer {
    return this.checkpointer.withJournalLocked(statement) ?? statement.bytes;
  }

  private async tryAlternatives<T>(
    statement: Runnable,
    replacement: Replacement | undefined,
    run: (text: Buffer) => Promise<T>,
  ): Promise<T | undefined> {
    if (!replacement) return run(statement.bytes);
    let outcome: ReplacementOutcome | undefined;
    try {
      for (const [alternative, text] of replacement.alternatives.entries()) {
        await replacement.before?.(alternative, this.stageOf(statement, false));
        const startedAt = performance.now();
        try {
          const result = await run(text);
          outcome = { alternative, durationMs: performance.now() - startedAt };
          return result;
        } catch (error) {
          const isFinal = error instanceof Stop && (error.outcome !== "failed" || isAboutData(error.options.errno));
          if (isFinal || alternative === replacement.alternatives.length - 1) throw error;
        }
      }
      return undefined;
    } finally {
      await replacement.after?.(this.stageOf(statement, false), outcome);
    }
  }

  private observe(step: Step): void {
    this.builder.observe(step);
    for (const statement of step.joined ? step.statements : [firstOf(step)]) this.changeTracker.add(statement);
    const continues = this.session.inTransaction && step.effect !== "commit" && step.effect !== "rollback";
    this.hasUncommittedWork =
      continues && (this.hasUncommittedWork || ["write", "begin", "opaque"].includes(step.effect));
    if (!continues || step.effect === "begin") this.unsafeWrites = undefined;
  }

  /** Records, outside the file's transaction, a write that a rollback would not undo. The journal counts only up to two. */
  private async noteUnsafeWrite(statement: Runnable): Promise<void> {
    this.unsafeWrites ??= { first: statement, count: 0 };
    const { first } = this.unsafeWrites;
    if (++this.unsafeWrites.count > 2) return;
    // The note of an earlier write may go only once the journal is past that write.
    await this.steps.send(this.checkpointer.catchUp(statement.mode), statement);
    await this.context.journal?.noteUnsafeWrites({
      statement: first.number,
      line: first.line,
      several: this.unsafeWrites.count > 1,
    });
  }

  /** Under `-- migrate:transaction`, refuses a step that a rollback could not undo. */
  private checkAtomic(step: Step): void {
    const cannotRollBack = step.unsafe && step.effect !== "opaque";
    if (!cannotRollBack && !step.statements.some((statement) => endsTransaction(kindOf(statement)))) return;
    const why = cannotRollBack ? "writes to a table whose engine cannot roll back" : "commits implicitly";
    const problem = `this statement ${why}, so -- migrate:transaction cannot hold`;
    throw new Stop("failed", problem, step.unsafeWrites?.[0] ?? firstOf(step), { isRefusal: true });
  }

  /** A step that reads the count of the statement before is joined to it, unless that could not be foreseen. */
  private checkCounts(step: Step): void {
    const first = firstOf(step);
    // Code that the account cannot see may read the count too. Few routines do, and joining all would put plain writes in doubt.
    const hidden = step.reach.programs.find(({ isHidden }) => isHidden);
    if (hidden && this.lastCountWasZero) step.needsZeroCount = true;
    else if (hidden) this.warnings.reportHidden(first, hidden);
    if (!step.needsZeroCount || this.lastCountWasZero) return;
    const problem =
      "what this statement runs reads ROW_COUNT(), FOUND_ROWS() or the warnings of the statement before, which cannot be restored; pass the value in a variable, or put DO 0; before it if it does not matter";
    throw new Stop("failed", problem, first, { isRefusal: true });
  }

  /** The server has the last word on how it reads a backslash; a statement split otherwise must not run. */
  private checkMode(statement: Runnable): void {
    if (statement.mode.backslashEscapes === this.session.backslashEscapes || !statement.bytes.includes(92)) return;
    const problem =
      "NO_BACKSLASH_ESCAPES changed in a way that could not be foreseen, so this statement may be split wrongly; set sql_mode with a plain string before it";
    throw new Stop("failed", problem, statement, { isRefusal: true });
  }

  private async beginAtomic(next: ScriptStatement, wasCommitted: boolean): Promise<void> {
    if (wasCommitted)
      this.context.operator.warn(
        `${this.context.file}:${next.line}: the statement before this one committed, so the file is not all-or-nothing`,
      );
    await this.steps.send([`SET ${limitIdleTime(this.context.database.settings)}`, "START TRANSACTION"], next);
  }

  private async endScript(last: ScriptStatement): Promise<void> {
    if (this.mustBeAtomic) {
      await this.checkpointer.excludeUnreadable();
      await this.steps.commitAtomic(last);
    } else if (this.hasUncommittedWork) {
      throw await this.steps.stop(
        new Stop("failed", "the file ends inside an open transaction, which was rolled back; add COMMIT", last),
        last,
      );
    }
  }
}

const NOTHING = Buffer.from("DO 0");

function altersOrIndexes(statement: Classified): boolean {
  return is(statement, "ALTER", "TABLE") || is(statement, "CREATE", "INDEX");
}
