/** What generated columns add to the cost of an ALTER. The servers do many changes in place only on tables without them. */

import type { Change } from "../../sql/syntax/table-changes.ts";
import { generationOf } from "../column-type.ts";
import { isIndexed, type Shape } from "../table-shape.ts";
import type { Alter, Work } from "./work.ts";

export function isVirtual({ columns }: Shape, name: string): boolean {
  return generationOf(columns.get(name)?.definition ?? [])?.isStored === false;
}

export function hasIndexedVirtual(shape: Shape): boolean {
  return [...shape.columns.keys()].some((name) => isVirtual(shape, name) && isIndexed(shape, name));
}

export function generatedWork({ before, after, changes }: Alter): Work[] {
  const addsOrDropsVirtual = (change: Change) =>
    (change.type === "add-column" && isVirtual(after, change.name)) ||
    (change.type === "drop-column" && isVirtual(before, change.name));
  const goesWithThat = (change: Change) =>
    addsOrDropsVirtual(change) ||
    change.type === "drop-key" ||
    (change.type === "add-key" && /^(INDEX|UNIQUE)$/.test(change.key.kind)) ||
    (change.type === "drop-column" && !changes.some(({ type }) => type === "add-column")) ||
    (change.type === "options" && /^(ALGORITHM|LOCK)$/.test(change.tokens[0]?.key ?? ""));
  const kept = [...before.columns].filter(
    ([name, { definition }]) => generationOf(definition) && after.columns.has(name),
  );
  const becomesNotNull = [...after.columns].some(
    ([name, { isNotNull }]) => isNotNull && before.columns.get(name)?.isNotNull === false,
  );
  const work: Work[] = [];
  const add = (way: Work["way"], what: string) => work.push({ way, what });
  if (changes.some(addsOrDropsVirtual) && !changes.every(goesWithThat))
    add("copy", "adding or dropping a virtual column along with other changes");
  if (
    changes.some(addsOrDropsVirtual) &&
    changes.some((change) => change.type === "add-key" && change.key.columns.some((name) => isVirtual(after, name)))
  )
    add("locked", "indexing a virtual column while one is added or dropped");
  if (changes.some(addsOrDropsVirtual) && before.partitioning)
    add("copy", "adding or dropping a virtual column in a partitioned table");
  // MariaDB does not look at which columns the expression reads.
  if (becomesNotNull && kept.some(([name]) => !isVirtual(before, name) || isIndexed(before, name)))
    add("copy", "making a column NOT NULL beside a stored or indexed generated column");
  for (const change of changes) {
    if (change.type !== "add-column" && change.type !== "change-column") continue;
    if (change.type === "add-column" && change.isPlaced && kept.some(([name]) => isVirtual(before, name)))
      add("copy", `placing ${change.name} in a table with a virtual column`);
    if (change.type === "change-column" && generationOf(change.definition)?.isStored)
      add("copy", `redefining the stored column ${change.from}`);
  }
  return work;
}
