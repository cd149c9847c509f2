/**
 * Makes up for what a replay lacks of the day on which `up` applied the file: its rows, its history tables and its date.
 * Only the schema is wanted, so a statement that fails for want of those must not end the replay.
 */

import type { Executor } from "../executor/executor.ts";
import type { Interceptor } from "../executor/interceptor.ts";
import { Stop } from "../executor/stop.ts";
import { kindOf, type Runnable, type Script } from "../migrations/reading/script.ts";
import { isForeignHistoryName } from "../records/history-shapes.ts";
import { dependsOnRows, Errno } from "../server/errno.ts";
import type { Session } from "../server/session.ts";
import { type Classified, changesTable } from "../sql/classify.ts";
import { literal, quoteObject } from "../sql/quote.ts";
import { spanOf } from "../sql/syntax/span.ts";
import { REFUSED } from "./confinement/dynamic-gate.ts";
import { ROW_ID } from "./generated-keys.ts";
import type { LeaveOut } from "./sandbox.ts";
import type { Scratch } from "./scratch-database.ts";

const CLOCK = /^(NOW|CURRENT_(TIMESTAMP|DATE)|CURDATE|LOCALTIME(STAMP)?|UTC_(TIMESTAMP|DATE)|UNIX_TIMESTAMP)$/i;
/** Each failure has the file read again, so after this many its other inserts are not tried. */
const MOST_FAILED_INSERTS = 20;

/** One replay of one applied SQL file. */
export class PastRun {
  /** The latest EXECUTE, whose text the file does not tell. */
  private executed: Runnable | undefined;
  /** `number remedy` for each remedy that was tried. */
  private readonly tried = new Set<string>();
  private failedInserts = 0;
  isClockSetBack = false;

  constructor(
    private readonly scratch: Scratch,
    private readonly session: Session,
    private readonly appliedAt: string | null,
    private readonly leaveOut: LeaveOut,
    private readonly signal: AbortSignal,
  ) {}

  around(intercept: Interceptor): Interceptor {
    return (statement) => {
      if (statement.kind.insertsValues)
        return this.failedInserts < MOST_FAILED_INSERTS ? intercept(statement) : { alternatives: [] };
      if (statement.head === "EXECUTE") this.executed = statement;
      const replacement = intercept(statement);
      const clock = replacement?.alternatives.length === 0 ? undefined : this.clockFor(kindOf(statement));
      if (!clock) return replacement;
      // A server may forbid it, and then keeps today's date.
      const before = async () => void (await this.session.connection.send([clock]));
      return { alternatives: [statement.bytes], ...replacement, before };
    };
  }

  async run(executor: Executor, script: Script): Promise<void> {
    for (let from: number | undefined = 1; ; ) {
      try {
        await executor.runScript(script, { remaining: statementsFrom(script, from) });
        return;
      } catch (error) {
        from = error instanceof Stop && error.outcome === "failed" ? await this.goOnAfter(error, script) : undefined;
        if (from === undefined) throw error;
      }
    }
  }

  /**
   * An event's dates, and names that are made of the date, come out as they did then. The clock stands still once it is
   * set, so it runs again for a CALL, which may wait for it.
   */
  private clockFor(kind: Classified): string | undefined {
    const { effect, object } = kind;
    const readsClock = /^(query|session)$/.test(effect) && spanOf(kind).names.some((name) => CLOCK.test(name));
    const isWanted = object === "EVENT" || readsClock || (this.isClockSetBack && effect !== "opaque");
    if (!this.appliedAt || isWanted === this.isClockSetBack) return undefined;
    this.isClockSetBack = isWanted;
    const then = `UNIX_TIMESTAMP(CONVERT_TZ(${literal(this.appliedAt)}, @@global.time_zone, @@time_zone))`;
    return `SET timestamp = ${isWanted ? then : "DEFAULT"}`;
  }

  /** The number of the statement to go on with; undefined if the failure stands. */
  private async goOnAfter(stop: Stop, script: Script): Promise<number | undefined> {
    const { statement: number, line, message, options } = stop;
    const [statement] = this.executed?.number === number ? [this.executed] : statementsFrom(script, number);
    if (!statement) return undefined;
    const kind = kindOf(statement);
    const isFirstTry = (remedy: string) => this.tried.size < this.tried.add(`${number} ${remedy}`).size;
    if (message.includes(REFUSED)) {
      this.leaveOut({
        line,
        statement: stop.preview,
        reason: "its dynamic SQL could reach outside the scratch database",
      });
      return number + 1;
    }
    if (options.errno === Errno.NoSuchTable || options.errno === Errno.UnknownTable) {
      const table = /'[^'.]+\.([^']+)'/.exec(message)?.[1] ?? "";
      if (!isForeignHistoryName(table) && !(await this.scratch.isOurRecord(table))) return undefined;
      if (isFirstTry(table) && (await this.scratch.borrowTable(table, this.signal))) return number;
      // The other tool's table is gone by now, so what was done to it has left no trace.
      return kind.targets.every(({ name }) => name === table) ? number + 1 : undefined;
    }
    if (this.appliedAt && changesTable(kind) && mayComeFromGeneratedKey(stop) && isFirstTry("key"))
      return (await this.scratch.generatedKeys.toggle(kind.targets[0]?.name ?? "")) ? number : undefined;
    if (!dependsOnRows(options.errno)) return undefined;
    if (kind.effect === "ddl") {
      // The rows that the migrations inserted make this DDL fail. The real ones had been corrected by then.
      const table = changesTable(kind) && isFirstTry("empty") ? kind.targets[0]?.name : undefined;
      return table !== undefined && (await this.empty(table)) ? number : undefined;
    }
    if (kind.insertsValues) this.failedInserts++;
    if (kind.effect === "opaque")
      this.leaveOut({ line, statement: stop.preview, reason: `it stopped without the real rows: ${message}` });
    return number + 1;
  }

  private async empty(table: string): Promise<boolean> {
    const { error } = await this.session.send([
      "SET @migrate_checks = @@foreign_key_checks, foreign_key_checks = 0",
      `TRUNCATE TABLE ${quoteObject({ database: this.scratch.name, name: table })}`,
      "SET foreign_key_checks = @migrate_checks",
    ]);
    return !error;
  }
}

/** The statement met a generated key that the real table did not have, or missed one that it had. */
function mayComeFromGeneratedKey({ options: { errno }, message }: Stop): boolean {
  if (errno === Errno.MultiplePrimaryKeys || errno === Errno.WrongAutoKey) return true;
  return message.includes(ROW_ID) || (errno === Errno.CannotDropPart && message.includes("'PRIMARY'"));
}

function* statementsFrom(script: Script, first: number) {
  for (const statement of script) if (statement.number >= first) yield statement;
}
