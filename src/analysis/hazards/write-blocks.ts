/** Finds the statements during which the application cannot write to a table, on at least one supported server. */

import { type Classified, headOf, isMaintenance } from "../../sql/classify.ts";
import { listedTables } from "../../sql/syntax/maintenance.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { statementSettings } from "../../sql/syntax/session/statements.ts";
import { tableChanges } from "../../sql/syntax/table-changes.ts";
import type { AlterTableNode } from "../../sql/syntax/tables/nodes.ts";
import type { ObjectName } from "../../sql/text.ts";
import { blockingWork, isOnlineOnNewMariadb, obstacleToRebuild } from "../blocking/table-work.ts";
import type { Work } from "../blocking/work.ts";
import type { KnownTables } from "../known-tables.ts";
import { hasKey, reshape, type Shape } from "../table-shape.ts";
import type { WriteBlock } from "./hazard.ts";

export function writeBlocks(statement: Classified, tables: KnownTables): WriteBlock[] {
  if (isMaintenance(statement)) return inMaintenance(statement, tables);
  const node = nodeOf(statement);
  if (node.type === "update") {
    const target = node.targets.find(({ table, isWhole }) => isWhole && tables.mayHoldData(table));
    return target ? [{ type: "update-all", table: target.table, isJoined: target.isJoined }] : [];
  }
  if (node.type !== "alter-table" || !node.table || !tables.mayHoldData(node.table)) return [];
  const { table, algorithm, lock } = node;
  const options = [
    ...(algorithm?.value === "COPY" ? ["ALGORITHM=COPY"] : []),
    ...(lock?.value === "SHARED" || lock?.value === "EXCLUSIVE" ? [`LOCK=${lock.value}`] : []),
  ];
  return options.length > 0 ? [{ type: "blocking-alter", table, options }] : inAlter(statement, node, table, tables);
}

function inAlter(statement: Classified, node: AlterTableNode, table: ObjectName, tables: KnownTables): WriteBlock[] {
  const before = tables.shapeOf(table);
  const changes = tableChanges(statement);
  const settings = tables.settings.with(statementSettings(statement));
  const all = blockingWork(before, changes, settings).filter((part) => !isRefused(part, node));
  const work = all.find((part) => !part.condition) ?? all[0];
  if (!work) return [];
  return [
    {
      type: "blocks-writes",
      table,
      work,
      isOnlineOnNewMariadb: isOnlineOnNewMariadb(all, before),
      onlineObstacle: onlineObstacle(all, before, reshape(before, changes)),
    },
  ];
}

/** A statement that asks for a lighter algorithm than it needs fails, and blocks nothing. */
function isRefused({ way, ignoresInstant }: Work, { algorithm, lock, isOnline }: AlterTableNode): boolean {
  if (lock?.value === "NONE" || isOnline) return true;
  if (algorithm?.value === "INSTANT") return !ignoresInstant;
  if (algorithm?.value === "NOCOPY") return !ignoresInstant && way !== "locked";
  return algorithm?.value === "INPLACE" && way !== "locked";
}

function onlineObstacle(work: Work[], before: Shape, after: Shape) {
  if (before.engine !== "INNODB") return "engine";
  if (work.some(({ hasNoOnlineWay }) => hasNoOnlineWay)) return "operation";
  if (hasKey(before, "PRIMARY") && !hasKey(after, "PRIMARY")) return "drops-primary-key";
  return before.isWhole && !hasKey(before, "PRIMARY", "UNIQUE") ? "no-unique-index" : undefined;
}

/** InnoDB does OPTIMIZE as a rebuild. Other engines lock the table for it, and for REPAIR. */
function inMaintenance(statement: Classified, tables: KnownTables): WriteBlock[] {
  const maintenance = headOf(statement);
  if (maintenance !== "OPTIMIZE" && maintenance !== "REPAIR") return [];
  return listedTables(statement).flatMap((table) => {
    const shape = tables.shapeOf(table);
    const isInnodb = shape.engine === "INNODB";
    const rebuildObstacle = isInnodb && maintenance === "OPTIMIZE" ? obstacleToRebuild(shape) : undefined;
    const blocks = tables.mayHoldData(table) && (!isInnodb || rebuildObstacle);
    return blocks ? { type: "blocks-writes", table, maintenance, rebuildObstacle } : [];
  });
}
