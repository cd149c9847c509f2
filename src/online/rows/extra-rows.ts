/** Finds the rows of the shadow that the table no longer has. A cascade deletes or moves rows without firing a trigger. */

import { KeyWalk } from "../../executor/batch/key-walk.ts";
import { sameName } from "../../schema/model/names.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { quoteName } from "../../sql/quote.ts";
import { CannotCopy, type CopyPlan } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import { originalKey, originalMatch } from "../shadow/columns.ts";
import { indexLeadingWith, readTable } from "../table-definition.ts";
import type { RowKey } from "./change-log.ts";

/** `where` is a condition on the shadow, as `n`. The keys are returned as the table would have them. */
export async function extraRows(
  session: CopySession,
  names: WorkNames,
  { key }: CopyPlan,
  where: string,
): Promise<RowKey[]> {
  const walk = shadowWalk(key, "n.");
  const values = originalKey(
    key,
    key.columns.map(({ to }) => `n.${quoteName(to.name)}`),
  );
  const rows = await session.query(
    `SELECT ${walk.columnsSql()} FROM ${quoteName(names.shadow)} n
      LEFT JOIN ${quoteName(names.table)} o FORCE INDEX (${quoteName(key.index)}) ON ${originalMatch(key, values, "o.")}
      WHERE ${where} AND o.${quoteName(key.columns[0]?.name ?? "")} <=> NULL`,
  );
  return rows.map((row) => originalKey(key, walk.position(row)));
}

/** For reading the key of the shadow's rows. */
export function shadowWalk({ columns }: CopyPlan["key"], prefix: string): KeyWalk {
  const inShadow = columns.map(({ to }) => ({ ...to, descending: false, changesByItself: false }));
  return new KeyWalk("", inShadow, undefined, prefix);
}

/** For cutting the shadow, as `n`, into chunks. Its index on the key may sort otherwise than the table's. */
export async function shadowIndexWalk(session: CopySession, names: WorkNames, { key }: CopyPlan): Promise<KeyWalk> {
  const shadow = await readTable(session.connection, { database: session.databaseName, name: names.shadow });
  const columns = key.columns.map(({ to }) => to);
  const wanted = columns.map(({ name }) => name);
  const index = shadow && indexLeadingWith(shadow, wanted, "in any order");
  if (!index) throw new CannotCopy(`${names.shadow} was altered during the copy; run it again`);
  const parts = index.columns.flatMap(({ name, descending }) =>
    columns
      .filter((each) => sameName(each.name, name))
      .map((each) => ({ ...each, descending, changesByItself: false })),
  );
  return new KeyWalk(`${quoteName(names.shadow)} n`, parts, index.name, "n.");
}
