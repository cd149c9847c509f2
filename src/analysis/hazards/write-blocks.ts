/** Finds the statements during which the application cannot write to a table, on at least one supported server. */

import { engineOf, hasIndex } from "../../schema/model/table.ts";
import { type Classified, headOf, isMaintenance } from "../../sql/classify.ts";
import { listedTables } from "../../sql/syntax/maintenance.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import type { AlterTableNode } from "../../sql/syntax/tables/nodes.ts";
import { blockingWork, isOnlineOnNewMariadb, obstacleToRebuild } from "../blocking/table-work.ts";
import type { AlterWork } from "../blocking/work.ts";
import type { AppliedAlter, KnownTables } from "../known-tables.ts";
import type { WriteBlock } from "./hazard.ts";

export function writeBlocks(statement: Classified, alter: AppliedAlter | undefined, tables: KnownTables): WriteBlock[] {
  if (alter) return inAlter(alter);
  if (isMaintenance(statement)) return inMaintenance(statement, tables);
  const node = nodeOf(statement);
  const target =
    node.type === "update" && node.targets.find(({ table, isWhole }) => isWhole && tables.mayHoldData(table));
  return target ? [{ type: "update-all", table: target.table, isJoined: target.isJoined }] : [];
}

function inAlter(alter: AppliedAlter): WriteBlock[] {
  const { node, table, before } = alter;
  const options = [
    ...(node.algorithm?.value === "COPY" ? ["ALGORITHM=COPY"] : []),
    ...(node.lock?.value === "SHARED" || node.lock?.value === "EXCLUSIVE" ? [`LOCK=${node.lock.value}`] : []),
  ];
  if (options.length > 0) return [{ type: "blocking-alter", table, options }];
  const all = blockingWork(alter).filter((part) => !isRefused(part, node));
  const work = all.find((part) => !part.condition) ?? all[0];
  if (!work) return [];
  return [
    {
      type: "blocks-writes",
      table,
      work,
      isOnlineOnNewMariadb: isOnlineOnNewMariadb(all, before),
      onlineObstacle: onlineObstacle(all, alter),
    },
  ];
}

/** A statement that asks for a lighter algorithm than it needs fails, and blocks nothing. */
function isRefused(work: AlterWork, { algorithm, lock, isOnline }: AlterTableNode): boolean {
  if (lock?.value === "NONE" || isOnline) return true;
  if (algorithm?.value === "INSTANT") return !work.ignoresInstant;
  if (algorithm?.value === "NOCOPY") return !work.ignoresInstant && work.algorithm !== "locked";
  return algorithm?.value === "INPLACE" && work.algorithm !== "locked";
}

function onlineObstacle(work: AlterWork[], { before, after }: AppliedAlter) {
  if (engineOf(before) !== "INNODB") return "engine";
  if (work.some(({ cannotRunOnline }) => cannotRunOnline)) return "operation";
  if (hasIndex(before, "PRIMARY") && !hasIndex(after, "PRIMARY")) return "drops-primary-key";
  return before.isWhole && !hasIndex(before, "PRIMARY", "UNIQUE") ? "no-unique-index" : undefined;
}

/** InnoDB does OPTIMIZE as a rebuild. Other engines lock the table for it, and for REPAIR. */
function inMaintenance(statement: Classified, tables: KnownTables): WriteBlock[] {
  const maintenance = headOf(statement);
  if (maintenance !== "OPTIMIZE" && maintenance !== "REPAIR") return [];
  return listedTables(statement).flatMap((table) => {
    const definition = tables.definitionOf(table);
    const isInnodb = engineOf(definition) === "INNODB";
    const rebuildObstacle = isInnodb && maintenance === "OPTIMIZE" ? obstacleToRebuild(definition) : undefined;
    const blocks = tables.mayHoldData(table) && (!isInnodb || rebuildObstacle);
    return blocks ? { type: "blocks-writes", table, maintenance, rebuildObstacle } : [];
  });
}
