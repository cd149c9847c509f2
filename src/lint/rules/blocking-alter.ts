/** Finds an ALTER whose own ALGORITHM or LOCK option blocks writes to the table. */

import type { Classified } from "../../sql/classify.ts";
import { ddlOption } from "../../sql/syntax/alter.ts";
import type { Rule } from "./rule.ts";

export const blockingAlter: Rule = {
  name: "blocking-alter",
  check(statement, tables) {
    const [table] = statement.targets;
    const forced = blockingOptions(statement);
    if (forced.length === 0 || statement.online || tables.isNew(table)) return [];
    return [
      {
        message: `${forced.join(" with ")} blocks writes to ${table?.name} for the whole change. Put -- migrate:online before it, or ask for ALGORITHM=INPLACE, LOCK=NONE, so that the server refuses rather than blocks.`,
      },
    ];
  },
};

export function blockingOptions(statement: Classified): string[] {
  const lock = ddlOption(statement, "LOCK")?.value;
  return [
    ...(ddlOption(statement, "ALGORITHM")?.value === "COPY" ? ["ALGORITHM=COPY"] : []),
    ...(lock === "SHARED" || lock === "EXCLUSIVE" ? [`LOCK=${lock}`] : []),
  ];
}
