/**
 * The cache of the server's stored programs, and the searches for those that a statement uses.
 * A program can write rows or change the session without the file saying so. Searches match by name and do not
 * resolve scopes, so they may find too much.
 */

import type { Database } from "../../server/database.ts";
import { type Classified, headOf } from "../../sql/classify.ts";
import { columnPlaces } from "../../sql/syntax/column-places.ts";
import { findKeys, hasKeys, isName, namesIn, type Token, unquote } from "../../sql/tokens.ts";
import { type Program, programOf, readPrograms } from "./program.ts";

const CODE_OBJECTS = /^(PROCEDURE|FUNCTION|VIEW|TRIGGER)$/;
const EVENTS_OF_WORD = new Map([
  ["INSERT", ["INSERT"]],
  ["UPDATE", ["UPDATE"]],
  ["DELETE", ["DELETE"]],
  ["REPLACE", ["INSERT", "DELETE"]],
  ["LOAD", ["INSERT"]],
]);

/** Reads each thing when it is first needed, and keeps it until `forget`. `ReachFinder.observe` decides when that is. */
export class StoredCode {
  /** By database, then by lower-case name. */
  private readonly programs = new Map<string, Map<string, Program[]>>();
  /** By lower-case name. */
  private databases: Map<string, string[]> | undefined;
  private functions: Pick<Program, "database" | "name">[] | undefined;

  /** Defaults matter only for MariaDB's sequences, and are slow to read. */
  constructor(
    private readonly database: Pick<Database, "control">,
    private readonly withDefaults = false,
  ) {}

  /** What the tokens may run, directly or through others, nearest first. */
  async reachedBy(tokens: Token[], current: string): Promise<Program[]> {
    const found = new Set<Program>();
    const visit = async (text: Token[], home: string, viewEvents: string[]) => {
      const events = [...viewEvents, ...text.flatMap(({ key }) => EVENTS_OF_WORD.get(key) ?? [])];
      for (const [at, token] of text.entries()) {
        if (!isName(token)) continue;
        const qualifier = text[at - 1]?.key === "." ? text[at - 2] : undefined;
        const database = (qualifier && (await this.databaseNamed(unquote(qualifier)))) ?? home;
        const byName = this.knownIn(database) ?? (await this.load(database));
        for (const program of byName.get(unquote(token).toLowerCase()) ?? []) {
          const isUsed: Partial<Record<Program["type"], boolean>> = {
            PROCEDURE: text[at - (qualifier ? 3 : 1)]?.key === "CALL",
            FUNCTION: text[at + 1]?.key === "(",
            VIEW: true,
            TRIGGER: events.includes(program.event ?? ""),
            DEFAULT: events.includes("INSERT") || hasKeys(text, "DEFAULT"),
          };
          if (found.has(program) || !isUsed[program.type]) continue;
          found.add(program);
          // A write to a view is a write to its tables.
          await visit(program.tokens, database, program.type === "VIEW" ? events : []);
        }
      }
    };
    await visit(tokens, current, []);
    return [...found];
  }

  /** The routines and views that the tokens use, in any database, directly or through others. No triggers. */
  async readBy(tokens: Token[], current: string): Promise<Program[]> {
    const found = new Set<Program>();
    const visit = async (text: Token[], home: string) => {
      const columns = columnPlaces(text);
      for (const [at, token] of text.entries()) {
        if (!isName(token)) continue;
        const qualifier = text[at - 1]?.key === "." ? text[at - 2] : undefined;
        const first = qualifier ? at - 2 : at;
        const before = text[first - 1]?.key ?? "";
        const isUsed: Partial<Record<Program["type"], boolean>> = {
          PROCEDURE: before === "CALL",
          FUNCTION: text[at + 1]?.key === "(",
          VIEW: /^(FROM|.*JOIN|,|\()$/.test(before) && !columns.has(text[first]?.start ?? -1),
        };
        if (!Object.values(isUsed).includes(true)) continue;
        const database = (qualifier && (await this.databaseNamed(unquote(qualifier)))) ?? home;
        const byName = this.knownIn(database) ?? (await this.load(database));
        for (const program of byName.get(unquote(token).toLowerCase()) ?? []) {
          if (found.has(program) || !isUsed[program.type]) continue;
          found.add(program);
          await visit(program.tokens, database);
        }
      }
    };
    await visit(tokens, current);
    return [...found];
  }

  /** The stored functions of every database that the account can see, without their bodies. */
  async allFunctions(): Promise<Pick<Program, "database" | "name">[]> {
    this.functions ??= (
      await this.database.control.query(
        "SELECT routine_schema, routine_name FROM information_schema.routines WHERE routine_type = 'FUNCTION'",
      )
    ).map(([database, name]) => ({ database: String(database), name: String(name).toLowerCase() }));
    return this.functions;
  }

  async allIn(database: string): Promise<Program[]> {
    return [...(this.knownIn(database) ?? (await this.load(database))).values()].flat();
  }

  /** For a resume: adds what an earlier statement defined, which the server may no longer have in that form. */
  async learn(kind: Classified, current: string): Promise<void> {
    const { tokens, object = "", targets } = kind;
    const table = findKeys(tokens, ["ON"], 0) + 1;
    const named = object === "TRIGGER" ? tokens[tokens[table + 1]?.key === "." ? table + 2 : table] : undefined;
    const name = (named ? unquote(named) : targets[0]?.name)?.toLowerCase();
    const type = object === "TABLE" ? "DEFAULT" : (object as Program["type"]);
    const isCode = object === "TABLE" ? this.withDefaults && !hasKeys(tokens, "SELECT") : CODE_OBJECTS.test(object);
    if (!name || !isCode || headOf(kind) === "DROP") return;
    const database = targets[0]?.database ?? current;
    const byName = this.knownIn(database) ?? (await this.load(database));
    const close = tokens.findIndex(({ key, depth }) => key === ")" && depth === 0);
    const parameters = type === "PROCEDURE" || type === "FUNCTION" ? namesIn(tokens.slice(0, close)) : [];
    const event = tokens[table - 2]?.key ?? "";
    byName.set(name, [
      ...(byName.get(name) ?? []),
      { ...programOf(type, database, name, ""), tokens, parameters, event, isHidden: false },
    ]);
  }

  forget(): void {
    this.programs.clear();
    this.databases = undefined;
    this.functions = undefined;
  }

  /** A database's programs by name. Undefined before `load`. */
  knownIn(database: string): Map<string, Program[]> | undefined {
    return this.programs.get(database);
  }

  async load(database: string): Promise<Map<string, Program[]>> {
    const programs = await readPrograms(this.database.control, database, this.withDefaults);
    const byName = Map.groupBy(programs, ({ name }) => name);
    this.programs.set(database, byName);
    return byName;
  }

  /** The databases that a qualifier may mean: none if it is a table or an alias. Undefined before `loadDatabases`. */
  knownDatabases(qualifier: string): string[] | undefined {
    if (/^(information|performance)_schema$/i.test(qualifier)) return [];
    return this.databases && (this.databases.get(qualifier.toLowerCase()) ?? []);
  }

  async loadDatabases(): Promise<void> {
    const rows = await this.database.control.query("SELECT schema_name FROM information_schema.schemata");
    const names = rows.map(([name]) => String(name));
    this.databases = Map.groupBy(names, (name) => name.toLowerCase());
  }

  private async databaseNamed(qualifier: string): Promise<string | undefined> {
    if (!this.knownDatabases(qualifier)) await this.loadDatabases();
    const names = this.knownDatabases(qualifier) ?? [];
    return names.includes(qualifier) ? qualifier : names[0];
  }
}
