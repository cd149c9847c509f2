/** Follows the statements that build a schema in a scratch database, and notes what those that may not run there leave unknown. */

import type { Runnable, ScriptStatement } from "../migrations/reading/script.ts";
import { touchesReplication } from "../scratch/confinement/escapes.ts";
import { keysSettledBy } from "../scratch/confinement/object-keys.ts";
import type { Probe } from "../scratch/sandbox.ts";
import { changesTable, headOf, replacesObject } from "../sql/classify.ts";
import { assignmentsIn } from "../sql/syntax/session/statements.ts";
import { spanOf } from "../sql/syntax/span.ts";
import { renamedTables } from "../sql/syntax/tables/questions.ts";
import type { ObjectName, Sql } from "../sql/text.ts";

/** A statement that was not run. */
export interface Gap {
  file: string;
  line: number;
  reason: string;
  isPending: boolean;
  /** The keys of the objects that it makes or changes. Undefined if it may change any. */
  objects: string[] | undefined;
  /** After a CREATE or a DROP, the statement alone tells what its object is. */
  verb: "CREATE" | "DROP" | undefined;
  /** It works on another database. */
  isElsewhere: boolean;
}

export const SCHEMA_OBJECTS = /^(TABLE|VIEW|SEQUENCE|TRIGGER|PROCEDURE|FUNCTION|EVENT|PACKAGE)$/;
const ADMINISTERS = /^(GRANT|REVOKE|FLUSH|KILL|INSTALL|UNINSTALL|RESET|PURGE|CHANGE|START|STOP|CACHE)$/;

export class BuildLog {
  readonly gaps: Gap[] = [];
  /** The DDL about each object, by its name. */
  readonly definitions = new Map<string, ScriptStatement[]>();
  /** Every name in the DDL of pending migrations, in lower case. The real database is behind on those. */
  readonly pendingNames = new Set<string>();
  /** A pending migration runs SQL whose names its text does not show. */
  hasPendingCall = false;
  /** The DDL that ran before its file had changed any setting. */
  private readonly underDefaults = new Set<ScriptStatement>();
  /** A CALL or an ALTER DATABASE has run, so a table's own statements may not tell all of it. */
  private hasHiddenEffects = false;

  constructor(private readonly real: string) {}

  /** The probe for one file. */
  of(file: string, isPending: boolean, inner?: Probe): Probe {
    const add = (line: number, reason: string, facts: Partial<Gap> = {}) =>
      this.gaps.push({
        file,
        line,
        reason,
        isPending,
        objects: undefined,
        verb: undefined,
        isElsewhere: false,
        ...facts,
      });
    let hasSettings = false;
    return {
      replace: (safe: Sql, statement) => {
        hasSettings ||= statement.kind.effect === "session";
        if (!hasSettings && statement.kind.effect === "ddl") this.underDefaults.add(statement);
        this.note(statement, isPending);
        this.forget(statement);
        return inner?.replace(safe, statement) ?? { alternatives: [safe.bytes] };
      },
      skipped: (statement, reason, isElsewhere) => {
        this.note(statement, isPending);
        const facts = this.reachOf(statement, isElsewhere);
        if (facts) add(statement.line, reason, facts);
        return {};
      },
      leftOut: (line, reason) => void add(line, reason),
    };
  }

  /** The statement that alone made the table what it is, under the server's default settings. */
  soleDefinition(table: string): ScriptStatement | undefined {
    const [first, second] = this.definitions.get(table) ?? [];
    return first && !second && !this.hasHiddenEffects && this.underDefaults.has(first) ? first : undefined;
  }

  /** These names, and all that their DDL names in turn, as the source of a LIKE or a RENAME. In lower case. */
  relativesOf(names: string[]): Set<string> | undefined {
    if (this.hasHiddenEffects) return undefined;
    const byName = Map.groupBy(this.definitions, ([name]) => name.toLowerCase());
    const found = new Set(names);
    for (const name of found)
      for (const { kind } of byName.get(name)?.flatMap(([, statements]) => statements) ?? [])
        for (const other of spanOf(kind).names) found.add(other);
    return found;
  }

  private note(statement: Runnable, isPending: boolean): void {
    const { kind } = statement;
    this.hasPendingCall ||= isPending && kind.effect === "opaque";
    this.hasHiddenEffects ||= kind.effect === "opaque" || kind.object === "DATABASE";
    if (kind.effect !== "ddl") return;
    if (isPending) for (const name of spanOf(kind).names) this.pendingNames.add(name);
    for (const { name } of [...kind.targets, ...renamedTables(kind).map(({ to }) => to)])
      this.definitions.set(name, [...(this.definitions.get(name) ?? []), statement]);
  }

  /** What was not done to an object no longer matters once that is dropped or replaced. */
  private forget({ kind }: Runnable): void {
    if (kind.effect !== "ddl" || (headOf(kind) !== "DROP" && !replacesObject(kind))) return;
    const keys = keysSettledBy(kind);
    for (const gap of this.gaps) gap.objects = gap.objects?.filter((key) => !keys.includes(key));
  }

  /** Undefined for a statement that leaves every schema as it is. */
  private reachOf({ kind, variables }: Runnable, followsUse: boolean): Partial<Gap> | undefined {
    const head = headOf(kind);
    if (head === "USE") return { objects: [], isElsewhere: true };
    if (kind.effect === "opaque") return ADMINISTERS.test(head) ? undefined : {};
    if (head === "SET" && touchesReplication(kind)) return undefined;
    if (head === "SET") return assignmentsIn(kind).every(({ scope }) => scope === "global") ? undefined : {};
    // A variable that is not set may steer later DDL.
    if (kind.effect === "query" && variables.length > 0) return {};
    const type = changesTable(kind) ? "TABLE" : (kind.object ?? "");
    if (kind.effect !== "ddl" || !SCHEMA_OBJECTS.test(type)) return undefined;
    const isHome = ({ database }: ObjectName) => (database === undefined ? !followsUse : database === this.real);
    const names = [...kind.targets, ...renamedTables(kind).map(({ to }) => to)].filter(isHome);
    return {
      objects: type === "PACKAGE" && !followsUse ? keysSettledBy(kind) : names.map(({ name }) => `${type} ${name}`),
      verb: (head === "CREATE" || head === "DROP") && !changesTable(kind) && !followsUse ? head : undefined,
      isElsewhere: names.length === 0,
    };
  }
}
