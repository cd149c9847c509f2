/**
 * Runs a statement that must not block writes: by one of the server's algorithms if it can, and otherwise by a shadow
 * copy. This is where a copy meets the executor: its position goes into the journal, and its errors become stops.
 *
 * Other folders use only the files directly in online/. The sub-folders are the insides of a shadow copy.
 */

import { MigrateError, messageOf } from "../errors.ts";
import type { ExecutorParts, OnlineChanger } from "../executor/online-statements.ts";
import { describeError } from "../executor/steps/packet.ts";
import { firstOf, type Step } from "../executor/steps/step.ts";
import { Stop, type StopPlace } from "../executor/stop.ts";
import { MISPLACED_ONLINE, type Runnable } from "../migrations/reading/script.ts";
import type { Journal } from "../records/journal.ts";
import type { CopyPosition } from "../records/journal-entry.ts";
import { workNamesOf } from "../schema/work-names.ts";
import { Errno, errnoOf, isConnectionLost } from "../server/errno.ts";
import { Replicas } from "../server/replicas.ts";
import type { ServerError } from "../server/wire/raw-query.ts";
import { changesTable } from "../sql/classify.ts";
import {
  isAlgorithmRefused,
  isDuplicate,
  isEmpty,
  isSmall,
  mayFindFalseDuplicates,
  partitionWork,
  serverAlgorithms,
  tableOf,
} from "./algorithms.ts";
import { deadlockCaveat } from "./caveats.ts";
import { CannotCopy, type CopySettings } from "./copy/copy-plan.ts";
import { CopySession, Paused } from "./copy/copy-session.ts";
import { ShadowCopy } from "./copy/shadow-copy.ts";
import { WorkTables } from "./copy/work-tables.ts";
import { isGalera, type Obstacle, OnlineRefusal, obstacleInFile, obstacleToCopy, RESULT_IS_READ } from "./obstacles.ts";
import { isDenial, tryShadow } from "./shadow-trial.ts";
import { readTable, type TableDefinition, type TableName } from "./table-definition.ts";

/** An online statement, with its table. */
interface OnlineTarget {
  step: Step;
  statement: Runnable;
  table: TableName;
  definition: TableDefinition;
}

export class OnlineAlter implements OnlineChanger {
  constructor(private readonly executor: ExecutorParts) {}

  async run<T>(step: Step, statement: Runnable, send: (text?: Buffer) => Promise<T>): Promise<T | undefined> {
    const { context, checkpointer } = this.executor;
    const { database } = context;
    const actual = statement.dynamic ?? statement;
    const { copy, state } = checkpointer.position;
    const table = tableOf(actual.kind, state.database, database);
    if (copy?.formerNames && copy.table.database !== table.database) {
      const problem = `the unfinished copy came to ${copy.table.database} with a dump, but its statement names the database ${table.database}. Give the copy up with \`resolve --pending\``;
      throw new Stop("failed", problem, statement);
    }
    if (copy) return void (await this.runCopy(step, copy));
    if (!changesTable(actual.kind)) throw new Stop("failed", MISPLACED_ONLINE, statement, { isRefusal: true });
    const definition = await readTable(database.control, table);
    if (!definition || state.temporary.includes(table.name.toLowerCase())) return send();
    if (partitionWork(actual.kind, definition) === "quick") return send();
    if (!statement.online && (await isSmall(database.control, table, definition))) return send();
    if (step.joined) throw this.refuse(statement, RESULT_IS_READ);
    const target = { step, statement, table, definition };
    for (const attempt of serverAlgorithms(actual, database, await isGalera(database))) {
      step.online = attempt.algorithm;
      try {
        return await send(attempt.text);
      } catch (error) {
        const { errno, doubt } = error instanceof Stop ? error.options : (error as ServerError & { doubt?: string });
        if (!doubt && isDuplicate(errno) && mayFindFalseDuplicates(attempt, definition, database))
          return void (await this.copyAfterDuplicate(target, error));
        if (doubt || !isAlgorithmRefused(errno)) throw error;
      }
    }
    const obstacle = await this.obstacleTo(target);
    if (!obstacle) return void (await this.startCopy(target));
    if (obstacle.kind !== "privilege" || !(await this.isEmpty(target))) throw this.refuse(statement, obstacle.reason);
    await this.tryShadow(target);
    context.operator.notice(
      `${context.file}:${statement.line}: ${table.name} is empty, so it is altered directly. With rows, it would be refused: ${obstacle.reason}.`,
    );
    delete step.online;
    return send();
  }

  async concludeEarlierCopy(position: CopyPosition, at: StopPlace): Promise<void> {
    const isFinished = await this.inCopySession(position, at, (copy) => copy.finishIfCutOver());
    if (isFinished) return this.forgetPosition();
    const problem = `the copy of ${position.table.name} is unfinished, and its statement has changed or is not reached. Put it back as it was, or give the copy up with \`resolve --pending\``;
    throw new Stop("failed", problem, at);
  }

  private async obstacleTo({ statement, table, definition }: OnlineTarget): Promise<Obstacle | undefined> {
    const { context, checkpointer } = this.executor;
    const actual = statement.dynamic ?? statement;
    const { locked } = checkpointer.position.state;
    return (
      obstacleInFile(actual.kind, definition, locked) ?? obstacleToCopy(context.database, actual, table, definition)
    );
  }

  /** The rows of a transaction that the file has open count, and the statement would commit it anyway. */
  private async isEmpty({ statement, table }: OnlineTarget): Promise<boolean> {
    const { context, session, checkpointer, steps } = this.executor;
    if (session.inTransaction) {
      await steps.send(checkpointer.write(checkpointer.position, statement.mode, { commits: true }), statement);
      checkpointer.markSaved();
    }
    return isEmpty(context.database.control, table);
  }

  /** A pipeline that builds an empty database must meet the refusals that the real one would. */
  private async tryShadow(target: OnlineTarget): Promise<void> {
    const { statement, definition } = target;
    await this.inCopySession(firstPosition(target), statement, async ({ work: { session, names } }, settings) => {
      await tryShadow(session, names, definition, statement.dynamic ?? statement, settings).catch((error) => {
        if (!isDenial(error)) throw error;
      });
    });
  }

  /**
   * A shadow copy sees only committed rows, so it tells a true duplicate from a false one. If there can be no copy, the
   * server's error is thrown.
   */
  private async copyAfterDuplicate(target: OnlineTarget, duplicate: unknown): Promise<void> {
    const { operator, file } = this.executor.context;
    const suspicion = `${file}:${target.statement.line}: the server reports a duplicate, which a concurrent write can also cause`;
    const keepServerError = (reason: string) => {
      operator.notice(`${suspicion}. No shadow copy can check that: ${reason}.`);
      return duplicate;
    };
    const obstacle = await this.obstacleTo(target);
    if (obstacle) throw keepServerError(obstacle.reason);
    operator.notice(`${suspicion}; trying a shadow copy.`);
    await this.startCopy(target).catch((error) => {
      // Work that is left behind needs the copy's own report.
      if (!(error instanceof Stop) || this.executor.checkpointer.position.copy) throw error;
      if (error instanceof OnlineRefusal) throw keepServerError(error.reason);
      // Code may catch the server's error, and not a stop.
      throw isDuplicate(error.options.errno) && !(duplicate instanceof Stop) ? duplicate : error;
    });
  }

  private async startCopy(target: OnlineTarget): Promise<void> {
    const { database, operator, file } = this.executor.context;
    const { statement, table, definition } = target;
    await this.checkReplicas(statement);
    const caveat = await deadlockCaveat(database, (statement.dynamic ?? statement).kind, table, definition);
    if (caveat) operator.notice(`${file}:${statement.line}: ${caveat}.`);
    await this.runCopy(target.step, firstPosition(target));
  }

  /** A replica that cannot be asked must show before the table has our triggers. */
  private async checkReplicas(at: StopPlace): Promise<void> {
    const { database, operator } = this.executor.context;
    using replicas = new Replicas(database.settings, operator);
    await replicas.problems().catch((error) => {
      throw new Stop("failed", messageOf(error), at, { isRefusal: true });
    });
  }

  private async runCopy(step: Step, position: CopyPosition): Promise<void> {
    const { checkpointer, steps, context } = this.executor;
    const statement = firstOf(step);
    const { mode } = statement;
    // As the plain statement would, this commits a transaction that the file has open.
    checkpointer.advance({ ...checkpointer.position, copy: position }, true);
    await steps.send(checkpointer.write(checkpointer.position, mode, { commits: true }), statement);
    await this.inCopySession(position, statement, (copy, settings) =>
      copy.run(statement.dynamic ?? statement, settings).catch((error) => this.cleanUpAfter(error, copy)),
    );
    if (context.journal?.header.isCode) return this.forgetPosition();
    const done = checkpointer.after(step);
    await steps.send(checkpointer.write(done, mode, { commits: true }), statement);
    checkpointer.advance(done, true);
    step.closingSql = undefined;
  }

  /** Work is kept only if a resume could use it. */
  private async cleanUpAfter(error: unknown, copy: ShadowCopy): Promise<never> {
    const { session } = copy.work;
    if (isConnectionLost(error) || session.connection.closed || this.executor.context.isLockLost?.()) throw error;
    const isResumable = error instanceof Paused || error instanceof Stop || errnoOf(error) === Errno.Interrupted;
    session.isCleaningUp = true;
    try {
      if (await copy.isCutOver()) throw error;
      if (isResumable && copy.position.phase !== "setup") await copy.suspend();
      else {
        await copy.giveUp();
        await this.forgetPosition();
      }
    } catch (second) {
      if (second !== error)
        session.context.operator.warn(
          `${session.context.place}: could not clean up after the copy: ${messageOf(second)}`,
        );
    }
    throw error;
  }

  private async inCopySession<T>(
    position: CopyPosition,
    at: StopPlace,
    work: (copy: ShadowCopy, settings: CopySettings) => Promise<T>,
  ): Promise<T> {
    const { context, session, checkpointer, steps, ticker } = this.executor;
    const { database, operator, file } = context;
    const copyContext = {
      database,
      session,
      operator,
      place: `${file}:${at.line}`,
      stopIfAsked: () => steps.stopIfAsked(at),
    };
    using replicas = new Replicas(database.settings, operator);
    const copySession = new CopySession(
      { ...copyContext, replicas, variables: context.inspection.filled?.names, formerNames: position.formerNames },
      position.table.database,
      checkpointer.position.state.database,
    );
    const copy = new ShadowCopy(new WorkTables(copySession, workNamesOf(position.table.name)), position, {
      recordSql: (reached) => (context.journal as Journal).copySql(reached),
      reached: (reached) => {
        checkpointer.position = { ...checkpointer.position, copy: reached };
        ticker.rows =
          reached.phase === "copy" || reached.phase === "compare"
            ? { done: reached.rows, estimated: reached.estimatedRows, doing: reached.phase }
            : undefined;
      },
      throttle: () =>
        replicas.wait(copyContext.place, copyContext.stopIfAsked).catch((error) => {
          throw error instanceof MigrateError ? new Paused(error.message) : error;
        }),
    });
    try {
      const settings = await copySession.readFileSettings();
      await copySession.enter(settings);
      try {
        return await work(copy, settings);
      } finally {
        if (!session.connection.closed) await copySession.leave();
      }
    } catch (error) {
      throw this.stopFor(error, at, position.table);
    } finally {
      ticker.rows = undefined;
    }
  }

  private async forgetPosition(): Promise<void> {
    const { checkpointer, context } = this.executor;
    await context.database.control.query((context.journal as Journal).copySql(undefined));
    checkpointer.position = { ...checkpointer.position, copy: undefined };
  }

  private stopFor(error: unknown, at: StopPlace, table: TableName): Stop {
    const { signal } = this.executor.context.operator;
    if (error instanceof Stop) return error;
    // The server's messages name the shadow, and the user knows the table.
    const message = describeError(error as ServerError).replaceAll(workNamesOf(table.name).shadow, table.name);
    if (isConnectionLost(error)) return new Stop("lost", message, at);
    if (signal.aborted) return new Stop("interrupted", `cancelled by ${signal.reason}`, at, { isRefusal: true });
    if (error instanceof CannotCopy) return this.refuse(at, error.message);
    return new Stop("failed", message, at, { isRefusal: error instanceof Paused, errno: errnoOf(error) });
  }

  private refuse(at: StopPlace, reason: string): Stop {
    return new OnlineRefusal(reason, at, { isRefusal: true });
  }
}

function firstPosition({ step: { isFirstChange }, statement, table, definition }: OnlineTarget): CopyPosition {
  const hash = (statement.dynamic ?? statement).hash.toString(16);
  return { hash, table, phase: "setup", rows: 0, estimatedRows: definition.estimatedRows, isFirstChange };
}
