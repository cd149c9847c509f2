/** Classifies the clauses for partitions and tablespaces. The servers accept any ALGORITHM for most, so they cannot be asked. */

import type { AlterTableNode } from "../../sql/syntax/tables/nodes.ts";
import { optionNamed } from "../../sql/syntax/tables/options.ts";
import { clausesOfType, tableOptions } from "../../sql/syntax/tables/questions.ts";

/**
 * `quick`: it touches no row. `blocking`: writes wait, and a shadow table cannot do it instead. Undefined for any other
 * ALTER, and for one that moves rows between partitions. `method` is the table's, such as RANGE.
 */
export function partitionClauseWork(
  alter: AlterTableNode | undefined,
  method: string | undefined,
): "quick" | "blocking" | undefined {
  if (clausesOfType(alter, "discard-tablespace", "import-tablespace").length > 0) return "blocking";
  const [operation] = clausesOfType(alter, "partition");
  if (!operation) return undefined;
  const { action, partitions, skipsValidation } = operation;
  if (/^(DROP|TRUNCATE|ANALYZE|CHECK|CONVERT)$/.test(action)) return "quick";
  if (action === "ADD") {
    const hasValues = partitions.some(({ values }) => values.length > 0);
    return hasValues || /^(RANGE|LIST|SYSTEM_TIME)/.test(method ?? "") ? "quick" : undefined;
  }
  // MySQL also takes WITHOUT VALIDATION before the clause, where it reads as an option.
  if (action === "EXCHANGE" || action === "CONVERT TABLE")
    return skipsValidation || optionNamed(tableOptions(alter), "WITHOUT") ? "quick" : "blocking";
  return /^(OPTIMIZE|REPAIR|DISCARD|IMPORT)$/.test(action) ? "blocking" : undefined;
}
