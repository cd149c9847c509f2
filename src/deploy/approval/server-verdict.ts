/**
 * Asks the connected server whether an ALTER lets writes go on. The hazards go by the supported server that does worst,
 * so this one may do better.
 */

import type { ScriptStatement } from "../../migrations/reading/script.ts";
import { isAlgorithmRefused, tableOf } from "../../online/algorithms.ts";
import { DEFAULT_ALGORITHM_SETTINGS, makesCopies, methodsToTry } from "../../online/alter-methods.ts";
import { type AlterStatement, onEmptyClone } from "../../online/empty-clone.ts";
import { isGalera } from "../../online/obstacles.ts";
import { readPrinted } from "../../online/table-definition.ts";
import type { Database } from "../../server/database.ts";
import { changesTable } from "../../sql/classify.ts";
import { spanOf } from "../../sql/syntax/span.ts";
import type { Sql } from "../../sql/text.ts";

/** Takes the statements of a plan in order. */
export class ServerVerdict {
  /** The DDL that comes earlier in the plan. Undefined after something that may have changed any table. */
  private earlier: AlterStatement[] | undefined = [];
  /** The file has run SET, USE or the like, so its connection may no longer be like the one that asks. */
  private hasOwnSettings = false;

  constructor(private readonly database: Database) {}

  startFile(isCode: boolean): void {
    this.hasOwnSettings = false;
    if (isCode) this.earlier = undefined;
  }

  observe({ kind, bytes, mode }: ScriptStatement): void {
    if (kind.effect === "session") this.hasOwnSettings = true;
    if (kind.effect === "opaque" || (kind.effect === "ddl" && this.hasOwnSettings)) this.earlier = undefined;
    if (kind.effect === "ddl") this.earlier?.push({ kind, bytes: Buffer.from(bytes), mode });
  }

  /** False also where the server cannot be asked. */
  async allowsWrites(statement: ScriptStatement): Promise<boolean> {
    const { database } = this;
    if (!this.earlier || this.hasOwnSettings || !changesTable(statement.kind)) return false;
    const table = tableOf(statement.kind, database.name, database);
    const earlier = this.earlier.filter(({ kind }) => spanOf(kind).names.includes(table.name.toLowerCase()));
    const altersIt = ({ kind }: AlterStatement) =>
      changesTable(kind) && Bun.deepEquals(tableOf(kind, database.name, database), table);
    // Galera holds up the cluster's writes for as long as DDL takes.
    if (table.database !== database.name || !earlier.every(altersIt) || (await isGalera(database))) return false;
    const definition = await readPrinted(database.control, table).catch(() => undefined);
    if (!definition) return false;
    const method = await onEmptyClone(database, table, [...earlier, statement], (all) => this.methodOfLast(all));
    // The clone lacks the foreign keys, which can rule out LOCK=NONE.
    return method?.blocksWrites === false && (method.algorithm === "instant" || definition.foreignKeys.length === 0);
  }

  private async methodOfLast(statements: Sql[]) {
    const { control, server } = this.database;
    for (const { bytes } of statements.slice(0, -1)) if ((await control.send([bytes])).error) return undefined;
    const defaults = await this.database.variables(...DEFAULT_ALGORITHM_SETTINGS);
    const copiesByDefault = [...defaults].some(([name, value]) => makesCopies(name, value));
    for (const method of methodsToTry(statements.at(-1) as Sql, server.capabilities, copiesByDefault)) {
      const { error } = await control.send([method.text]);
      if (!isAlgorithmRefused(error?.errno)) return error ? undefined : method;
    }
    return undefined;
  }
}
