/**
 * Knows the statements that can hold up a whole table's writers: ALTER TABLE and indexes, maintenance, and locks.
 * For each it says how to ask the server for its method, and what holds where the server cannot be asked.
 */

import { partitionClauseWork } from "../analysis/blocking/partition-work.ts";
import { type Method, methodsToTry } from "../online/alter-methods.ts";
import type { Capabilities } from "../server/capabilities.ts";
import { type Classified, changesTable, classify, headOf } from "../sql/classify.ts";
import { quoteObject } from "../sql/quote.ts";
import { listedTables } from "../sql/syntax/maintenance.ts";
import { alterOf, clausesOfType } from "../sql/syntax/tables/questions.ts";
import { type ObjectName, type Sql, sqlOf } from "../sql/text.ts";
import type { TableState } from "./table-state.ts";

export type Attempt = Method & { text: Buffer };

export interface TableWork {
  table: ObjectName;
  /** The first that the server accepts gives the method. */
  attempts: Attempt[];
  /** The attempts only do what the statement would. It still has to run after them. */
  areTrialsOnly: boolean;
}

/** What was seen of one piece of work in the scratch database. */
export interface Observation {
  state: TableState;
  /** Undefined if the statement ran only as it was written. */
  accepted: Method | undefined;
}

const MAINTENANCE = ["OPTIMIZE", "REPAIR", "CHECK", "ANALYZE", "CHECKSUM"];

export function tablesWorkedOn(kind: Classified): ObjectName[] {
  if (changesTable(kind)) return kind.targets.slice(0, 1);
  return kind.effect === "lock" || maintenanceOf(kind) ? listedTables(kind) : [];
}

export function tableWorkOf(sql: Sql, server: Capabilities, copiesByDefault: boolean): TableWork[] {
  const kind = classify(sql);
  const attemptsFor = (alter: Sql) => methodsToTry(alter, server, copiesByDefault).slice(0, -1);
  const optimizes = maintenanceOf(kind) === "OPTIMIZE";
  return tablesWorkedOn(kind).map((table) => {
    if (changesTable(kind) && !optimizes) return { table, attempts: attemptsFor(sql), areTrialsOnly: false };
    // InnoDB optimizes by rebuilding the whole table. Unlike an ALTER, that never copies beside the writers.
    const rebuilds = optimizes ? attemptsFor(sqlOf(`ALTER TABLE ${quoteObject(table)} FORCE`, sql.mode)) : [];
    return { table, attempts: rebuilds.filter(({ algorithm }) => algorithm === "inplace"), areTrialsOnly: true };
  });
}

export function methodOf(kind: Classified, { state, accepted }: Observation, server: Capabilities): Method {
  // Other engines than InnoDB build their indexes again, whatever option the server has accepted.
  const buildsIndexes = state.engine !== "InnoDB" && clausesOfType(alterOf(kind), "enable-keys").length > 0;
  const method = buildsIndexes
    ? { algorithm: null, blocksWrites: true }
    : (accepted ?? knownMethod(kind, state, server));
  return state.engine === null ? { ...method, blocksWrites: false } : method;
}

/** For statements that take no ALGORITHM or LOCK, or ignore them. */
function knownMethod(kind: Classified, { engine, partitioning }: TableState, server: Capabilities): Method {
  if (kind.effect === "lock") return { algorithm: null, blocksWrites: true };
  const maintenance = maintenanceOf(kind);
  if (maintenance === "OPTIMIZE") return { algorithm: "copy", blocksWrites: true };
  // InnoDB reads without a lock, and mostly repairs nothing but rows in the wrong partition. Other engines lock the table.
  const repairsRows = maintenance === "REPAIR" && (partitioning !== null || server.repairsInnodb);
  if (maintenance) return { algorithm: null, blocksWrites: engine !== "InnoDB" || repairsRows };
  const work = partitionClauseWork(alterOf(kind), partitioning ?? undefined);
  if (work) return { algorithm: null, blocksWrites: work === "blocking" };
  const movesRows = /^(ADD|COALESCE|REORGANIZE|REBUILD)$/.test(partitionVerb(kind));
  return movesRows ? { algorithm: "copy", blocksWrites: true } : { algorithm: null, blocksWrites: null };
}

/** OPTIMIZE or one of its kin, of a table or of partitions. */
function maintenanceOf(kind: Classified): string | undefined {
  return MAINTENANCE.find((verb) => verb === headOf(kind) || verb === partitionVerb(kind));
}

function partitionVerb(kind: Classified): string {
  return clausesOfType(alterOf(kind), "partition")[0]?.action ?? "";
}
