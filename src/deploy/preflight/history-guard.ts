/**
 * Keeps migrations from dropping, renaming or replacing our own tables, as a dump of a migrated database would.
 * What cannot be seen coming, such as the work of a stored procedure, is reported afterwards.
 */

import { FileProcedures, statementsCalledBy } from "../../analysis/walk/calls.ts";
import { MigrateError } from "../../errors.ts";
import type { Runnable } from "../../migrations/reading/script.ts";
import { invalidFile, looseStatement } from "../../migrations/reading/script.ts";
import type { Database } from "../../server/database.ts";
import { Errno, errnoOf } from "../../server/errno.ts";
import { type Classified, headOf, replacesObject } from "../../sql/classify.ts";
import { literal } from "../../sql/quote.ts";
import { KnownVariables } from "../../sql/session/known-variables.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { databaseUsedBy, dynamicSqlIn } from "../../sql/syntax/session/statements.ts";
import { exchangedTable, renamedTables } from "../../sql/syntax/tables/questions.ts";
import type { ObjectName } from "../../sql/text.ts";

/** Sees one file's statements in order, and throws at one that would harm the history. */
export class HistoryGuard {
  /** The user variables whose text the file spells out, for dynamic SQL. */
  private readonly variables = new KnownVariables();
  private readonly procedures = new FileProcedures();

  constructor(
    private readonly database: Database,
    private readonly file: string,
    private current = database.name,
  ) {}

  /** Whether a name without a database is one in ours. */
  get isHome(): boolean {
    return this.isOurDatabase(this.current);
  }

  check(statement: Runnable): void {
    const { kind, line, mode } = statement;
    if (kind.effect === "write" && statement.variables.length === 0) return;
    this.current = databaseUsedBy(kind) ?? this.current;
    this.procedures.observe(kind, mode, this.current);
    const source = dynamicSqlIn(kind)?.source;
    const actual =
      statement.dynamic ??
      (source && looseStatement(this.variables.textOf(source, mode) ?? "", statement)) ??
      statement;
    // A body counts when it runs: that of a block, or of a procedure that this file defines and calls.
    const checked = new Set<unknown>();
    const uncheckedProcedure = (name: ObjectName) => {
      const procedure = this.procedures.named(name);
      if (checked.has(procedure)) return undefined;
      checked.add(procedure);
      return procedure;
    };
    for (const called of statementsCalledBy(actual.kind, mode, uncheckedProcedure)) {
      const problem = this.problemIn(called.kind);
      if (problem) throw invalidFile(this.file, line, problem);
    }

    if (kind.effect === "opaque") this.variables.forgetAll();
    this.variables.follow(statement);
  }

  private problemIn(kind: Classified): string | undefined {
    const removes = headOf(kind) === "DROP" || replacesObject(kind);
    if (removes && kind.object === "DATABASE" && this.isOurDatabase(kind.targets[0]?.name ?? ""))
      return "this statement would drop the database with the history in it; remove it";
    const own = tablesAtRisk(kind).find(
      ({ database, name }) => this.database.isOwnTable(name) && this.isOurDatabase(database ?? this.current),
    );
    return (
      own &&
      `${own.name} holds the history of migrations, which a migration must not drop, rename, replace or lock; remove that table from the file`
    );
  }

  private isOurDatabase(name: string): boolean {
    const { name: ours, server } = this.database;
    return server.foldName(name) === server.foldName(ours);
  }
}

/** The tables that a statement removes, empties, locks or puts another in the place of. */
function tablesAtRisk(kind: Classified): ObjectName[] {
  const { effect, object, targets } = kind;
  const node = effect === "lock" ? nodeOf(kind) : undefined;
  if (node?.type === "lock-tables") return node.tables;
  if (effect !== "ddl" || (object !== "TABLE" && object !== "SEQUENCE")) return [];
  if (["DROP", "TRUNCATE"].includes(headOf(kind)) || replacesObject(kind)) return targets;
  // EXCHANGE PARTITION … WITH TABLE and CONVERT TABLE … TO PARTITION take another table's rows away.
  const absorbed = exchangedTable(kind);
  return [...renamedTables(kind).flatMap(({ from, to }) => [from, to]), ...(absorbed ? [absorbed] : [])];
}

/**
 * After a run: the error to report if a migration has removed one of our tables or emptied the history.
 * Any other report would then rest on records that are gone.
 */
export async function findHarmToHistory(
  database: Database,
  started: { name: string; file: string }[],
  firstApplied: string | undefined,
  /** The journal's mark of the migration that was begun last. */
  lastRun: number | undefined,
): Promise<MigrateError | undefined> {
  const suffixes = ["", "_events", "_journal"];
  const where = firstApplied === undefined ? "FALSE" : `name = ${literal(firstApplied)}`;
  const answer = await database.control
    .send([
      ...suffixes.map((suffix) => `SELECT 1 FROM ${database.table(suffix)} WHERE ${suffix ? "FALSE" : where} LIMIT 1`),
      `SELECT run FROM ${database.table("_journal")} WHERE history_id NOT IN (SELECT id FROM ${database.table()})`,
    ])
    .catch(() => undefined);
  if (!answer) return undefined;
  const { table, repeatedFlags } = database.settings;
  const isGone = errnoOf(answer.error) === Errno.NoSuchTable;
  const lacksOwnRow = Number(answer.results[suffixes.length]?.rows[0]?.[0]) === lastRun;
  const isEmptied = lacksOwnRow || (firstApplied !== undefined && answer.results[0]?.rows.length === 0);
  const planned = started.at(-1);
  if (!planned || (!isGone && !isEmptied)) return undefined;
  const harm = isGone
    ? `the table ${table}${suffixes[answer.results.length]} was dropped or renamed`
    : `rows were removed from the table ${table}`;
  return new MigrateError(
    "history_lost",
    [
      `The record of migrations is damaged: ${harm} during this run, which got as far as ${planned.file}.`,
      "A procedure, a trigger or dynamic SQL may have done it. The files before that one have run, and it may have, wholly or in part.",
      "Do not run `up` yet: it would run again whatever the history lacks. Put the table back as it was, or record what the database has with:",
      `  migrate baseline <the last migration that it has>${repeatedFlags}`,
    ].join("\n"),
    { migration: planned.name, file: planned.file },
  );
}
