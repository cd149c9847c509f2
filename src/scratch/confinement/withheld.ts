/** Keeps account of what the statements that were not run would have done, and so of what the scratch database cannot tell. */

import { type Classified, changesTable, classify, headOf } from "../../sql/classify.ts";
import type { Mode } from "../../sql/mode.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { statementsIn } from "../../sql/syntax/programs/program-nodes.ts";
import { spanOf } from "../../sql/syntax/span.ts";
import { renamedTables } from "../../sql/syntax/tables/questions.ts";
import { type ObjectName, type Sql, sqlOf } from "../../sql/text.ts";
import type { Confinement } from "./confinement.ts";
import { keysOf, keysSettledBy, nameIn } from "./object-keys.ts";

/** Objects are named as `TYPE name`. */
export class Withheld {
  /** The CREATE statements that were not run. */
  readonly definitions = new Map<string, Sql>();
  /** The objects that may or may not be there, as after a CREATE inside a block that was not run. */
  readonly unsureObjects = new Set<string>();
  /** The names in each ALTER that was not run, in lower case, by the name of its table. */
  readonly unsureParts = new Map<string, string[]>();

  constructor(
    private readonly real: string,
    private readonly confinement: Confinement,
  ) {}

  skipped(statement: Sql & { kind: Classified }, reason: string): void {
    const { kind } = statement;
    this.noteChanges(kind, statement.mode, reason, new Set());
    if (!this.isHome(kind.targets[0])) return;
    this.confinement.withhold(kind, reason);
    this.forget(kind);
    if (headOf(kind) === "CREATE" && !changesTable(kind)) this.definitions.set(keysOf(kind)[0] ?? "", statement);
    // The scratch database still has the others that it names.
    if (headOf(kind) === "DROP" && kind.targets.length > 1) this.doubt(kind.object, kind.targets);
  }

  /** For a statement that settles anew whether its objects are there. A table takes its triggers with it. */
  forget(kind: Classified): void {
    if (!/^(CREATE|DROP)$/.test(headOf(kind)) || kind.temporary) return;
    for (const settled of keysSettledBy(kind)) {
      const name = nameIn(settled);
      this.definitions.delete(settled);
      this.unsureObjects.delete(settled);
      if (kind.object !== "TABLE" || headOf(kind) !== "DROP") continue;
      this.unsureParts.delete(name);
      for (const [key, sql] of this.definitions)
        if (key.startsWith("TRIGGER ") && tableOfTrigger(sql) === name) this.definitions.delete(key);
    }
  }

  /** Follows a block, a CALL of a procedure that was withheld, and a SET of a text for PREPARE, to the DDL inside. */
  private noteChanges(kind: Classified, mode: Mode, reason: string, called: Set<string>): void {
    const [target] = kind.targets;
    if (target && this.isHome(target) && changesTable(kind))
      this.unsureParts.set(target.name, [...(this.unsureParts.get(target.name) ?? []), ...spanOf(kind).names]);
    for (const { from, to } of renamedTables(kind)) this.noteRename(from, to, reason);
    if (kind.effect !== "opaque" && !/^(SET|SELECT)$/.test(headOf(kind))) return;
    const node = nodeOf(kind);
    const procedure = node.type === "call" ? `PROCEDURE ${node.procedure.name}` : "";
    if (called.has(procedure)) return;
    const definition = this.definitions.get(procedure);
    if (definition) called.add(procedure);
    const parts =
      kind.effect === "opaque"
        ? statementsIn(definition ? classify(definition) : kind).map((inner) => inner.kind)
        : ddlInStrings(kind, mode);
    for (const inner of parts) {
      this.noteChanges(inner, mode, reason, called);
      if (inner.effect !== "ddl" || changesTable(inner) || !/^(CREATE|DROP|ALTER)$/.test(headOf(inner))) continue;
      this.doubt(inner.object, inner.targets);
      if (headOf(inner) === "CREATE" && this.isHome(inner.targets[0])) this.confinement.withhold(inner, reason);
    }
  }

  private noteRename(from: ObjectName, to: ObjectName, reason: string): void {
    const definition = this.isHome(from) && this.definitions.get(`TABLE ${from.name}`);
    if (this.isHome(to)) this.confinement.markAbsent(to.name, reason, "any");
    if (!definition) {
      this.doubt("TABLE", [from, to]);
      return;
    }
    this.definitions.delete(`TABLE ${from.name}`);
    if (this.isHome(to)) this.definitions.set(`TABLE ${to.name}`, definition);
  }

  private doubt(type: string | undefined, objects: ObjectName[]): void {
    for (const object of objects) if (this.isHome(object)) this.unsureObjects.add(`${type} ${object.name}`);
  }

  private isHome(object: ObjectName | undefined): boolean {
    return (object?.database ?? this.real) === this.real;
  }
}

function ddlInStrings(kind: Classified, mode: Mode): Classified[] {
  const texts = spanOf(kind)
    .strings(mode)
    .map((text) => classify(sqlOf(text, mode)));
  return texts.filter((text) => /^(ALTER|CREATE|DROP|RENAME)$/.test(headOf(text)));
}

function tableOfTrigger(sql: Sql): string | undefined {
  const node = nodeOf(classify(sql));
  return node.type === "create-program" ? node.firing?.table.name : undefined;
}
