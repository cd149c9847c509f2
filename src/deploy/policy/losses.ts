/** Finds the data that one simple statement loses, given the tables that it meets and its `sql_mode`. */

import { dataLosses } from "../../analysis/hazards/data-loss.ts";
import type { Hazard } from "../../analysis/hazards/hazard.ts";
import type { Part } from "../../analysis/walk/unfolder.ts";
import { UNSEEN_SQL } from "../../lint/rules/index.ts";
import { whyRowsAreDropped } from "../../lint/rules/loses-data.ts";
import { lossesOf } from "../../schema/model/conversion.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import { is, replacesObject } from "../../sql/classify.ts";
import { alterClauses, changedColumn, hasIgnore } from "../../sql/syntax/alter.ts";
import { hasKeys, type Token } from "../../sql/tokens.ts";
import type { LiveTables } from "./live-tables.ts";
import { alteredShape, unlistedValues } from "./table-shape.ts";

export interface Objection {
  /** The name that waives it. */
  rule: Hazard["type"] | typeof UNSEEN_SQL;
  /** What the statement's own words do not say. */
  why?: string | undefined;
}

export function lossesIn(
  { kind, mode }: Part,
  tables: LiveTables,
  isStrict: boolean,
  server: Capabilities,
): Objection[] {
  const objections: Objection[] = dataLosses(kind, tables).map((loss) => ({
    rule: loss.type,
    why: loss.type === "drop-rows" ? whyRowsAreDropped(loss) : undefined,
  }));
  const [table] = kind.targets;
  // A sequence replaces a table of its name too.
  const replaced = is(kind, "CREATE", "SEQUENCE") && replacesObject(kind) && tables.shapeOf(table);
  if (replaced && !replaced.columns.has("next_not_cached_value")) objections.push({ rule: "drop-table" });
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
      objections.push({ rule: "drop-rows", why });
    }
    const loss = lossesOf(old, next, server).find(({ isRejectedIfStrict }) => !isRejectedIfStrict || leniency);
    if (!loss) continue;
    const change = old.shown === next.shown ? "changes" : `goes from ${old.shown} to ${next.shown}`;
    const why = `${table?.name}.${from} ${change}: ${loss.what}${loss.isRejectedIfStrict ? `, ${leniency}` : ""}.`;
    objections.push({ rule: "narrow-column", why });
  }
  const [unlisted] = unlistedValues(shape, kind);
  if (unlisted !== undefined)
    objections.push({ rule: "drop-partition", why: `No new partition takes the rows with the value ${unlisted}.` });
  return objections;
}
