/**
 * The catalog of stored programs: the server's, with the DDL of statements that have not run yet laid over them. It also
 * finds the programs that some SQL uses, since those can write rows or change the session without the file saying so.
 * The search matches by name and does not resolve scopes, so it may find too much.
 */

import type { Database } from "../../server/database.ts";
import { type Classified, headOf, is } from "../../sql/classify.ts";
import { type Mode, modeOf } from "../../sql/mode.ts";
import { type Statement, Trait } from "../../sql/statement.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { mayCallQualified, type NameUse, nameUses, withRows } from "../../sql/syntax/programs/name-uses.ts";
import { droppedPrograms } from "../../sql/syntax/programs/program-nodes.ts";
import { type Code, spanOf } from "../../sql/syntax/span.ts";
import { createTableOf, renamedTables } from "../../sql/syntax/tables/questions.ts";
import type { ObjectName, Sql } from "../../sql/text.ts";
import { type CatalogParts, Program, programDefinedBy, readPrograms } from "./program.ts";

/** Tells which object a name means. */
export interface NameRules {
  /** `current` is the database of a name that gives none. */
  schemaOf(name: ObjectName, current: string): string;
  /** Two names of tables or databases are the same if they fold alike. */
  fold(name: string): string;
}

/** Right for any server, where finding too much does no harm. */
const ANY_CASE: NameRules = {
  schemaOf: ({ database }, current) => database ?? current,
  fold: (name) => name.toLowerCase(),
};

export interface Search {
  uses: NameUse[];
  /** The database of the names that give none. */
  home: string;
  /**
   * - `all`: whatever may run, directly or through other programs.
   * - `reads`: as `all`, without triggers and defaults, and a view only where a table is read.
   * - `views`: it looks into views and no other program, for a caller that goes through each body by itself.
   */
  follows: "all" | "reads" | "views";
}

export interface Found {
  /** Each comes before those that it runs. */
  programs: Program[];
  /** The names that may be those of tables that are written, in lower case. */
  written: { database: string; name: string }[];
  /** It calls a procedure that the catalog does not show. */
  callsUnknown: boolean;
}

export type StatementWithKind = Sql & Partial<Pick<Statement, "traits">> & { kind: Classified };

/** Reads each thing when it is first needed, and keeps it until `forget`. */
export class StoredCode {
  /** By database, then by `Program.name`. */
  private readonly programs = new Map<string, Map<string, Program[]>>();
  /** By folded name. */
  private databases: Map<string, string[]> | undefined;
  private functions: Pick<Program, "database" | "name">[] | undefined;
  /** What a search has needed, and has not been read yet. */
  private wanted: (() => Promise<unknown>) | undefined;
  /** While this is set, the server's programs do not count: something may have replaced any of them. */
  ignoresServer = false;

  constructor(
    private readonly database: Pick<Database, "control">,
    private readonly parts: CatalogParts = {},
    private readonly names = ANY_CASE,
  ) {}

  /** What the code may run, directly or through others. */
  async reachedBy(code: Code, current: string): Promise<Program[]> {
    return (await this.search({ uses: nameUses(code), home: current, follows: "all" })).programs;
  }

  /** The routines and views that the code uses, in any database, directly or through others. No triggers. */
  async readBy(code: Code, current: string): Promise<Program[]> {
    return (await this.search({ uses: nameUses(code), home: current, follows: "reads" })).programs;
  }

  search(search: Search): Promise<Found> {
    return this.whenKnown(() => this.searchIfKnown(search));
  }

  /** Asks a question that is answered from memory, and reads the catalog for as long as that is not enough. */
  async whenKnown<T>(ask: () => T | undefined): Promise<T> {
    for (;;) {
      this.wanted = undefined;
      const answer = ask();
      if (answer !== undefined) return answer;
      await (this.wanted as StoredCode["wanted"])?.();
    }
  }

  /** For a question under `whenKnown` that needs a read of its own. */
  want(read: () => Promise<unknown>): undefined {
    this.wanted = read;
  }

  /** Undefined if the catalog must be read first. */
  searchIfKnown({ uses, home, follows }: Search): Found | undefined {
    const programs = new Set<Program>();
    const found: Found = { programs: [], written: [], callsUnknown: false };
    /** Writing to a view leads further than reading it, so a view is searched once for each kind of write. */
    const searched = new Map<Program, Set<string>>();
    const visit = (uses: NameUse[], home: string): boolean => {
      const takesDefaults = uses.some(({ name }) => name.toUpperCase() === "DEFAULT");
      for (const use of uses) {
        const databases = this.databasesOf(use, home);
        if (!databases) return false;
        const name = use.name.toLowerCase();
        let isFound = false;
        for (const database of databases) {
          const byName = this.knownIn(database);
          if (!byName) return false;
          if (use.writes.length > 0) found.written.push({ database, name });
          for (const program of byName.get(name) ?? []) {
            if (!this.isRunBy(program, use, follows, takesDefaults)) continue;
            isFound ||= program.type === "PROCEDURE";
            programs.add(program);
            const writes = program.type === "VIEW" ? use.writes : undefined;
            const before = searched.get(program) ?? new Set();
            if (before.has(String(writes)) || (follows === "views" && !writes)) continue;
            searched.set(program, before.add(String(writes)));
            // A write to a view is a write to its tables.
            const inner = nameUses(program.span).map((each) =>
              writes && each.as === "table" ? { ...each, writes } : each,
            );
            if (!visit(inner, database)) return false;
          }
        }
        found.callsUnknown ||= use.as === "procedure" && !isFound;
      }
      return true;
    };
    return visit(uses, home) ? { ...found, programs: [...programs] } : undefined;
  }

  /**
   * The statement as far as it can lead to a program. The rows of an INSERT can be megabytes, and are left out unless they
   * may. Undefined if the catalog must be read first.
   */
  codeOf(statement: StatementWithKind, current: string): Code | undefined {
    const { kind, traits = Trait.CallsFunction } = statement;
    if (!kind.insertsValues || !(traits & (Trait.CallsFunction | Trait.MayBeSlow))) return kind;
    const byName = this.knownIn(this.names.schemaOf({ database: undefined, name: "" }, current));
    if (!byName) return undefined;
    const hasFunctions = [...byName.values()].flat().some(({ type }) => /^(FUNCTION|PACKAGE)/.test(type));
    return hasFunctions || traits & Trait.MayBeSlow || mayCallQualified(statement) ? withRows(statement) : kind;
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
    return [...(await this.load(database)).values()].flat();
  }

  /**
   * Lays a statement that has not run over the catalog. If it `isCertain` to run, what it drops or replaces is gone;
   * otherwise both forms count. Returns whether it is one that changes programs.
   */
  async apply(kind: Classified, mode: Mode, current: string, isCertain: boolean): Promise<boolean> {
    const { names } = this;
    /** Among the programs that the name reaches, those that it means give way to what `next` makes of them. */
    const change = async (
      name: ObjectName,
      isMeant: (each: Program) => boolean,
      next: (meant: Program[]) => Program[],
    ) => {
      const database = names.schemaOf(name, current);
      const all = await this.allIn(database);
      const kept = isCertain ? all.filter((each) => !isMeant(each)) : all;
      this.keep(database, [...new Set([...kept, ...next(all.filter(isMeant))])]);
    };
    const isNamed = (type: string, name: string) => (each: Program) =>
      (each.type === type || each.type === `${type} BODY`) && each.header.ownName.toLowerCase() === name.toLowerCase();
    const renames = renamedTables(kind);
    for (const { from, to } of renames) {
      const renamed = ({ header, source }: Program) =>
        new Program({ ...header, [header.type === "VIEW" ? "ownName" : "table"]: to.name }, source);
      await change(
        from,
        (each) => this.isOn(each, from.name),
        (meant) => meant.map(renamed),
      );
    }
    const dropsTables = is(kind, "DROP", "TABLE") && !kind.temporary;
    for (const table of dropsTables ? kind.targets : [])
      await change(
        table,
        (each) => each.type !== "VIEW" && this.isOn(each, table.name),
        () => [],
      );
    const dropped = droppedPrograms(kind);
    for (const name of dropped?.names ?? []) await change(name, isNamed(dropped?.kind ?? "", name.name), () => []);
    const node = kind.object === "TABLE" || kind.object === "EVENT" ? undefined : nodeOf(kind);
    if (node?.type !== "create-program") return renames.length > 0 || dropsTables || dropped !== undefined;
    const defined = programDefinedBy(node, mode, current, names.schemaOf(node.name, current));
    await change(node.name, isNamed(node.kind, node.name.name), (meant) =>
      node.ifNotExists && meant.length > 0 ? meant : [defined],
    );
    return true;
  }

  /** Adds what a statement defines, and takes nothing away. For a resume, as the server may no longer have it in that form. */
  async learn(kind: Classified, current: string): Promise<void> {
    const [target] = kind.targets;
    if (!target || headOf(kind) === "DROP") return;
    const database = target.database ?? current;
    const node = kind.object === "TABLE" || kind.object === "EVENT" ? undefined : nodeOf(kind);
    const defaults = { type: "DEFAULT", database, ownName: "", table: target.name, mode: modeOf() } as const;
    const program =
      node?.type === "create-program"
        ? programDefinedBy(node, modeOf(), current)
        : kind.object === "TABLE" &&
          this.parts.withDefaults &&
          !createTableOf(kind)?.query &&
          new Program(defaults, spanOf(kind));
    if (!program) return;
    const byName = await this.load(database);
    byName.set(program.name, [...(byName.get(program.name) ?? []), program]);
  }

  forget(): void {
    this.programs.clear();
    this.databases = undefined;
    this.functions = undefined;
  }

  private isRunBy(program: Program, use: NameUse, follows: Search["follows"], takesDefaults: boolean): boolean {
    switch (program.type) {
      case "PROCEDURE":
        return use.as === "procedure" || (use.mayBeOracleCall === true && follows !== "views");
      case "FUNCTION":
        return use.as === "function";
      case "VIEW":
        return follows !== "reads" || use.as === "table";
      case "TRIGGER":
        return (
          follows !== "reads" &&
          this.isOn(program, use.name) &&
          use.writes.some((each) => program.event?.includes(each))
        );
      case "DEFAULT":
        return follows !== "reads" && (takesDefaults || use.writes.includes("INSERT"));
      default:
        return use.as === "qualifier";
    }
  }

  /** Whether the program is the view of that name, or belongs to the table. */
  private isOn({ header: { type, ownName, table } }: Program, name: string): boolean {
    const own = type === "VIEW" ? ownName : table;
    return own !== undefined && this.names.fold(own) === this.names.fold(name);
  }

  /** The databases that a name may be in: none if its qualifier is a table or an alias. */
  private databasesOf({ qualifier, name }: NameUse, home: string): string[] | undefined {
    const schema = this.names.schemaOf({ database: qualifier, name }, home);
    if (qualifier === undefined || this.programs.has(schema)) return [schema];
    if (/^(information|performance)_schema$/i.test(schema)) return [];
    if (this.databases) return this.databases.get(this.names.fold(schema)) ?? [];
    return this.want(async () => {
      const rows = await this.database.control.query("SELECT schema_name FROM information_schema.schemata");
      const all = rows.map(([each]) => String(each));
      this.databases = Map.groupBy(all, (each) => this.names.fold(each));
    });
  }

  private knownIn(database: string): Map<string, Program[]> | undefined {
    return this.programs.get(database) ?? this.want(() => this.load(database));
  }

  private async load(database: string): Promise<Map<string, Program[]>> {
    const { control } = this.database;
    return (
      this.programs.get(database) ??
      this.keep(database, this.ignoresServer ? [] : await readPrograms(control, database, this.parts))
    );
  }

  private keep(database: string, programs: Program[]): Map<string, Program[]> {
    const byName = Map.groupBy(programs, ({ name }) => name);
    this.programs.set(database, byName);
    return byName;
  }
}
