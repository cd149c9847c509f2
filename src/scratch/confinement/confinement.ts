/**
 * Rewrites a statement so that it acts on the scratch database in place of the real one, or says why it may not run.
 */

import { type Classified, headOf } from "../../sql/classify.ts";
import { isUtf8Mode } from "../../sql/mode.ts";
import { quoteName } from "../../sql/quote.ts";
import { type InsertPiece, inPieces } from "../../sql/syntax/data/insert-pieces.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { type EventHeader, eventHeaderOf } from "../../sql/syntax/programs/event-header.ts";
import { nameUses } from "../../sql/syntax/programs/name-uses.ts";
import { qualifiersOf, requalified } from "../../sql/syntax/qualifiers.ts";
import { type AlterDatabase, alterDatabaseOf } from "../../sql/syntax/scope/alter-database.ts";
import { databaseUsedBy } from "../../sql/syntax/session/statements.ts";
import { applyEdits, type Edit, type Sql } from "../../sql/text.ts";
import { catalogEdits } from "./catalog-reads.ts";
import type { DynamicGate } from "./dynamic-gate.ts";
import { escapeOf, touchesReplication } from "./escapes.ts";

/** The text that is safe to run, or why there is none. */
export type Confined = { text: Buffer } | { reason: string };

interface Absence {
  reason: string;
  /** Which mentions of the name need what is absent. */
  affects: "any" | "calls" | "writes" | "ddl";
}

/**
 * Decides what may run in the scratch database. Nothing that can reach outside is ever created there,
 * so a statement that is local in kind and names no other database stays inside.
 */
export class Confinement {
  /** What the scratch database lacks, by lower-case name. A statement that needs it is not run either. */
  private readonly absent = new Map<string, Absence>();
  /** Whether each event was meant to be enabled. In the scratch database, none is. */
  readonly enabledEvents = new Set<string>();
  /** The events whose schedule spells out its dates, so that they do not depend on when it was made. */
  readonly datedEvents = new Set<string>();
  /** The events whose schedule has no start, and spells out its end if it has one. */
  readonly startlessEvents = new Set<string>();
  /** Whether an ALTER DATABASE has set the default character set or collation. */
  setsCharset = false;
  /** What was written into the bodies of stored programs, and the text that stood there. */
  private readonly rewrites = new Map<string, string>();

  constructor(
    private readonly real: string,
    private readonly scratch: string,
    /** The names of the server's databases, in lower case. */
    private readonly databases: Set<string>,
    /** Without one, a routine that has dynamic SQL is left out. */
    private readonly gate?: DynamicGate,
  ) {}

  markAbsent(name: string, reason: string, affects: Absence["affects"]): void {
    this.absent.set(name.toLowerCase(), { reason, affects });
  }

  /**
   * Notes the object that a skipped statement would have made or changed, so that statements which need it are skipped
   * too.
   */
  withhold(kind: Classified, reason: string): void {
    const name = kind.targets[0]?.name;
    if (name === undefined) return;
    if (headOf(kind) === "DROP") {
      for (const target of kind.targets) this.absent.delete(target.name.toLowerCase());
      for (const [table, absence] of this.absent)
        if (absence.reason.startsWith(`its trigger ${name} `)) this.absent.delete(table);
    }
    if (headOf(kind) !== "CREATE" || kind.object === "INDEX") return;
    if (kind.object === "DATABASE") this.databases.add(name.toLowerCase());
    else if (/^(TABLE|VIEW|SEQUENCE)$/.test(kind.object ?? "")) this.markAbsent(name, reason, "any");
    else if (/^(PROCEDURE|FUNCTION)$/.test(kind.object ?? "")) this.markAbsent(name, reason, "calls");
    else if (/^(TRIGGER|EVENT)$/.test(kind.object ?? "")) this.markAbsent(name, reason, "ddl");
    const node = kind.object === "TRIGGER" ? nodeOf(kind) : undefined;
    if (node?.type === "create-program" && node.firing)
      this.markAbsent(node.firing.table.name, `its trigger ${name} is left out, as ${reason}`, "writes");
  }

  confine(sql: Sql): Confined {
    const edits: Edit[] = [];
    // The tokens of a whole dump's INSERT would take gigabytes.
    for (const piece of inPieces(sql)) {
      const outcome = this.editsFor(piece);
      if ("reason" in outcome) return outcome;
      for (const { start, end, text } of outcome)
        if (start >= piece.ownFrom) edits.push({ start: start + piece.offset, end: end + piece.offset, text });
    }
    return { text: applyEdits(sql.bytes, edits) };
  }

  private editsFor({ sql, kind, span }: InsertPiece): Edit[] | { reason: string } {
    const scratch = quoteName(this.scratch);
    if (headOf(kind) === "USE") {
      return databaseUsedBy(kind) === this.real
        ? [{ start: 0, end: sql.bytes.length, text: `USE ${scratch}` }]
        : { reason: "it moves to another database" };
    }
    const alter = alterDatabaseOf(kind);
    if (alter) return this.alterDatabase(alter);
    if (
      /ORACLE/i.test(sql.mode.sqlMode) &&
      kind.effect !== "write" &&
      kind.object !== "TABLE" &&
      headOf(kind) !== "SET"
    ) {
      return { reason: "Oracle syntax cannot be checked" };
    }
    const reason =
      escapeOf(kind, this.gate !== undefined) ??
      (touchesReplication(kind) ? "it changes how the connection replicates" : this.needsAbsent(kind));
    if (reason) return { reason };

    const event = eventHeaderOf(kind);
    const edits = event ? this.disable(kind, event) : [];
    for (const qualifier of qualifiersOf(sql)) {
      if (qualifier.name === this.real) edits.push(requalified(qualifier, this.scratch));
      else if (this.isOutside(qualifier.name, sql)) return { reason: `it names the database ${qualifier.name}` };
    }
    // The server rewrites a view, so an edit could not be taken out of it again.
    const names = { real: this.real, scratch: this.scratch };
    const rewrites = kind.object === "VIEW" ? [] : [...catalogEdits(span, names), ...(this.gate?.edits(kind) ?? [])];
    if (kind.object !== undefined)
      for (const { start, end, text } of rewrites) this.rewrites.set(text, sql.bytes.toString("utf8", start, end));
    return [...edits, ...rewrites];
  }

  /** A definition from the scratch database, as it would be in the real one. */
  restore(sql: string): string {
    let restored = sql;
    for (const [text, original] of [...this.rewrites].sort(([a], [b]) => b.length - a.length))
      restored = restored.replaceAll(text, () => original);
    // A migration may have put DATABASE() into a text.
    return restored.replaceAll(this.scratch, () => this.real);
  }

  private isOutside(name: string, { mode }: Sql): boolean {
    const lower = name.toLowerCase();
    if (lower === "information_schema" || name === this.scratch) return false;
    return this.databases.has(lower) || (!isUtf8Mode(mode) && /\P{ASCII}/u.test(name));
  }

  private needsAbsent(kind: Classified): string | undefined {
    if (this.absent.size === 0) return undefined;
    const { effect } = kind;
    const defines = headOf(kind) === "CREATE" && kind.object !== "INDEX" ? kind.targets[0]?.name : undefined;
    for (const { name, as } of nameUses(kind)) {
      const absence = name === defines ? undefined : this.absent.get(name.toLowerCase());
      if (!absence) continue;
      const isCall =
        as === "function" ||
        as === "procedure" ||
        effect === "opaque" ||
        /^(PROCEDURE|FUNCTION)$/.test(kind.object ?? "");
      const applies = { any: true, calls: isCall, writes: effect === "write", ddl: effect === "ddl" }[absence.affects];
      if (applies) return `it needs ${name}, which is not in the scratch database: ${absence.reason}`;
    }
    return undefined;
  }

  private alterDatabase({ named, setsCharset, setsReadOnly }: AlterDatabase): Edit[] | { reason: string } {
    if (named && named.name !== this.real) return { reason: "it changes another database" };
    if (setsReadOnly) return { reason: "a read-only scratch database could not be dropped" };
    this.setsCharset ||= setsCharset;
    return named ? [{ start: named.span.start, end: named.span.end, text: quoteName(this.scratch) }] : [];
  }

  /** An event must never fire in the scratch database: it would outlive a killed run. */
  private disable(kind: Classified, { newName, schedule, status, statusPlace }: EventHeader): Edit[] {
    const before = kind.targets[0]?.name ?? "";
    const name = newName ?? before;
    const isCreate = headOf(kind) === "CREATE";
    // What the statement does not say stays as it was, also under a new name.
    const note = (events: Set<string>, says: boolean | undefined) => {
      const was = events.delete(before);
      if (says ?? was) events.add(name);
      else events.delete(name);
    };
    note(this.datedEvents, schedule?.hasLiteralDates && schedule.hasStart);
    note(this.startlessEvents, schedule?.hasLiteralDates && !schedule.hasStart);
    note(this.enabledEvents, status || isCreate ? status !== "DISABLE" : undefined);
    if (!statusPlace || (status ? status === "DISABLE" : !isCreate)) return [];
    return [{ ...statusPlace, text: status ? "DISABLE" : "DISABLE " }];
  }
}
