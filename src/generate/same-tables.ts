/**
 * Finds the wanted tables that the migrations make already, so that they need not be built a second time. Making and
 * dropping a table is most of the command's work, and a temporary one costs a fraction of that.
 */

import type { ScriptStatement } from "../migrations/reading/script.ts";
import { isSameObject } from "../schema/compare.ts";
import { parseObject, type TableObject } from "../schema/model/schema-object.ts";
import { stableForm } from "../schema/stable-form.ts";
import type { Confinement } from "../scratch/confinement/confinement.ts";
import type { Session } from "../server/session.ts";
import { is, replacesObject } from "../sql/classify.ts";
import { quoteName } from "../sql/quote.ts";
import { spanOf } from "../sql/syntax/span.ts";
import type { TableClause } from "../sql/syntax/tables/nodes.ts";
import { createTableOf } from "../sql/syntax/tables/questions.ts";
import type { BuildLog } from "./build-log.ts";
import type { Side } from "./side.ts";
import type { WantedFile } from "./wanted-files.ts";

/** What a temporary table is known to take just as another does. */
const PLAIN_OPTIONS = /^(ENGINE|DEFAULT CHARSET|COLLATE|COMMENT|AUTO_INCREMENT)$/;
const TABLES_PER_PACKET = 50;

export class SameTables {
  private readonly current: Map<string, TableObject>;
  private readonly found = new Map<ScriptStatement, TableObject>();

  /** The statements that wait for the next packet. */
  private readonly queue: ScriptStatement[] = [];
  private readonly log: BuildLog;

  constructor(
    { objects, log }: Side,
    private readonly confinement: Confinement,
  ) {
    this.log = log;
    this.current = new Map(objects.filter((object) => object.type === "TABLE").map((table) => [table.name, table]));
  }

  /** Notes those that read as the server printed them, or as their migration has them. Returns those to ask it about. */
  compareTexts({ statements }: WantedFile): ScriptStatement[] {
    let hasSettings = false;
    return statements.filter((statement) => {
      hasSettings ||= statement.kind.effect === "session";
      const table = this.tableOf(statement);
      if (!table) return false;
      const isAsWritten =
        !hasSettings &&
        this.log.soleDefinition(table.name)?.bytes.equals(statement.bytes) &&
        // A change of the parent can change the child's foreign key.
        table.foreignKeys.every(({ parent }) => this.log.soleDefinition(parent.name));
      if (!isAsWritten && statement.bytes.toString() !== table.sql) return isPlain(statement);
      this.found.set(statement, table);
      return false;
    });
  }

  ask(statement: ScriptStatement): void {
    const confined = this.confinement.confine(statement);
    if ("text" in confined && confined.text.equals(statement.bytes)) this.queue.push(statement);
  }

  /** Has the server print each as a temporary table. `session` has the settings that their file gives them. */
  async flush(session: Session): Promise<void> {
    while (this.queue.length > 0) {
      const batch = this.queue.slice(0, TABLES_PER_PACKET);
      const { results, error } = await session.send([
        "SELECT @@default_storage_engine LIMIT 1",
        ...batch.flatMap(({ bytes, kind }) => [
          { sql: Buffer.concat([Buffer.from("CREATE TEMPORARY "), bytes.subarray("CREATE".length)]) },
          `SHOW CREATE TABLE ${quoteName(kind.targets[0]?.name ?? "")}`,
          `DROP TEMPORARY TABLE ${quoteName(kind.targets[0]?.name ?? "")}`,
        ]),
      ]);
      // Whatever keeps a temporary table from being made, the real one will tell.
      if (error && (results.length - 1) % 3 !== 0) throw error;
      const done = (results.length - 1) / 3;
      for (const [at, statement] of batch.slice(0, done).entries())
        this.judge(statement, results[3 * at + 2]?.rows[0]?.[1] ?? "", results[0]?.rows[0]?.[0]);
      this.queue.splice(0, error ? done + 1 : done);
    }
  }

  /** Those that no other statement needs, and whose foreign keys have no changed parent to be checked against. */
  spared(statements: ScriptStatement[]): Map<ScriptStatement, TableObject> {
    const made = new Set<string>();
    const needed = new Set<string>();
    for (const statement of statements) {
      const { kind } = statement;
      // What a block or a CALL needs does not show, and another default makes other tables of the same text.
      if (kind.effect === "opaque" || kind.object === "DATABASE") return new Map();
      const table = this.found.get(statement);
      if (table) made.add(table.name);
      // A dump drops each table before it makes it.
      else if (statement.head !== "DROP" || kind.targets.some(({ name }) => made.has(name)))
        for (const name of spanOf(kind).names) needed.add(name);
    }
    const isSpared = ({ name, foreignKeys }: TableObject) =>
      !needed.has(name.toLowerCase()) && foreignKeys.every(({ parent }) => made.has(parent.name));
    return new Map([...this.found].filter(([, table]) => isSpared(table)));
  }

  private judge(statement: ScriptStatement, shown: string, defaultEngine: string | null | undefined): void {
    const table = this.tableOf(statement);
    const sql = shown.replace("CREATE TEMPORARY", "CREATE");
    // Temporary tables have a default engine of their own, and a TIMESTAMP is printed in the session's time zone.
    if (!table || !sql.includes(`ENGINE=${defaultEngine} `) || /` timestamp.*DEFAULT '/.test(sql)) return;
    // It may stand for a character that the server cannot print.
    if (sql.includes("?")) return;
    const printed = { type: "TABLE", name: table.name, sql, settings: {} } as const;
    if (sql === table.sql || isSameObject(table, parseObject({ ...printed, sql: stableForm(printed, "", false) })))
      this.found.set(statement, table);
  }

  private tableOf({ kind }: ScriptStatement): TableObject | undefined {
    const [target] = kind.targets;
    const isPlainCreate = is(kind, "CREATE", "TABLE") && !kind.temporary && !replacesObject(kind);
    return isPlainCreate && target && target.database === undefined ? this.current.get(target.name) : undefined;
  }
}

function isPlain({ kind, bytes }: ScriptStatement): boolean {
  const node = createTableOf(kind);
  // TEMPORARY is put in after the first word, which must not be inside a versioned comment.
  if (!node?.elements || node.query || spanOf(kind).start > 0 || bytes.includes("/*!")) return false;
  return node.clauses.every(suitsTemporaryTable);
}

/** False for what a temporary table cannot have, or does not show. */
function suitsTemporaryTable(clause: TableClause): boolean {
  if (clause.type === "options") return clause.options.every(({ name }) => PLAIN_OPTIONS.test(name));
  if (clause.type === "add-index") return clause.index.kind !== "FULLTEXT";
  if (clause.type !== "add-column") return clause.type === "add-check";
  const { constraints, others } = clause.column;
  return others.length === 0 && constraints.every(({ type }) => type !== "add-foreign-key");
}
