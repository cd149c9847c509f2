/** Finds an ALTER that loses the rows of a partition. */

import { alterClauses } from "../../sql/syntax/alter.ts";
import { hasKeys } from "../../sql/tokens.ts";
import type { LossRule } from "./loss-rule.ts";

export const dropPartition: LossRule = {
  name: "drop-partition",
  losesData: true,
  check(statement, tables) {
    const [table] = statement.targets;
    const removes = alterClauses(statement).some(
      (clause) =>
        hasKeys(clause, "DROP", "PARTITION") ||
        hasKeys(clause, "TRUNCATE", "PARTITION") ||
        clause[0]?.key === "DISCARD",
    );
    if (!removes || !tables.mayHoldData(table)) return [];
    return [
      {
        message: `This loses the rows in a partition of ${table?.name}. To keep them, move them out first with EXCHANGE PARTITION.`,
      },
    ];
  },
};
