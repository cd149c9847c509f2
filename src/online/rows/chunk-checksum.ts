/**
 * Compares a chunk by one checksum of the table's rows and one of the shadow's, which takes half the time of joining
 * them. It is used only where equal values print alike and different ones differently.
 */

import { KeyWalk } from "../../executor/batch/key-walk.ts";
import { familyOf } from "../../schema/model/column-type.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { LOG_ID } from "../../schema/work-names.ts";
import { quoteName } from "../../sql/quote.ts";
import type { CopyPlan } from "../copy/copy-plan.ts";
import type { ColumnDefinition } from "../table-definition.ts";
import type { RowKey } from "./change-log.ts";

/** FLOAT prints too few digits, and two TIMESTAMPs print alike when the clocks go back. */
const PRINTS_EXACTLY = /^(decimal|date|datetime|time|year)$/;

/** The query that gives 1 if the chunk is alike in both tables, but for the rows in the log. Undefined if it cannot tell. */
export function sameChecksumSql(
  names: WorkNames,
  plan: CopyPlan,
  after?: RowKey,
  through?: RowKey,
): string | undefined {
  const pairs = plan.columns.filter((each) => "from" in each);
  const { columns: key, index } = plan.key;
  if (!key.every((from) => areIntegers(from, from.to)) || !pairs.every(({ from, to }) => printsAlike(from, to)))
    return undefined;
  const rangeOf = (keyNames: string[], prefix: string) => {
    const columns = key.map((column, at) => ({ ...column, name: keyNames[at] as string }));
    return new KeyWalk("", columns, index, prefix).range(after, through);
  };
  const oldKey = key.map(({ name }) => name);
  const logged = `(SELECT DISTINCT ${oldKey.map(quoteName)} FROM ${quoteName(names.log)} WHERE ${LOG_ID} > 0 AND ${rangeOf(oldKey, "")}) l`;
  const checksumOf = (table: string, keyNames: string[], columns: ColumnDefinition[]) => {
    // The large constant makes the sum count the rows too.
    const sum = `IFNULL(SUM(CRC32(CONCAT_WS(',', ${columns.map(printed)})) + 4294967296000000), 0)`;
    const match = keyNames.map((name, at) => `r.${quoteName(name)} = l.${quoteName(oldKey[at] as string)}`);
    return `(SELECT ${sum} FROM ${quoteName(table)} r WHERE ${rangeOf(keyNames, "r.")})
      - (SELECT ${sum} FROM ${logged} STRAIGHT_JOIN ${quoteName(table)} r ON ${match.join(" AND ")})`;
  };
  const [oldColumns, newColumns] = [pairs.map(({ from }) => from), pairs.map(({ to }) => to)];
  const newKey = key.map(({ to }) => to.name);
  return `SELECT ${checksumOf(names.table, oldKey, oldColumns)} = ${checksumOf(names.shadow, newKey, newColumns)}`;
}

/** A text is hashed by itself, so that no comma in it moves a border and no long one overflows the whole. */
function printed({ name, type, isNullable }: ColumnDefinition): string {
  const value = isString(type) ? `CRC32(r.${quoteName(name)})` : `r.${quoteName(name)}`;
  return isNullable ? `IFNULL(${value}, 'null')` : value;
}

function printsAlike(from: ColumnDefinition, to: ColumnDefinition): boolean {
  if (areIntegers(from, to)) return true;
  const isSame = from.fullType === to.fullType && from.charset === to.charset;
  return isSame && (PRINTS_EXACTLY.test(from.type) || isString(from.type));
}

function areIntegers(...columns: Pick<ColumnDefinition, "type" | "fullType">[]): boolean {
  return columns.every(({ type, fullType }) => familyOf({ type }) === "integer" && !fullType.includes("zerofill"));
}

function isString(type: string): boolean {
  return ["text", "bytes"].includes(familyOf({ type }));
}
