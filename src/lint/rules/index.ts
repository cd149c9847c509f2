/**
 * The list of lint rules, in the order of their findings. Most put a hazard of analysis/hazards/ into words. A new rule
 * is written in this folder, and listed in `RULES`.
 */

import { didYouMean } from "../../config/suggest.ts";
import { invalidFile, type ScriptStatement } from "../../migrations/reading/script.ts";
import { blockingAlter, blocksWrites, updateAll } from "./blocks-writes.ts";
import { lostAttribute, narrowColumn, notNullWithoutDefault, renameColumn, renameTable } from "./breaks-application.ts";
import { DUPLICATE_VERSION } from "./duplicate-version.ts";
import { deleteAll, dropColumn, dropDatabase, dropPartition, dropRows, dropTable, truncate } from "./loses-data.ts";
import { noPrimaryKey } from "./no-primary-key.ts";
import { postgresSyntax } from "./postgres-syntax.ts";
import type { Rule } from "./rule.ts";

export const LOSS_RULES = [dropTable, dropDatabase, dropColumn, dropPartition, dropRows, truncate, deleteAll];

export const RULES: Rule[] = [
  ...LOSS_RULES,
  updateAll,
  renameTable,
  renameColumn,
  notNullWithoutDefault,
  narrowColumn,
  lostAttribute,
  blockingAlter,
  blocksWrites,
  noPrimaryKey,
  postgresSyntax,
];

export const BLOCKING_RULES = [blockingAlter, blocksWrites];

/** The waiver for SQL that the policy cannot read. Lint has no finding of this name. */
export const UNSEEN_SQL = "unseen-sql";

const NAMES = [...RULES.map(({ name }) => name), DUPLICATE_VERSION, UNSEEN_SQL];

/** A mistyped waiver would waive nothing, and say nothing. */
export function refuseUnknownRules(file: string, { allowed, line }: ScriptStatement): void {
  const unknown = allowed.find((name) => !NAMES.includes(name));
  if (unknown === undefined) return;
  throw invalidFile(
    file,
    line,
    `-- migrate:allow names no rule "${unknown}".${didYouMean(unknown, NAMES) || ` The rules: ${NAMES.join(", ")}.`}`,
  );
}

/** Two rules are about blocked writes. Whoever has accepted that under one name has accepted it under the other. */
export function waivesBlocking(allowed: string[]): boolean {
  return BLOCKING_RULES.some(({ name }) => allowed.includes(name));
}
