/** Chooses, among the hazards of one simple statement, those that lose data on the live tables and under its `sql_mode`. */

import { dataLosses } from "../../analysis/hazards/data-loss.ts";
import type { Hazard, ValueLoss } from "../../analysis/hazards/hazard.ts";
import { valueLosses } from "../../analysis/hazards/value-loss.ts";
import type { Part } from "../../analysis/walk/unfolder.ts";
import { UNSEEN_SQL } from "../../lint/rules/index.ts";
import { whyRowsAreDropped } from "../../lint/rules/loses-data.ts";
import { shownType } from "../../schema/model/column-type.ts";
import { folded, named } from "../../schema/model/names.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import { is, replacesObject } from "../../sql/classify.ts";
import { alterOf, clausesOfType } from "../../sql/syntax/tables/questions.ts";
import { isUncertain, type LiveTables } from "./live-tables.ts";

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
  const [name] = kind.targets;
  const live = name && tables.definitionOf(name);
  if (!live) return objections;
  // A sequence replaces a table of its name too.
  if (is(kind, "CREATE", "SEQUENCE") && replacesObject(kind) && !named(live.table.columns, "next_not_cached_value"))
    objections.push({ rule: "drop-table" });
  const alter = is(kind, "ALTER", "TABLE") && alterOf(kind);
  if (!alter) return objections;
  if (!live.table.isWhole && clausesOfType(alter, "change-column", "convert").length > 0)
    objections.push({ rule: UNSEEN_SQL, why: `the account may not see the columns of ${name.name}` });
  const leniency = alter.isIgnore ? "because of IGNORE" : isStrict ? undefined : "because sql_mode may not be strict";
  for (const loss of valueLosses(alter, live.table, { ...live.defaults, mode }, server)) {
    if ("old" in loss && (isUncertain(loss.old) || tables.isNewColumn(name, loss.old.name))) continue;
    const why = reasonFor(loss, name.name, leniency);
    if (why) objections.push({ rule: loss.type, why });
  }
  return objections;
}

/** Undefined if strict mode fails the statement instead. `leniency` tells why it may not. */
function reasonFor(hazard: ValueLoss, table: string, leniency: string | undefined): string | undefined {
  if (hazard.type === "drop-partition") return `No new partition takes the rows with the value ${hazard.value}.`;
  const column = `${table}.${folded(hazard.old.name)}`;
  if (hazard.type === "drop-rows")
    return `${column} loses its collation, and IGNORE deletes the rows that then clash in a unique key.`;
  const loss = hazard.losses.find(({ isRejectedIfStrict }) => !isRejectedIfStrict || leniency);
  const [old, next] = [shownType(hazard.old), shownType(hazard.next)];
  const change = old === next ? "changes" : `goes from ${old} to ${next}`;
  return loss && `${column} ${change}: ${loss.what}${loss.isRejectedIfStrict ? `, ${leniency}` : ""}.`;
}
