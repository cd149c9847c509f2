/** Finds the data that one simple statement loses, given the tables that it meets and its `sql_mode`. */

import type { Part } from "../../analysis/walk/unfolder.ts";
import { deleteAll } from "../../lint/rules/delete-all.ts";
import { dropColumn } from "../../lint/rules/drop-column.ts";
import { dropDatabase } from "../../lint/rules/drop-database.ts";
import { dropPartition } from "../../lint/rules/drop-partition.ts";
import { dropRows } from "../../lint/rules/drop-rows.ts";
import { dropTable } from "../../lint/rules/drop-table.ts";
import { UNSEEN_SQL } from "../../lint/rules/loss-rule.ts";
import { narrowColumn } from "../../lint/rules/narrow-column.ts";
import { truncate } from "../../lint/rules/truncate.ts";
import { lossesOf } from "../../schema/model/conversion.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import { is, replacesObject } from "../../sql/classify.ts";
import { alterClauses, changedColumn, hasIgnore } from "../../sql/syntax/alter.ts";
import { hasKeys, type Token } from "../../sql/tokens.ts";
import type { LiveTables } from "./live-tables.ts";
import { alteredShape, unlistedValues } from "./table-shape.ts";

export interface Objection {
  /** The name that waives it. */
  rule: string;
  /** What the statement's own words do not say. */
  why?: string | undefined;
}

const LOSS_RULES = [dropTable, dropDatabase, dropColumn, dropPartition, dropRows, truncate, deleteAll];

export function lossesIn(
  { kind, mode }: Part,
  tables: LiveTables,
  isStrict: boolean,
  server: Capabilities,
): Objection[] {
  // Rows that are deleted in batches are lost all the same.
  const objections: Objection[] = LOSS_RULES.flatMap((rule) =>
    rule
      .check({ ...kind, batched: false }, tables)
      .map(({ message }) => ({ rule: rule.name, why: rule === dropRows ? message : undefined })),
  );
  const [table] = kind.targets;
  // A sequence replaces a table of its name too.
  const replaced = is(kind, "CREATE", "SEQUENCE") && replacesObject(kind) && tables.shapeOf(table);
  if (replaced && !replaced.columns.has("next_not_cached_value")) objections.push({ rule: dropTable.name });
  const shape = is(kind, "ALTER", "TABLE") && tables.shapeOf(table);
  if (!shape) return objections;
  const redefines = (clause: Token[]) => changedColumn(clause)?.definition.length || hasKeys(clause, "CONVERT", "TO");
  if (shape.isHidden && alterClauses(kind).some(redefines))
    objections.push({ rule: UNSEEN_SQL, why: `the account may not see the columns of ${table?.name}` });
  const leniency = hasIgnore(kind) ? "because of IGNORE" : isStrict ? undefined : "because sql_mode may not be strict";
  for (const { from, old, next } of alteredShape(shape, kind, mode).kept) {
    if (old === next || old.isVague || tables.isNewColumn(table, from)) continue;
    if (hasIgnore(kind) && old.hasOwnCollation && !next.hasOwnCollation && next.charset !== undefined) {
      const why = `${table?.name}.${from} loses its collation, and IGNORE deletes the rows that then clash in a unique key.`;
      objections.push({ rule: dropRows.name, why });
    }
    const loss = lossesOf(old, next, server).find(({ isRejectedIfStrict }) => !isRejectedIfStrict || leniency);
    if (!loss) continue;
    const change = old.shown === next.shown ? "changes" : `goes from ${old.shown} to ${next.shown}`;
    const why = `${table?.name}.${from} ${change}: ${loss.what}${loss.isRejectedIfStrict ? `, ${leniency}` : ""}.`;
    objections.push({ rule: narrowColumn.name, why });
  }
  const [unlisted] = unlistedValues(shape, kind);
  if (unlisted !== undefined)
    objections.push({ rule: dropPartition.name, why: `No new partition takes the rows with the value ${unlisted}.` });
  return objections;
}
