/** What a step waits for, and how long it should: the facts about a statement that lock-wait.ts goes by. */

import { kindOf } from "../../migrations/reading/script.ts";
import type { Database } from "../../server/database.ts";
import { type Classified, changesTable, headOf } from "../../sql/classify.ts";
import { literal } from "../../sql/quote.ts";
import { Trait } from "../../sql/statement.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { hasWaitClause } from "../../sql/syntax/questions.ts";
import { statementSettings } from "../../sql/syntax/session/statements.ts";
import { alterOf, clausesOfType } from "../../sql/syntax/tables/questions.ts";
import type { TrackedState } from "../connection-state/tracked-state.ts";
import { isIdempotent } from "../evidence.ts";
import { opacityOf } from "./doubt-after-error.ts";
import type { InnerLocks, WaitPolicy } from "./lock-wait.ts";
import { isRepeatable, mainOf, type Step } from "./step.ts";

/** Undefined if we do not limit the wait: a waiting data statement blocks no other query, and a file's own timeout wins. */
export function waitPolicyOf(step: Step, state: TrackedState): WaitPolicy | undefined {
  if (!["ddl", "lock", "opaque"].includes(step.effect) || setsOwnWait(step, state)) return undefined;
  const main = mainOf(step);
  const leavesNoDoubt = !opacityOf(main, step.unsafe) || step.definitionsBefore || isIdempotent(kindOf(main));
  if (step.effect === "opaque" || step.joined || !isRepeatable(step) || !leavesNoDoubt) return "whole";
  return step.online === "instant" ? "instant" : "brief";
}

export function innerLocksOf(step: Step): InnerLocks {
  const main = mainOf(step);
  if (step.effect !== "ddl" || (main.dynamic ?? main).traits & Trait.MayBeSlow) return "rows";
  // A DROP of several tables could give up between two of them.
  const kind = kindOf(main);
  const isQuick = /^(RENAME|TRUNCATE|DROP)$/.test(headOf(kind)) && kind.object === "TABLE" && !opacityOf(main, false);
  return isQuick || changesTable(kind) ? "tables, unseen" : "tables";
}

/** Whether the step alters a table that has, or is given, a foreign key in either direction. */
export async function isTiedToTables(step: Step, { control }: Database, current: string): Promise<boolean> {
  const kind = kindOf(mainOf(step));
  const [table] = kind.targets;
  if (!table || !changesTable(kind)) return false;
  if (addsForeignKey(kind)) return true;
  const foreignKeys = await control.tryQuery(
    `SELECT 1 FROM information_schema.referential_constraints WHERE constraint_schema = ${literal(table.database ?? current)}
      AND ${literal(table.name)} IN (table_name, referenced_table_name) LIMIT 1`,
  );
  return foreignKeys.length > 0;
}

function addsForeignKey(kind: Classified): boolean {
  const alter = alterOf(kind);
  const inColumns = clausesOfType(alter, "add-column", "change-column").flatMap(({ column }) => column.constraints);
  return [...(alter?.clauses ?? []), ...inColumns].some(({ type }) => type === "add-foreign-key");
}

export function tablesOf(step: Step): string[] {
  const kind = kindOf(mainOf(step));
  const node = step.effect === "lock" ? nodeOf(kind) : undefined;
  return (node?.type === "lock-tables" ? node.tables : kind.targets).map(({ name }) => name);
}

function setsOwnWait(step: Step, { settings }: TrackedState): boolean {
  const { kind } = mainOf(step);
  const hasPrefix = statementSettings(kind).some(({ name }) => name.endsWith("lock_wait_timeout"));
  return settings.includes("lock_wait_timeout") || hasPrefix || hasWaitClause(kind);
}
