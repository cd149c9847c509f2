/**
 * Finds the stored programs that a statement runs: the procedure that it calls, the functions in it and in its views, and
 * the triggers that it fires. They are those of the catalog, with the changes of the statements before it.
 */

import { Program, programDefinedBy, readExactly } from "../../analysis/walk/program.ts";
import { StoredCode } from "../../analysis/walk/stored-code.ts";
import type { Part } from "../../analysis/walk/unfolder.ts";
import { headOf } from "../../sql/classify.ts";
import { writtenTables } from "../../sql/syntax/data/written-tables.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { type NameUse, nameUses } from "../../sql/syntax/programs/name-uses.ts";
import { createTableOf } from "../../sql/syntax/tables/questions.ts";
import type { Names } from "./names.ts";

export class LivePrograms {
  private readonly code: StoredCode;
  private readonly exact = new WeakMap<Program, Program>();
  private hasChanged = false;

  constructor(private readonly names: Names) {
    this.code = new StoredCode(names.database, { withoutParameters: true }, names);
  }

  /** The catalog is to be read again, if a statement may have changed it. */
  forget(): void {
    if (this.hasChanged) this.code.forget();
    this.hasChanged = false;
  }

  /** Something that cannot be foreseen will have run, and may have replaced any of them. */
  markUnknown(isAhead: boolean): void {
    this.hasChanged = true;
    this.code.ignoresServer = isAhead;
    if (isAhead) this.code.forget();
  }

  async observe({ kind, mode, database, isCertain }: Part): Promise<void> {
    if (kind.object === undefined) return;
    if ((await this.code.apply(kind, mode, database, isCertain)) || kind.object === "DATABASE") this.hasChanged = true;
  }

  async runBy(part: Part): Promise<Program[]> {
    const { kind, database, mode } = part;
    const node = kind.object === "EVENT" || headOf(kind) === "CALL" ? nodeOf(kind) : undefined;
    // An event runs by itself, perhaps at once.
    if (node?.type === "create-program") return [programDefinedBy(node, mode, database)];
    if (kind.object !== undefined && !createTableOf(kind)?.query) return [];
    if (kind.effect === "session" && headOf(kind) !== "SET") return [];
    const found = await this.code.search({ uses: await this.usesOf(part), home: database, follows: "views" });
    const programs: Program[] = [];
    // A procedure runs after the functions in its arguments.
    for (const program of found.programs.toSorted(
      (a, b) => Number(a.type === "PROCEDURE") - Number(b.type === "PROCEDURE"),
    ))
      if (program.type !== "VIEW" && program.type !== "PACKAGE BODY") programs.push(await this.exactly(program));
    if (node?.type !== "call" || !found.callsUnknown) return programs;
    // The server will say that there is none, unless a definer's rights reach further than ours.
    const schema = this.names.schemaOf(node.procedure, database);
    if (!part.routine || schema === this.names.home || this.code.ignoresServer) return programs;
    return [
      ...programs,
      new Program({ type: "PROCEDURE", database: schema, ownName: node.procedure.name, mode, isUnlisted: true }, ""),
    ];
  }

  /** A refusal must not rest on a trigger that does not fire, so only the tables that are really written count as such. */
  private async usesOf({ kind, sql, database }: Part): Promise<NameUse[]> {
    const code = await this.code.whenKnown(() => this.code.codeOf({ ...sql, kind }, database));
    const written = kind.effect === "write" ? writtenTables(kind) : [];
    return [
      ...nameUses(code).map((use) => ({ ...use, writes: [] })),
      ...written.map(
        ({ table, event }): NameUse => ({ name: table.name, qualifier: table.database, as: "table", writes: [event] }),
      ),
    ];
  }

  private async exactly(program: Program): Promise<Program> {
    if (typeof program.source !== "string" || program.type === "PACKAGE") return program;
    const { control, server } = this.names.database;
    const exact = this.exact.get(program) ?? (await readExactly(control, program, server.mode.server));
    this.exact.set(program, exact);
    return exact;
  }
}
