/**
 * Rewrites a statement so that it acts on the scratch database in place of the real one, or says why it may not run.
 */

import { type Classified, classifyTokens, headOf, is } from "../../sql/classify.ts";
import { isUtf8Mode } from "../../sql/mode.ts";
import { quoteName } from "../../sql/quote.ts";
import { Kind } from "../../sql/splitting/scanner.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { qualifiersOf, requalified } from "../../sql/syntax/qualifiers.ts";
import { inPieces } from "../../sql/syntax/scope/insert-pieces.ts";
import { applyEdits, type Edit, type Sql } from "../../sql/text.ts";
import { findKeys, hasKeys, isName, type Token, tokenize, unquote } from "../../sql/tokens.ts";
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
    const on = kind.tokens.findIndex(({ key }) => key === "ON");
    const table = kind.tokens[kind.tokens[on + 2]?.key === "." ? on + 3 : on + 1];
    if (kind.object === "TRIGGER" && table)
      this.markAbsent(unquote(table), `its trigger ${name} is left out, as ${reason}`, "writes");
  }

  confine(sql: Sql): Confined {
    const edits: Edit[] = [];
    // The tokens of a whole dump's INSERT would take gigabytes.
    for (const { piece, ownFrom, offset } of inPieces(sql)) {
      const outcome = this.editsFor(piece);
      if ("reason" in outcome) return outcome;
      for (const { start, end, text } of outcome)
        if (start >= ownFrom) edits.push({ start: start + offset, end: end + offset, text });
    }
    return { text: applyEdits(sql.bytes, edits) };
  }

  private editsFor(sql: Sql): Edit[] | { reason: string } {
    const tokens = tokenize(sql);
    const kind = classifyTokens(tokens);
    const scratch = quoteName(this.scratch);
    if (headOf(kind) === "USE") {
      return tokens[1] && unquote(tokens[1]) === this.real
        ? [{ start: 0, end: sql.bytes.length, text: `USE ${scratch}` }]
        : { reason: "it moves to another database" };
    }
    if (is(kind, "ALTER", "DATABASE")) return this.alterDatabase(kind);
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

    const edits: Edit[] = kind.object === "EVENT" && headOf(kind) !== "DROP" ? this.disable(kind) : [];
    for (const qualifier of qualifiersOf(sql)) {
      if (qualifier.name === this.real) edits.push(requalified(qualifier, this.scratch));
      else if (this.isOutside(qualifier.name, sql)) return { reason: `it names the database ${qualifier.name}` };
    }
    // The server rewrites a view, so an edit could not be taken out of it again.
    const rewrites = kind.object === "VIEW" ? [] : this.rewritesOf(tokens);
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

  private rewritesOf(tokens: Token[]): Edit[] {
    return [...catalogEdits(tokens, { real: this.real, scratch: this.scratch }), ...(this.gate?.edits(tokens) ?? [])];
  }

  private isOutside(name: string, { mode }: Sql): boolean {
    const lower = name.toLowerCase();
    if (lower === "information_schema" || name === this.scratch) return false;
    return this.databases.has(lower) || (!isUtf8Mode(mode) && /\P{ASCII}/u.test(name));
  }

  private needsAbsent(kind: Classified): string | undefined {
    if (this.absent.size === 0) return undefined;
    const { tokens, effect } = kind;
    const defines = headOf(kind) === "CREATE" && kind.object !== "INDEX" ? kind.targets[0]?.name : undefined;
    for (const [at, token] of tokens.entries()) {
      const absence =
        isName(token) && unquote(token) !== defines ? this.absent.get(unquote(token).toLowerCase()) : undefined;
      if (!absence) continue;
      const isCall =
        tokens[at + 1]?.key === "(" || effect === "opaque" || /^(PROCEDURE|FUNCTION)$/.test(kind.object ?? "");
      const applies = { any: true, calls: isCall, writes: effect === "write", ddl: effect === "ddl" }[absence.affects];
      if (applies) return `it needs ${unquote(token)}, which is not in the copy: ${absence.reason}`;
    }
    return undefined;
  }

  private alterDatabase({ tokens }: Classified): Edit[] | { reason: string } {
    const name = tokens[2];
    const isNamed = !/^(DEFAULT|CHARACTER|CHARSET|CHAR|COLLATE|COMMENT)$/.test(name?.key ?? "");
    if (!name || (isNamed && unquote(name) !== this.real)) return { reason: "it changes another database" };
    if (tokens.some(({ key }) => key === "ONLY")) return { reason: "a read-only copy could not be dropped" };
    this.setsCharset ||= tokens.some(({ key }) => /^(SET|CHARSET|COLLATE)$/.test(key));
    return isNamed ? [{ start: name.start, end: name.end, text: quoteName(this.scratch) }] : [];
  }

  private noteSchedule(header: Token[], name: string): void {
    if (!hasKeys(header, "ON", "SCHEDULE")) return;
    const dates = [...header.keys()].filter((at) => /^(AT|STARTS|ENDS)$/.test(header[at]?.key ?? ""));
    const hasStart = dates.some((at) => header[at]?.key !== "ENDS");
    const isSpelled = dates.every((at) => header[at + 1]?.kind === Kind.String) && !hasKeys(header, "(");
    if (hasStart && isSpelled) this.datedEvents.add(name);
    else this.datedEvents.delete(name);
    if (!hasStart && isSpelled) this.startlessEvents.add(name);
    else this.startlessEvents.delete(name);
  }

  /** An event must never fire in the scratch database: it would outlive a killed run. */
  private disable({ tokens, targets }: Classified): Edit[] {
    const afterName = tokens.findIndex(({ key }) => key === "EVENT") + 2;
    const isOption = ({ key, depth }: Token, at: number) =>
      at >= afterName && depth === 0 && /^(ENABLE|DISABLE|COMMENT|DO)$/.test(key);
    const option = tokens.find(isOption);
    const header = tokens.slice(0, option && tokens.indexOf(option));
    const renameAt = findKeys(header, ["RENAME", "TO"]);
    const before = targets[0]?.name ?? "";
    const name = (renameAt >= 0 && new Cursor(header, renameAt + 2).objectName()?.name) || before;
    for (const events of [this.enabledEvents, this.datedEvents, this.startlessEvents]) {
      if (events.delete(before)) events.add(name);
      else events.delete(name);
    }
    this.noteSchedule(header, name);
    const isCreate = tokens[0]?.key === "CREATE";
    if (option?.key === "DISABLE") this.enabledEvents.delete(name);
    else if (option?.key === "ENABLE" || isCreate) this.enabledEvents.add(name);
    if (option?.key === "ENABLE") return [{ start: option.start, end: option.end, text: "DISABLE" }];
    return isCreate && option && option.key !== "DISABLE"
      ? [{ start: option.start, end: option.start, text: "DISABLE " }]
      : [];
  }
}
