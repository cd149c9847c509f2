/** Says what the ALTER of a table does to the values that it holds. */

import { type Column, isVirtual } from "../../model/column.ts";
import { hasMembers } from "../../model/column-type.ts";
import { lossesOf } from "../../model/conversion.ts";
import type { TablePair } from "./table-pair.ts";

export function lossesIn(pair: TablePair): string[] {
  const { old, next } = pair;
  const losses = old.columns.flatMap((column) => {
    const name = `${next.name}.${column.name}`;
    const successor = pair.successorOf(column.name);
    if (!successor) return column.generated ? [] : `the column ${name}`;
    if (isVirtual(column) && !successor.generated && !pair.carriedOver(column.generated?.expression ?? "", false))
      return `the computed values of ${name}`;
    if (column.sql === successor.sql && column.charset === successor.charset) return [];
    // Once a column is no longer computed, its values are data like any other.
    const before = successor.generated ? column : { ...column, generated: undefined };
    const types = column.fullType === successor.fullType ? "" : ` (${shown(column)} to ${shown(successor)})`;
    const found = lossesOf(before, successor, pair.capabilities).map(({ what, isRejectedIfStrict }) =>
      isRejectedIfStrict ? `${what} (in strict mode the statement fails instead)` : what,
    );
    if (successor.isAutoIncrement && !column.isAutoIncrement) found.push("a 0 is replaced by a new number");
    return found.length > 0 ? `in ${name}${types}, ${found.join(", and ")}` : [];
  });
  if (old.isVersioned && !next.isVersioned) losses.push(`the history of ${next.name}`);
  const engine = next.options.get("ENGINE") ?? "";
  if (engine !== old.options.get("ENGINE") && /^(BLACKHOLE|MEMORY|MRG_MyISAM)$/i.test(engine))
    losses.push(`the rows of ${next.name}, which the engine ${engine} does not keep`);
  return losses;
}

function shown({ type, fullType }: Column): string {
  return hasMembers({ type }) ? type : fullType;
}
