/**
 * Finds the procedures and events that write to a table. Where the server `keepsTableListInRoutines`, one that is running
 * when our triggers come can fail with 1146. Dynamic SQL is left out, since the server prepares that anew.
 */

import { type Program, programOf } from "../analysis/walk/program.ts";
import { StoredCode } from "../analysis/walk/stored-code.ts";
import { hasChildren } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import type { Classified } from "../sql/classify.ts";
import { literal } from "../sql/quote.ts";
import { writtenTables } from "../sql/syntax/data/written-tables.ts";
import type { BodyNode } from "../sql/syntax/programs/body.ts";
import { nameUses } from "../sql/syntax/programs/name-uses.ts";
import type { TableName } from "./table-definition.ts";

interface ProcedureOrEvent {
  /** With its database, if that is not the table's. */
  name: string;
  isEvent: boolean;
  program: Program;
}

/** A statement or a condition of a program. The server locks tables for each on its own. */
interface LockingUnit {
  kind: Classified;
  home: string;
  isInLoop: boolean;
}

/** One whose body the account may not read counts too. */
export async function isWrittenByRoutine(database: Database, table: TableName): Promise<boolean> {
  const writes = new Writes(database, table);
  for (const { program } of await readRoutines(database, table))
    if (program.isHidden || (await writes.partsThatWrite(program)).length > 0) return true;
  return false;
}

/**
 * Why a routine rules out a shadow copy: no wait outlasts a loop. In a rehearsal, `scratch` is the database that holds the
 * procedures beside the table as the earlier migrations leave them.
 */
export async function obstacleInRoutines(
  database: Database,
  table: TableName,
  scratch?: string,
): Promise<string | undefined> {
  if (!database.server.capabilities.keepsTableListInRoutines) return undefined;
  const isRehearsed = ({ isEvent, program }: ProcedureOrEvent) =>
    !!scratch && !isEvent && program.database === table.database;
  const failing = (await routinesThatFail(database, table)).filter((routine) => !isRehearsed(routine));
  if (scratch) failing.push(...(await routinesThatFail(database, { ...table, database: scratch })));
  if (failing.length === 0) return undefined;
  const names = new Set(failing.map(({ name, isEvent }) => `the ${isEvent ? "event" : "procedure"} ${name}`));
  return `on this server, a loop that writes to ${table.name} would fail (error 1146) if it were running when the copy adds its triggers; drop ${[...names].join(" and ")} first, and create ${names.size > 1 ? "them" : "it"} again afterwards`;
}

async function routinesThatFail(database: Database, table: TableName): Promise<ProcedureOrEvent[]> {
  const writes = new Writes(database, table);
  const failing = new Set<ProcedureOrEvent>();
  for (const routine of await readRoutines(database, table)) {
    if (!partsOf(routine.program).some(({ isInLoop }) => isInLoop)) continue;
    for (const part of await writes.partsThatWrite(routine.program))
      if (part.isInLoop && (await writes.keepsTableList(part))) failing.add(routine);
  }
  return [...failing];
}

/** Those of the table's database, and of each database with a routine or an event that names it. One query if none. */
async function readRoutines({ control }: Database, table: TableName): Promise<ProcedureOrEvent[]> {
  // An event that runs once is disabled as it starts.
  const all = `(SELECT routine_schema home, routine_name name, routine_type type, routine_definition body, sql_mode mode
      FROM information_schema.routines
    UNION ALL SELECT event_schema, event_name, 'EVENT', event_definition, sql_mode FROM information_schema.events
      WHERE status = 'ENABLED' OR event_type = 'ONE TIME') code`;
  const home = literal(table.database);
  const homes = await control.query(
    `SELECT DISTINCT CAST(home AS BINARY) FROM ${all}
      WHERE home = ${home} OR (home NOT IN ('sys', 'mysql') AND LOCATE(LOWER(${home}), LOWER(body)) > 0)`,
  );
  if (homes.length === 0) return [];
  const rows = await control.query(
    `SELECT home, name, type, body, mode FROM ${all}
      WHERE type IN ('PROCEDURE', 'EVENT') AND home IN (${homes.map(([name]) => literal(String(name)))}) ORDER BY 1, 2`,
  );
  return rows.map(([database, name, type, body, mode]) => ({
    name: database === table.database ? String(name) : `${database}.${name}`,
    isEvent: type === "EVENT",
    program: programOf("PROCEDURE", String(database), String(name), body ?? "", mode ?? ""),
  }));
}

function partsOf({ nodes, database: home }: Program, isRepeated = false): LockingUnit[] {
  const flatten = (nodes: BodyNode[], isInLoop: boolean): LockingUnit[] =>
    nodes.flatMap((node) =>
      node.type === "block"
        ? flatten(node.arms.flat(), isInLoop || node.form === "loop")
        : { kind: node.kind, home, isInLoop },
    );
  return flatten(nodes, isRepeated);
}

/** What the parts of programs do to one table. */
class Writes {
  private readonly code: StoredCode;

  constructor(
    private readonly database: Database,
    private readonly table: TableName,
  ) {
    this.code = new StoredCode(database);
  }

  /** Its own, and those of the procedures that it calls. */
  async partsThatWrite(program: Program): Promise<LockingUnit[]> {
    const found: LockingUnit[] = [];
    for (const own of partsOf(program)) {
      const called = (await this.reachedBy(own)).filter(({ type }) => type === "PROCEDURE");
      for (const part of [own, ...called.flatMap((each) => partsOf(each, own.isInLoop))])
        if ((await this.writesItself(part)) || (await this.writesThroughCode(part))) found.push(part);
    }
    return found;
  }

  /**
   * The server keeps the list only if the part already needed more than the tables that it names. A trigger for any event
   * does that, and so does a child with any action, even for an INSERT. A parent does not, nor does a view.
   */
  async keepsTableList(part: LockingUnit): Promise<boolean> {
    if (await this.writesThroughCode(part)) return true;
    if ((await this.reachedBy(part)).some(({ type }) => type === "FUNCTION")) return true;
    for (const table of [this.table, ...targetsOf(part)]) {
      const programs = await this.code.allIn(table.database);
      if (programs.some((each) => each.type === "TRIGGER" && isFor(each, table))) return true;
      if (await hasChildren(this.database.control, table)) return true;
    }
    return false;
  }

  /** It names the table as its target, or a view of the table. */
  private async writesItself(part: LockingUnit): Promise<boolean> {
    const targets = targetsOf(part);
    if (targets.length === 0) return false;
    if (targets.some((target) => this.isTable(target))) return true;
    const views = (await this.reachedBy(part)).filter(({ type }) => type === "VIEW");
    // The server stores a view with the database before each table.
    const showsTable = ({ span }: Program) =>
      nameUses(span).some(
        ({ qualifier, name }) => qualifier !== undefined && this.isTable({ database: qualifier, name }),
      );
    return views.some((view) => targets.some((target) => isFor(view, target))) && views.some(showsTable);
  }

  /** By a stored function, or by the trigger of another table. */
  private async writesThroughCode(part: LockingUnit): Promise<boolean> {
    const reached = await this.reachedBy(part);
    const targets = [part, ...reached.flatMap((each) => partsOf(each))].flatMap(targetsOf);
    const writesView = reached.some((each) => each.type === "VIEW" && targets.some((target) => isFor(each, target)));
    for (const program of reached) {
      // The search also finds the triggers of a table that is only read.
      const isFired = program.type === "TRIGGER" && (writesView || targets.some((target) => isFor(program, target)));
      if (!isFired && program.type !== "FUNCTION") continue;
      const called = (await this.code.reachedBy(program.span, program.database)).filter(
        ({ type }) => type === "PROCEDURE",
      );
      for (const inner of [program, ...called].flatMap((each) => partsOf(each)))
        if (await this.writesItself(inner)) return true;
    }
    return false;
  }

  private reachedBy({ kind, home }: LockingUnit): Promise<Program[]> {
    return this.code.reachedBy(kind, home);
  }

  private isTable({ database, name }: TableName): boolean {
    const fold = this.database.server.foldName;
    return fold(database) === fold(this.table.database) && fold(name) === fold(this.table.name);
  }
}

function targetsOf({ kind, home }: LockingUnit): TableName[] {
  return writtenTables(kind).map(({ table }) => ({
    database: table.database ?? home,
    name: table.name,
  }));
}

/** Whether the program is that view, or a trigger of that table. */
function isFor({ database, name }: Program, table: TableName): boolean {
  return database.toLowerCase() === table.database.toLowerCase() && name === table.name.toLowerCase();
}
