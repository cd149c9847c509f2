/** A table that stays, in its old and its wanted form, and what becomes of each of its columns. */

import type { Capabilities } from "../../../server/capabilities.ts";
import { columnsIn, withColumnsRenamed } from "../../../sql/syntax/tables/printed.ts";
import { type Column, isVirtual } from "../../model/column.ts";
import { folded, named } from "../../model/names.ts";
import type { TableObject } from "../../model/schema-object.ts";

export class TablePair {
  /** The old form of each wanted column that has one. */
  readonly origins = new Map<Column, Column>();
  private readonly successors = new Map<string, Column>();

  constructor(
    readonly old: TableObject,
    readonly next: TableObject,
    renames: Map<string, string>,
    readonly capabilities: Capabilities,
  ) {
    const wanted = new Map(next.columns.map((column) => [folded(column.name), column]));
    const claimed = new Set([...renames.values()].map(folded));
    for (const column of old.columns) {
      const name = renames.get(column.name) ?? (claimed.has(folded(column.name)) ? undefined : column.name);
      const successor = name === undefined ? undefined : wanted.get(folded(name));
      if (!successor) continue;
      this.successors.set(folded(column.name), successor);
      this.origins.set(successor, column);
    }
  }

  successorOf(oldName: string): Column | undefined {
    return this.successors.get(folded(oldName));
  }

  /** No server turns a virtual column into one that is stored, or back. It is dropped and added again. */
  isRemade(column: Column): boolean {
    const origin = this.origins.get(column);
    return !!origin && isVirtual(origin) !== isVirtual(column);
  }

  /** Whether the old column is still there after the ALTER, under whatever name. */
  survives(oldName: string): boolean {
    const successor = this.successorOf(oldName);
    return !!successor && !this.isRemade(successor);
  }

  /** The text of an old part after the ALTER. Undefined if it cannot be left to the server. */
  carriedOver(sql: string, isExpression: boolean): string | undefined {
    const columns = columnsIn(sql).filter((name) => named(this.old.columns, name));
    if (!columns.every((name) => this.survives(name))) return undefined;
    if (!columns.some((name) => this.isRenamed(name))) return sql;
    if (isExpression && !this.capabilities.renamesInExpressions) return undefined;
    // The server would hand the part to a new column that takes the old name.
    const added = this.next.columns.filter((column) => !this.origins.has(column) || this.isRemade(column));
    if (columns.some((name) => named(added, name))) return undefined;
    return withColumnsRenamed(sql, (name) => this.successorOf(name)?.name ?? name);
  }

  isRenamed(oldName: string): boolean {
    const successor = this.successorOf(oldName);
    return !!successor && this.origins.get(successor)?.name !== successor.name;
  }
}
