/** How a table is partitioned. */

import type { Span } from "../../sql/syntax/span.ts";
import type { PartitioningNode, PartitionOperation } from "../../sql/syntax/tables/nodes.ts";
import { spanOfText } from "../../sql/syntax/tables/printed.ts";
import { named } from "./names.ts";
import type { DefinitionSource } from "./source.ts";

export interface Partitioning {
  /** Such as RANGE, LIST, HASH, KEY or SYSTEM_TIME. */
  method: string;
  /** From PARTITION BY to the end. */
  sql: string;
  /** All before the list of partitions, such as `PARTITION BY RANGE (id)` or `PARTITION BY KEY () PARTITIONS 4`. */
  scheme: string;
  /** Empty if the scheme only gives their number, or if they are not known. */
  partitions: Partition[];
}

export interface Partition {
  name: string;
  sql: string;
  /** What follows VALUES LESS THAN or VALUES IN, as SQL. Empty for MariaDB's DEFAULT partition. */
  values: string[];
}

export function partitioningOf(node: PartitioningNode, { bytes }: DefinitionSource): Partitioning {
  const text = (span: Span) => (bytes ? span.textIn({ bytes }) : span.plainText);
  // MySQL closes its versioned comment around ALGORITHM, and opens another.
  const joined = (span: Span) => text(span).replace(/\*\/ \/\*!\d+ (ALGORITHM = \d) \*\/ \/\*!\d+/g, "$1");
  return {
    method: node.method,
    sql: joined(node.span),
    scheme: joined(node.scheme),
    partitions: node.partitions.map(({ name, span, values }) => ({ name, sql: text(span), values: values.map(text) })),
  };
}

/** The values that a REORGANIZE PARTITION leaves without a partition. The server drops their rows without a word. */
export function unlistedValues(before: Partitioning | undefined, operation: PartitionOperation): string[] {
  const { action, names, partitions } = operation;
  if (action !== "REORGANIZE" || before?.method !== "LIST" || partitions.some(({ isDefault }) => isDefault)) return [];
  const listed = partitions.flatMap(({ values }) => values.map((value) => value.unquoted()));
  return names
    .flatMap((name) => named(before.partitions, name)?.values ?? [])
    .map((value) => spanOfText(value).unquoted())
    .filter((value) => !listed.includes(value));
}
