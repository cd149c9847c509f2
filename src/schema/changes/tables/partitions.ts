/**
 * Changes how a table is partitioned. Rows are kept wherever the wanted partitions have a place for them. What cannot
 * be done to some partitions alone is done by PARTITION BY, which fails rather than lose a row.
 */

import { spanOfText } from "../../../sql/syntax/tables/printed.ts";
import { named } from "../../model/names.ts";
import type { Partition, Partitioning } from "../../model/partitioning.ts";
import type { TablePair } from "./table-pair.ts";
import { nameList } from "./text.ts";

/** The server takes each only as an ALTER of its own. */
export interface PartitionStep {
  clause: string;
  dropped?: string[];
  note?: string;
}

/** `ending` closes the table's ALTER, and the steps follow that. */
export function partitionChanges(pair: TablePair): { ending?: string; steps: PartitionStep[] } {
  const [old, next] = [pair.old.partitioning, pair.next.partitioning];
  if (!next) return old ? { ending: "REMOVE PARTITIONING", steps: [] } : { steps: [] };
  const { names } = spanOfText(old?.scheme ?? "");
  // The bounds must fit the type of their column, so the two change together.
  const changes = (name: string) =>
    pair.isRenamed(name) ||
    (old?.sql !== next.sql && named(pair.old.columns, name)?.fullType !== pair.successorOf(name)?.fullType);
  const hasSameBasis = !names.some(changes) && pair.old.options.get("ENGINE") === pair.next.options.get("ENGINE");
  const steps = old && hasSameBasis ? stepsBetween(old, next) : undefined;
  return steps ? { steps } : { ending: next.sql.replace(/\n */g, "\n  "), steps: [] };
}

function stepsBetween(old: Partitioning, next: Partitioning): PartitionStep[] | undefined {
  if (old.sql === next.sql) return [];
  const [before, after] = [old, next].map(({ scheme }) => /^(.*)\sPARTITIONS (\d+)$/s.exec(scheme));
  if (before && after && before[1] === after[1] && (old.method === "HASH" || old.method === "KEY")) {
    if (old.partitions.length + next.partitions.length > 0) return undefined;
    const more = Number(after[2]) - Number(before[2]);
    return [{ clause: more > 0 ? `ADD PARTITION PARTITIONS ${more}` : `COALESCE PARTITION ${-more}` }];
  }
  if (old.scheme !== next.scheme) return undefined;
  if (old.method === "RANGE") return rangeSteps(old.partitions, next.partitions);
  if (old.method === "LIST") return listSteps(old.partitions, next.partitions);
  return undefined;
}

/** Both lists are cut at each bound that they share, and each stretch that differs is changed by itself. */
function rangeSteps(old: Partition[], next: Partition[]): PartitionStep[] | undefined {
  const boundOf = (partition: Partition | undefined) => partition?.values.join() ?? "";
  const places = new Map(next.map((partition, at) => [boundOf(partition), at]));
  const stretches: [Partition[], Partition[]][] = [];
  let [oldAt, nextAt] = [0, 0];
  for (const [at, partition] of old.entries()) {
    const place = places.get(boundOf(partition));
    if (place === undefined) continue;
    stretches.push([old.slice(oldAt, at + 1), next.slice(nextAt, place + 1)]);
    [oldAt, nextAt] = [at + 1, place + 1];
  }
  const [oldEnd, nextEnd] = [old.slice(oldAt), next.slice(nextAt)];
  if (oldEnd.length > 0 && nextEnd.length > 0 && !isAbove(boundOf(next.at(-1)), boundOf(old.at(-1)))) return undefined;
  stretches.push([oldEnd, nextEnd]);
  const takesOthersName = ([own, wanted]: [Partition[], Partition[]]) =>
    wanted.some(({ name }) => named(old, name) && !named(own, name));
  return stretches.some(takesOthersName) ? undefined : stretches.flatMap(([own, wanted]) => replace(own, wanted));
}

/** False where that cannot be told from the text. */
function isAbove(bound: string, other: string): boolean {
  if (/^MAXVALUE(,MAXVALUE)*$/.test(bound)) return true;
  if ([bound, other].every((each) => /^-?\d+$/.test(each))) return BigInt(bound) > BigInt(other);
  return [bound, other].every((each) => /^'\d{4}-\d\d-\d\d[ \d:]*'$/.test(each)) && bound > other;
}

function listSteps(old: Partition[], next: Partition[]): PartitionStep[] | undefined {
  // A partition for all other values may hold rows that belong to any new one.
  if ([...old, ...next].some(({ values }) => values.length === 0)) return undefined;
  const wanted = new Set(next.flatMap(({ values }) => values));
  const gone = old.filter((each) => !named(next, each.name) && !each.values.some((value) => wanted.has(value)));
  const left = old.filter((partition) => !gone.includes(partition));
  // REORGANIZE PARTITION discards the rows of a value that is no longer listed, without a word.
  if (left.length === 0 || !left.flatMap(({ values }) => values).every((value) => wanted.has(value))) return undefined;
  let [start, end] = [0, 0];
  while (start < left.length && left[start]?.sql === next[start]?.sql) start++;
  while (start + end + 1 < left.length && left.at(-1 - end)?.sql === next.at(-1 - end)?.sql) end++;
  return [...replace(gone, []), ...replace(left.slice(start, left.length - end), next.slice(start, next.length - end))];
}

function replace(old: Partition[], next: Partition[]): PartitionStep[] {
  const listOf = (partitions: Partition[]) => `(\n    ${partitions.map(({ sql }) => sql).join(",\n    ")}\n  )`;
  const names = old.map(({ name }) => name);
  if (listOf(old) === listOf(next)) return [];
  if (old.length === 0) return [{ clause: `ADD PARTITION ${listOf(next)}` }];
  if (next.length === 0) return [{ clause: `DROP PARTITION ${nameList(names)}`, dropped: names }];
  const clause = `REORGANIZE PARTITION ${nameList(names)} INTO ${listOf(next)}`;
  if (next.length >= old.length) return [{ clause }];
  const merged = names.filter((name) => !named(next, name)).join(", ");
  return [{ clause, note: `The rows of ${merged} are kept. To discard them, write DROP PARTITION instead.` }];
}
