/** Finds a change to a table during which the application cannot write to it, on at least one supported server. */

import { blockingWork, isOnlineOnNewMariadb, obstacleToRebuild } from "../../analysis/blocking/table-work.ts";
import type { Work } from "../../analysis/blocking/work.ts";
import type { KnownTables } from "../../analysis/known-tables.ts";
import { hasKey, reshape, type Shape } from "../../analysis/table-shape.ts";
import { changesTable, headOf, isMaintenance, listedNames } from "../../sql/classify.ts";
import { ddlOption } from "../../sql/syntax/alter.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { tableChanges } from "../../sql/syntax/table-changes.ts";
import { tokenize } from "../../sql/tokens.ts";
import { blockingOptions } from "./blocking-alter.ts";
import type { Hit, Rule, Subject } from "./rule.ts";

const AT_A_QUIET_TIME = "so run it at a quiet time, and waive this";

export const blocksWrites: Rule = {
  name: "blocks-writes",
  check(statement, tables) {
    if (isMaintenance(statement)) return inMaintenance(statement, tables);
    const [table] = statement.targets;
    if (!table || !changesTable(statement) || statement.online || tables.isNew(table)) return [];
    // The rule blocking-alter reports these, and one finding is enough.
    if (blockingOptions(statement).length > 0) return [];
    const shape = tables.shapeOf(table);
    const changes = tableChanges(statement);
    const start = tokenize(statement.sql, ({ key }) => key === "FOR" || key === "TABLE");
    const settings = tables.settings.during(start);
    const work = blockingWork(shape, changes, settings).filter((part) => !isRefused(part, statement));
    if (work.length === 0) return [];
    const isInBody = !/^(ALTER|CREATE|DROP|SET|EXECUTE)$/.test(start[0]?.key ?? "");
    const wayOut = isInBody
      ? "Make it a statement of the file itself, and put -- migrate:online above it."
      : advice(work, shape, reshape(shape, changes));
    return [{ message: `${describe(work, table.name, shape)} ${wayOut}` }];
  },
};

/** A statement that asks for a lighter way than it needs fails, and blocks nothing. */
function isRefused({ way, ignoresInstant }: Work, statement: Subject): boolean {
  const algorithm = ddlOption(statement, "ALGORITHM")?.value;
  if (ddlOption(statement, "LOCK")?.value === "NONE" || statement.tokens[1]?.key === "ONLINE") return true;
  if (algorithm === "INSTANT" || algorithm === "NOCOPY")
    return !ignoresInstant && (algorithm === "INSTANT" || way !== "locked");
  return algorithm === "INPLACE" && way !== "locked";
}

function describe(work: Work[], table: string, shape: Shape): string {
  const { what, condition } = work.find((part) => !part.condition) ?? (work[0] as Work);
  const newer = isOnlineOnNewMariadb(work, shape) ? " (MariaDB 11.2 and later copy it while writes go on)" : "";
  const sentence = `${condition ? `if ${condition}, ` : ""}${what} blocks writes to ${table} until every row is done${newer}.`;
  return sentence.charAt(0).toUpperCase() + sentence.slice(1);
}

function advice(work: Work[], before: Shape, after: Shape): string {
  if (before.engine !== "INNODB") return `-- migrate:online can copy only InnoDB tables, ${AT_A_QUIET_TIME}.`;
  if (work.some(({ hasNoOnlineWay }) => hasNoOnlineWay)) return `-- migrate:online cannot do this, ${AT_A_QUIET_TIME}.`;
  if (hasKey(before, "PRIMARY") && !hasKey(after, "PRIMARY"))
    return "Add the new primary key in the same statement. Or put -- migrate:online above it, if a unique key of NOT NULL columns stays.";
  if (before.isWhole && !hasKey(before, "PRIMARY", "UNIQUE"))
    return "-- migrate:online needs a key, and the table has none. Add one on existing columns first, or run this at a quiet time, and waive it.";
  return "Put -- migrate:online above it.";
}

/** InnoDB does OPTIMIZE as a rebuild. Other engines lock the table for it, and for REPAIR. */
function inMaintenance(statement: Subject, tables: KnownTables): Hit[] {
  const head = headOf(statement);
  if (head !== "OPTIMIZE" && head !== "REPAIR") return [];
  const cursor = new Cursor(statement.tokens, 1);
  cursor.skip("NO_WRITE_TO_BINLOG", "LOCAL", "TABLE", "TABLES");
  return listedNames(cursor.rest()).flatMap((table) => {
    const shape = tables.shapeOf(table);
    const blocks = `${head} TABLE blocks writes to ${table.name} until every row is done`;
    if (tables.isNew(table)) return [];
    if (shape.engine !== "INNODB")
      return { message: `${blocks}. -- migrate:online can copy only InnoDB tables, ${AT_A_QUIET_TIME}.` };
    const obstacle = obstacleToRebuild(shape);
    if (head === "REPAIR" || !obstacle) return [];
    return {
      message: `${blocks}, since it has ${obstacle}. Write it as ALTER TABLE … FORCE, and put -- migrate:online above that.`,
    };
  });
}
