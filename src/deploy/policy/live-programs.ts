/**
 * Finds the stored programs that a statement runs: the procedure that it calls, the functions in it and in its views, and
 * the triggers that it fires. They are those of the catalog, with the changes of the statements before it.
 */

import { type Routine, routineOf, unreadableRoutine } from "../../analysis/walk/routine.ts";
import type { Part } from "../../analysis/walk/unfolder.ts";
import { type ListedProgram, listPrograms, readSource } from "../../schema/stored-code/sources.ts";
import { type Classified, classify, headOf, is } from "../../sql/classify.ts";
import { type Mode, modeOf } from "../../sql/mode.ts";
import { renamedTables } from "../../sql/syntax/alter.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { type WrittenTable, writtenTables } from "../../sql/syntax/data/written-tables.ts";
import { type ObjectName, sqlOf } from "../../sql/text.ts";
import { findKeys, hasKeys, isName, type Token, tokenize, unquote } from "../../sql/tokens.ts";
import type { Names } from "./names.ts";

interface Program extends ListedProgram {
  database: string;
  /** Once it has been read. Null if it may not be. */
  source?: { kind: Classified; mode: Mode } | null;
  routine?: Routine;
}

const PROGRAMS = /^(PROCEDURE|FUNCTION|TRIGGER|VIEW|PACKAGE)$/;
const QUALIFIED_CALL = /\.\s*`?[^\s.,'()]+\s*\(/;

export class LivePrograms {
  private readonly byDatabase = new Map<string, Program[]>();
  private schemas: Set<string> | undefined;
  private isCatalogVague = false;
  private hasChanged = false;

  constructor(private readonly names: Names) {}

  /** The catalog is to be read again, if a statement may have changed it. */
  forget(): void {
    if (!this.hasChanged) return;
    this.byDatabase.clear();
    this.schemas = undefined;
    this.hasChanged = false;
  }

  /** Something that cannot be foreseen will have run, and may have replaced any of them. */
  blur(isAhead: boolean): void {
    this.hasChanged = true;
    this.isCatalogVague = isAhead;
    if (isAhead) this.byDatabase.clear();
  }

  async runBy(part: Part): Promise<Routine[]> {
    const { kind, database, mode } = part;
    // An event runs by itself, perhaps at once.
    if (kind.object === "EVENT") return findKeys(kind.tokens, ["DO"], 0) >= 0 ? [routineOf(kind, mode, database)] : [];
    if (kind.object !== undefined && !(is(kind, "CREATE", "TABLE") && hasKeys(kind.tokens, "SELECT"))) return [];
    if (kind.effect === "session" && headOf(kind) !== "SET") return [];
    const found = new Set<Program>();
    await this.addUsed(await this.tokensOf(part), database, found);
    for (const written of kind.effect === "write" ? writtenTables(kind) : [])
      await this.addFired(written, database, found, new Set());
    const routines: Routine[] = [];
    for (const program of found) if (program.type !== "VIEW") routines.push(await this.routineOf(program));
    return headOf(kind) === "CALL" ? [...routines, ...(await this.calledBy(part))] : routines;
  }

  async observe({ kind, mode, database, isCertain }: Part): Promise<void> {
    const { object = "", targets, tokens } = kind;
    const renames = renamedTables(kind);
    const dropsTable = is(kind, "DROP", "TABLE") && !kind.temporary;
    this.hasChanged ||= object === "DATABASE";
    if (!PROGRAMS.test(object) && !dropsTable && renames.length === 0) return;
    this.hasChanged = true;
    for (const { from, to } of renames) {
      const programs = await this.in(this.names.schemaOf(from, database));
      for (const program of programs.filter((each) => this.isOn(each, from) || this.isView(each, from))) {
        // Its source must be read under the name that it has now.
        await this.sourceOf(program);
        const moved = program.type === "VIEW" ? { name: to.name } : { table: to.name };
        if (isCertain) Object.assign(program, moved);
        else programs.push({ ...program, ...moved });
      }
    }
    if (renames.length > 0 || (headOf(kind) === "ALTER" && object !== "VIEW")) return;
    for (const target of targets) {
      const schema = this.names.schemaOf(target, database);
      const programs = await this.in(schema);
      const isMeant = (program: Program) =>
        dropsTable ? this.isOn(program, target) : program.type === object && sameName(program.name, target.name);
      const isConditional = hasKeys(tokens.slice(0, 16), "IF", "NOT", "EXISTS");
      if (headOf(kind) === "CREATE" && isConditional && programs.some(isMeant)) continue;
      const others = isCertain ? programs.filter((program) => !isMeant(program)) : programs;
      const defined = { type: object, name: target.name, database: schema, source: { kind, mode }, ...firingOf(kind) };
      this.byDatabase.set(schema, headOf(kind) === "DROP" ? others : [...others, defined]);
    }
  }

  /** An INSERT's tokens end at VALUES, since the rest can be megabytes. It is read only if it may lead somewhere. */
  private async tokensOf({ kind, sql, database }: Part): Promise<Token[]> {
    if (!kind.insertsValues) return kind.tokens;
    const programs = await this.in(this.names.schemaOf({ database, name: "" }, database));
    const mayLead = programs.some(({ type }) => type !== "TRIGGER" && type !== "PROCEDURE");
    return mayLead || QUALIFIED_CALL.test(sql.bytes.toString("latin1")) ? tokenize(sql) : kind.tokens;
  }

  private async calledBy({ kind, database, mode, routine }: Part): Promise<Routine[]> {
    const name = new Cursor(kind.tokens, 1).objectName();
    if (!name) return [];
    const schema = this.names.schemaOf(name, database);
    const routines: Routine[] = [];
    for (const program of await this.in(schema))
      if (program.type === "PROCEDURE" && sameName(program.name, name.name))
        routines.push(await this.routineOf(program));
    // The server will say that there is none, unless a definer's rights reach further than ours.
    if (routines.length > 0 || !routine || schema === this.names.home || this.isCatalogVague) return routines;
    return [unreadableRoutine(`the procedure ${name.name}`, schema, mode, "the account may not see it")];
  }

  /** Functions, packages and views. */
  private async addUsed(tokens: Token[], home: string, found: Set<Program>): Promise<void> {
    for (const [at, token] of tokens.entries()) {
      if (!isName(token)) continue;
      const qualifier = tokens[at - 1]?.key === "." ? tokens[at - 2] : undefined;
      const name = { database: qualifier && unquote(qualifier), name: unquote(token) };
      const schema = this.names.schemaOf(name, home);
      if (qualifier && !(await this.isSchema(schema))) continue;
      const [before, after] = [tokens[at - (qualifier ? 3 : 1)]?.key ?? "", tokens[at + 1]?.key];
      for (const program of await this.in(schema)) {
        const isUsed: Record<string, boolean> = {
          FUNCTION: after === "(" && !/^(CALL|INTO|INSERT|REPLACE)$/.test(before),
          PACKAGE: after === ".",
          VIEW: true,
        };
        if (!sameName(program.name, name.name) || !isUsed[program.type] || found.has(program)) continue;
        found.add(program);
        if (program.type === "VIEW")
          await this.addUsed((await this.sourceOf(program))?.kind.tokens ?? [], schema, found);
      }
    }
  }

  private async addFired(written: WrittenTable, home: string, found: Set<Program>, views: Set<Program>): Promise<void> {
    const schema = this.names.schemaOf(written.table, home);
    for (const program of await this.in(schema)) {
      if (this.isOn(program, written.table) && program.event?.includes(written.event)) found.add(program);
      if (!this.isView(program, written.table) || views.has(program)) continue;
      views.add(program);
      // A write to a view is a write to its tables.
      const tokens = (await this.sourceOf(program))?.kind.tokens ?? [];
      for (const [at, { key }] of tokens.entries()) {
        const table = /^(FROM|.*JOIN|,|\()$/.test(key) && new Cursor(tokens, at + 1).objectName();
        if (table && (await this.isSchema(this.names.schemaOf(table, schema))))
          await this.addFired({ ...written, table }, schema, found, views);
      }
    }
  }

  private async routineOf(program: Program): Promise<Routine> {
    if (program.routine) return program.routine;
    const { type, name, database } = program;
    const source = type === "PACKAGE" ? undefined : await this.sourceOf(program);
    const why = type === "PACKAGE" ? "a package cannot be followed" : "the account may not read its body";
    program.routine = source
      ? routineOf(source.kind, source.mode, database)
      : unreadableRoutine(`the ${type.toLowerCase()} ${name}`, database, modeOf(), why);
    return program.routine;
  }

  private async sourceOf(program: Program): Promise<Program["source"]> {
    if (program.source !== undefined) return program.source;
    const { control, server } = this.names.database;
    const source = await readSource(control, program.database, program);
    const mode = modeOf(source?.sqlMode, server.mode.server);
    program.source = source ? { kind: classify(sqlOf(source.text, mode)), mode } : null;
    return program.source;
  }

  private async in(database: string): Promise<Program[]> {
    let programs = this.byDatabase.get(database);
    if (programs) return programs;
    const listed = this.isCatalogVague ? [] : await listPrograms(this.names.database.control, database);
    programs = listed.map((program) => ({ ...program, database }));
    this.byDatabase.set(database, programs);
    return programs;
  }

  /** A qualifier is more often a table or an alias. */
  private async isSchema(name: string): Promise<boolean> {
    if (this.byDatabase.has(name)) return true;
    if (/^(information|performance)_schema$/i.test(name)) return false;
    const { names } = this;
    this.schemas ??= new Set(
      (await names.database.control.query("SELECT schema_name FROM information_schema.schemata")).map(([each]) =>
        names.fold(String(each)),
      ),
    );
    return this.schemas.has(names.fold(name));
  }

  private isOn({ table }: Program, { name }: ObjectName): boolean {
    return table !== undefined && this.names.fold(table) === this.names.fold(name);
  }

  private isView(program: Program, { name }: ObjectName): boolean {
    return program.type === "VIEW" && this.names.fold(program.name) === this.names.fold(name);
  }
}

function sameName(one: string, other: string): boolean {
  return one.toLowerCase() === other.toLowerCase();
}

/** The table and the event of a CREATE TRIGGER. */
function firingOf({ object, tokens }: Classified): Pick<Program, "table" | "event"> {
  const on = object === "TRIGGER" ? findKeys(tokens, ["ON"], 0) : -1;
  if (on < 0) return {};
  const events = tokens.slice(0, on).filter(({ key }) => /^(INSERT|UPDATE|DELETE)$/.test(key));
  return { table: new Cursor(tokens, on + 1).objectName()?.name, event: events.map(({ key }) => key).join() };
}
