/** Chooses how an online statement runs: by one of the server's own algorithms, or directly if there is little to copy. */

import { partitionClauseWork } from "../analysis/blocking/partition-work.ts";
import type { Connection } from "../server/connection.ts";
import type { Database } from "../server/database.ts";
import { Errno } from "../server/errno.ts";
import type { Classified } from "../sql/classify.ts";
import { quoteName, quoteObject } from "../sql/quote.ts";
import { alterOf } from "../sql/syntax/tables/questions.ts";
import type { Sql } from "../sql/text.ts";
import { methodsToTry } from "./alter-methods.ts";
import type { TableDefinition, TableName } from "./table-definition.ts";

export interface ServerAlgorithm {
  algorithm: "instant" | "inplace" | "copy";
  text: Buffer;
}

/** A plain ALTER copies this much in a few tens of milliseconds. */
const SMALL = { rows: 2000, bytes: 2 * 2 ** 20 };

export function tableOf({ targets: [target] }: Classified, current: string, { server }: Database): TableName {
  const fold = server.foldName;
  return { database: fold(target?.database ?? current), name: fold(target?.name ?? "") };
}

/** From the lightest on. The server refuses each that it cannot honour, so trying them in order is safe. */
export function serverAlgorithms(sql: Sql, { server, settings }: Database, isGalera: boolean): ServerAlgorithm[] {
  return methodsToTry(sql, server.capabilities, false).flatMap(({ algorithm, blocksWrites, text }) => {
    // Galera holds up the cluster's writes for as long as DDL takes. The server's copy would not pause for a replica.
    const isUnfit = (isGalera && algorithm !== "instant") || (algorithm === "copy" && settings.replicas.length > 0);
    return algorithm && !blocksWrites && !isUnfit ? { algorithm, text } : [];
  });
}

const REFUSALS = [
  // Some partition clauses take no options at all, which makes ours a syntax error.
  Errno.Syntax,
  Errno.WrongUsage,
  Errno.OnlineLogTooBig,
  Errno.UnknownAlgorithm,
  Errno.NotInThatWay,
  Errno.NotInThatWayBecause,
  Errno.TooManyRowVersions,
];

/** Whether an error says only that the server does not support the ALGORITHM or LOCK that was asked for. */
export function isAlgorithmRefused(errno: number | undefined): boolean {
  return REFUSALS.includes(errno as Errno);
}

export function isDuplicate(errno: number | undefined): boolean {
  return errno === Errno.Duplicate || errno === Errno.DuplicateOfUnknownValue;
}

/**
 * The server logs concurrent writes during an in-place ALTER, and replays even those that were undone. A write that conflicts
 * on the primary key is rejected before it is logged, so a false duplicate needs another unique index.
 */
export function mayFindFalseDuplicates(
  { algorithm }: ServerAlgorithm,
  { indexes }: TableDefinition,
  { server }: Database,
): boolean {
  const hasUniqueIndex = indexes.some(({ name, isUnique }) => isUnique && name !== "PRIMARY");
  return algorithm === "inplace" && hasUniqueIndex && server.capabilities.replaysUndoneWrites;
}

/** Whether it is a partition or tablespace clause, which a shadow copy cannot perform, and whether that blocks writes. */
export function partitionWork(kind: Classified, { parts }: Pick<TableDefinition, "parts">) {
  return partitionClauseWork(alterOf(kind), parts.partitioning?.method);
}

/** False if the account may not look. */
export async function isEmpty(connection: Connection, table: TableName): Promise<boolean> {
  const { results, error } = await connection.send([`SELECT 1 FROM ${quoteObject(table)} LIMIT 1`]);
  return error ? error.errno === Errno.NoSuchTable : results[0]?.rows.length === 0;
}

/** The server's statistics can be far behind, so this reads the rows. */
export async function isSmall(
  connection: Connection,
  table: TableName,
  { columns, bytes }: TableDefinition,
): Promise<boolean> {
  if (bytes > 4 * SMALL.bytes) return false;
  const lengths = columns
    .filter(({ type }) => /char|text|binary|blob|json/.test(type))
    .map(({ name }) => `IFNULL(LENGTH(${quoteName(name)}), 0)`);
  const [[rows, size] = []] = await connection.tryQuery(
    `SELECT COUNT(*), IFNULL(SUM(size), 0) FROM (SELECT ${[...lengths, 0].join(" + ")} size FROM ${quoteObject(table)} LIMIT ${SMALL.rows + 1}) few`,
  );
  return Number(rows) <= SMALL.rows && Number(size) <= SMALL.bytes;
}
