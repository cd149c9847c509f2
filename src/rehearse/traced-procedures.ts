/**
 * Swaps procedures of the scratch database for traced ones, and back, since `--down` compares them as the migrations
 * wrote them. A transaction that has called a procedure locks it on MySQL, so none may be open when they go back.
 */

import type { Program } from "../analysis/walk/program.ts";
import { MigrateError } from "../errors.ts";
import { settingsSql } from "../schema/print.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import { modeOf } from "../sql/mode.ts";
import { quoteName } from "../sql/quote.ts";
import { sqlOf } from "../sql/text.ts";
import { needsTrace, type Site, type Trace } from "./trace.ts";

interface ProcedureText {
  name: string;
  settings: string;
  text: Buffer;
}

export class TracedProcedures {
  /** By lower-case name. */
  private readonly swapped = new Map<string, { original: ProcedureText; sites: Site[] }>();

  constructor(private readonly scratch: Scratch) {}

  get areSwapped(): boolean {
    return this.swapped.size > 0;
  }

  /** Returns the traced statements of these programs. */
  async swapIn(programs: Program[], trace: Trace): Promise<Site[]> {
    const { control, server } = this.scratch.database;
    const procedures = programs.filter(({ type, database }) => type === "PROCEDURE" && database === this.scratch.name);
    for (const { name: lowerName, statements } of procedures) {
      if (this.swapped.has(lowerName) || !needsTrace(statements)) continue;
      const [row = []] = await control.query(`SHOW CREATE PROCEDURE ${quoteName(lowerName)}`);
      const [name = "", sqlMode = "", text = "", , collation = ""] = row.map((value) => value ?? "");
      const settings = settingsSql({ sql_mode: sqlMode, collation_connection: collation });
      const code = sqlOf(text, modeOf(sqlMode, server.capabilities.dialect));
      const traced = trace.traced(code, name);
      this.swapped.set(lowerName, { original: { name, settings, text: code.bytes }, sites: traced.sites });
      await this.define({ name, settings, text: traced.text });
    }
    return procedures.flatMap(({ name }) => this.swapped.get(name)?.sites ?? []);
  }

  async swapOut(): Promise<void> {
    for (const { original } of this.swapped.values()) await this.define(original);
    this.swapped.clear();
  }

  private async define({ name, settings, text }: ProcedureText): Promise<void> {
    await this.scratch.database.control.query(`DROP PROCEDURE IF EXISTS ${quoteName(name)}`);
    const problem = await this.scratch.createObject(settings, text);
    if (problem)
      throw new MigrateError(
        "schema",
        `Cannot follow the DDL of the procedure ${name} on the scratch database: ${problem}`,
      );
  }
}
