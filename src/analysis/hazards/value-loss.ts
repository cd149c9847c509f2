/** Finds what an ALTER does to the values and rows that it seems to keep. That takes the table's exact definition. */

import { type AlterContext, applyAlter } from "../../schema/model/alter-table.ts";
import { charsetOf } from "../../schema/model/column-type.ts";
import { lossesOf } from "../../schema/model/conversion.ts";
import { unlistedValues } from "../../schema/model/partitioning.ts";
import type { Table } from "../../schema/model/table.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import type { AlterTableNode } from "../../sql/syntax/tables/nodes.ts";
import { clausesOfType } from "../../sql/syntax/tables/questions.ts";
import type { ValueLoss } from "./hazard.ts";

export function valueLosses(alter: AlterTableNode, before: Table, context: AlterContext, server: Capabilities) {
  const found: ValueLoss[] = [];
  for (const { old, next } of applyAlter(before, alter, context).kept) {
    if (old === next) continue;
    if (alter.isIgnore && old.hasOwnCollation && !next.hasOwnCollation && charsetOf(next) !== undefined)
      found.push({ type: "drop-rows", old });
    const losses = lossesOf(old, next, server);
    if (losses.length > 0) found.push({ type: "narrow-column", old, next, losses });
  }
  const [value] = clausesOfType(alter, "partition").flatMap((clause) => unlistedValues(before.partitioning, clause));
  if (value !== undefined) found.push({ type: "drop-partition", value });
  return found;
}
