/**
 * The bodies of the triggers that repeat each write in the shadow.
 *
 * At first a write that the shadow rejects is only noted, and the application's statement succeeds: the row is in the
 * log, and its repair fails the migration instead. Once the cutover relies on the shadow, the error is passed on.
 */

import type { WorkNames } from "../../schema/work-names.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import { literal, quoteName } from "../../sql/quote.ts";
import { dependsOnZone, valuesOf } from "../conversion/conversions.ts";
import type { CopyPlan } from "../copy/copy-plan.ts";
import { isDualWriteStrictSql, noteFailureSql } from "../rows/change-log.ts";
import { keyChangesSql, originalMatch, shadowMatch } from "../shadow/columns.ts";
import type { ReplaceDualWrite } from "./replace-dual-write.ts";

export type WriteEvent = "DELETE" | "UPDATE" | "INSERT";

export function dualWriteBody(
  event: WriteEvent,
  plan: CopyPlan,
  names: WorkNames,
  server: Capabilities,
  replace: ReplaceDualWrite | undefined,
): string {
  const { key, columns, settings } = plan;
  const shadow = quoteName(names.shadow);
  const where = shadowMatch(key, keyOf(plan, "OLD"));
  // The plain statement gives all rows one instant, and no later write.
  const stamps = (plan.stampedColumns ?? []).map(({ name, fullType, takesNow }) => ({
    name: quoteName(name),
    value:
      takesNow === "by default"
        ? `FROM_UNIXTIME(TRUNCATE(${settings.timestamp}, ${/\d/.exec(fullType) ?? 0}))`
        : "DEFAULT",
  }));
  const values = [...valuesOf(plan, server, "NEW."), ...stamps.map(({ value }) => value)];
  const targets = [...columns.map(({ to }) => quoteName(to.name)), ...stamps.map(({ name }) => name)];
  const remove = `DELETE FROM ${shadow} WHERE ${where};`;
  const update = `UPDATE ${shadow} SET ${targets.map((target, at) => `${target} = ${values[at]}`)} WHERE ${where};`;
  const write = {
    DELETE: replace?.deleteSql(remove) ?? remove,
    INSERT: `INSERT INTO ${shadow} (${targets}) VALUES (${values});`,
    UPDATE: server.firesTriggersForUnwrittenRows ? `IF ${isStoredSql(plan, names)} THEN ${update} END IF;` : update,
  }[event];
  // A trigger runs in the application's time zone, and the copy converted in the file's.
  const hasZone = dependsOnZone(plan) || stamps.length > 0 || key.columns.some(({ type }) => type === "timestamp");
  const restore = hasZone ? "SET SESSION time_zone = migrate_zone;" : "";
  const failed = `IF ${isDualWriteStrictSql(names)} THEN RESIGNAL; END IF; ${noteFailureSql(names)}`;
  // In strict mode, some errors keep the SQLSTATE of a warning.
  return `${hasZone ? "DECLARE migrate_zone VARCHAR(64) DEFAULT @@session.time_zone;" : ""}
    BEGIN
      DECLARE EXIT HANDLER FOR SQLEXCEPTION BEGIN ${restore} ${failed} END;
      DECLARE CONTINUE HANDLER FOR SQLWARNING BEGIN
        DECLARE migrate_rows INT DEFAULT ROW_COUNT();
        IF migrate_rows < 0 THEN ${restore} ${failed} END IF;
      END;
      ${hasZone ? `SET SESSION time_zone = ${literal(settings.timeZone)};` : ""}
      ${write}
    END;
    ${restore} ${event === "DELETE" ? "" : (replace?.forgetSql() ?? "")}`;
}

/** A zero date that the table has accepted from a lax session must reach the shadow, unless it is converted on the way. */
export function dualWriteMode({ columns }: CopyPlan, mode: string): string {
  const convertsDate = columns.some(
    (each) => "from" in each && /^(date|timestamp)/.test(each.to.type) && each.from.fullType !== each.to.fullType,
  );
  return mode
    .split(",")
    .filter((part) => convertsDate || !part.startsWith("NO_ZERO_"))
    .join();
}

/** Whether the table has really stored the row that the trigger was given. */
function isStoredSql(plan: CopyPlan, names: WorkNames): string {
  const { key, columns } = plan;
  const rowAt = (row: string) =>
    `SELECT 1 FROM ${quoteName(names.table)} o FORCE INDEX (${quoteName(key.index)}) WHERE ${originalMatch(key, keyOf(plan, row), "o.")}`;
  const areSame = columns.flatMap((each) => {
    if (!("from" in each) || each.from.isGenerated) return [];
    const name = quoteName(each.from.name);
    return ` AND CAST(o.${name} AS BINARY) <=> CAST(NEW.${name} AS BINARY)`;
  });
  return `EXISTS (${rowAt("NEW")}${areSame.join("")}) AND NOT ((${keyChangesSql(key)}) AND EXISTS (${rowAt("OLD")}))`;
}

function keyOf({ key }: CopyPlan, row: string): string[] {
  return key.columns.map(({ name }) => `${row}.${quoteName(name)}`);
}
