/** Foretells, without a server, which parts of an ALTER make writers wait. test/lint/blocks-writes.test.ts asks the servers. */

import { type Change, type Key, optionIn } from "../../sql/syntax/table-changes.ts";
import { findKeys, hasKeys, type Token } from "../../sql/tokens.ts";
import { isText, typeOf } from "../column-type.ts";
import { collationOf, encodingClauses, encodingOf } from "../encoding.ts";
import { effectiveChanges, hasKey, isIndexed, reshape, type Shape } from "../table-shape.ts";
import { workToAdd, workToRedefine } from "./column-work.ts";
import { generatedWork, hasIndexedVirtual, isVirtual } from "./generated-work.ts";
import type { AlterSettings } from "./settings.ts";
import type { Alter, Work } from "./work.ts";

/** The parts that block. */
export function blockingWork(before: Shape, written: Change[], settings: AlterSettings): Work[] {
  const changes = effectiveChanges(before, written);
  const alter = { before, after: reshape(before, written), changes, settings };
  return [...changes.flatMap((change) => workOf(change, alter)), ...clusteringWork(alter), ...generatedWork(alter)]
    .map((part) => onThisTable(part, alter))
    .filter(({ way }) => way === "locked" || way === "copy" || way === "locked-copy");
}

/** One part that needs a copy makes the whole statement one. MariaDB cannot do that online under a cascading foreign key. */
export function isOnlineOnNewMariadb(work: Work[], { keys }: Shape): boolean {
  const cascades = keys.some(
    ({ kind, tokens }) => kind === "FOREIGN" && (hasKeys(tokens, "CASCADE") || hasKeys(tokens, "SET", "NULL")),
  );
  return !cascades && work.some(({ way }) => way === "copy") && !work.some(({ way }) => way === "locked-copy");
}

/** What keeps InnoDB from rebuilding a table while writes go on. */
export function obstacleToRebuild(shape: Shape): string | undefined {
  if (hasKey(shape, "FULLTEXT")) return "a FULLTEXT index";
  if (hasKey(shape, "SPATIAL")) return "a SPATIAL index";
  return hasIndexedVirtual(shape) ? "an index on a virtual column" : undefined;
}

/** Some tables and settings rule out the lighter ways. */
function onThisTable(work: Work, { before, after, changes, settings }: Alter): Work {
  const { way, what } = work;
  if (way === "copy" || way === "locked-copy" || work.hasNoOnlineWay) return work;
  if (settings.copiesAlways) return { way: "copy", what: `${what} under old_alter_table or alter_algorithm` };
  if (way === "catalog") return work;
  if (before.engine !== "INNODB") return { way: "copy", what: `${what}, on a table that is not InnoDB,` };
  if (after.keys.some((key) => isHashed(key, after)))
    return { way: "copy", what: `${what}, on a table with a unique key that MariaDB keeps as a hash,` };
  const obstacle = way === "rebuild" && obstacleToRebuild(after);
  if (!obstacle) return work;
  // A SPATIAL index does not keep columns from being added instantly, which needs no rebuild.
  const isInstant =
    changes.every(({ type }) => type === "add-column") &&
    after.rowFormat !== "COMPRESSED" &&
    !hasKey(after, "FULLTEXT") &&
    !hasIndexedVirtual(after);
  return isInstant ? work : { way: "locked", what: `${what}, on a table with ${obstacle},` };
}

/** InnoDB keeps the rows in the primary key, or else in the first unique key of NOT NULL columns. */
function clusteringWork({ before, after, changes }: Alter): Work[] {
  const [old, next] = [before, after].map(
    ({ keys, columns }) =>
      keys.find(({ kind }) => kind === "PRIMARY") ??
      keys.find((key) => key.kind === "UNIQUE" && key.columns.every((name) => columns.get(name)?.isNotNull)),
  );
  const dropsPrimary = changes.some((change) => change.type === "drop-key" && change.name === "primary");
  if ((dropsPrimary || old?.kind === "PRIMARY") && next?.kind !== "PRIMARY")
    return [{ way: "copy", what: "dropping the primary key without adding one" }];
  if (old && !next && before.isWhole)
    return [{ way: "copy", what: `giving up ${old.name}, which serves as the primary key,` }];
  return before.isWhole && next && old?.tokens !== next.tokens
    ? [{ way: "rebuild", what: "changing the key that holds the rows" }]
    : [];
}

function workOf(change: Change, alter: Alter): Work[] {
  const { before } = alter;
  switch (change.type) {
    case "add-column":
      return [workToAdd(change.name, change.definition)];
    case "drop-column":
      return [{ way: isVirtual(before, change.name) ? "in-place" : "rebuild", what: `dropping ${change.name}` }];
    case "change-column": {
      const { from, name, definition } = change;
      const work: Work[] = [{ way: "catalog", what: `changing ${from}` }];
      if (change.isPlaced) work.push({ way: "rebuild", what: `moving ${from}` });
      return definition.length > 0 ? [...work, ...redefinition(from, name, alter)] : work;
    }
    case "convert":
      return conversion(alter);
    case "add-key":
      return [workToAddKey(change.key, alter)];
    case "drop-key":
      return [{ way: change.word === "FOREIGN" ? "catalog" : "in-place", what: `dropping ${change.name}` }];
    case "default":
    case "rename-key":
      return [{ way: "catalog", what: `changing ${change.name}` }];
    case "partition":
      return partitionWork(change, before);
    case "options":
      return optionWork(change.tokens, alter);
  }
}

function conversion(alter: Alter): Work[] {
  const { before, after } = alter;
  const what = "converting the character set";
  if (!before.isWhole) return [{ way: "copy", what }];
  const target = encodingOf(after.encoding);
  return [...before.columns].flatMap(([name, { definition }]): Work[] => {
    const type = typeOf(definition);
    // To MariaDB, JSON is text in utf8mb4.
    if (type.name === "JSON" && target.charset !== "utf8mb4") return [{ way: "copy", what }];
    if (!isText(type) || !after.columns.has(name)) return [];
    const work = redefinition(name, name, alter);
    if (work.some(({ way }) => way === "copy")) return work.map((part) => ({ ...part, what }));
    // A new collation changes no value, but MySQL makes writers wait for it.
    const isRecollated = type.charset === target.charset && collationOf(type) !== collationOf(target);
    return isRecollated ? [{ way: "locked", what }] : [];
  });
}

function redefinition(from: string, name: string, { before, after, settings }: Alter): Work[] {
  const [old, next] = [before.columns.get(from), after.columns.get(name)];
  if (!old || !next)
    return [{ way: "copy", what: `redefining ${from}`, condition: "its type changes, which no earlier file shows" }];
  return workToRedefine(from, old, next, {
    isIndexed: isIndexed(after, name),
    isStrict: settings.isStrict,
  });
}

/** MariaDB keeps such a key in a hidden column, and then copies the table for nearly every change. */
function isHashed({ kind, tokens, columns }: Key, shape: Shape): boolean {
  const isLong = (name: string) => /(TEXT|BLOB)$/.test(typeOf(shape.columns.get(name)?.definition ?? []).name);
  const hasPrefix = tokens.some(({ key }, at) => key === "(" && /^\d+$/.test(tokens[at + 1]?.text ?? ""));
  return kind === "UNIQUE" && (hasKeys(tokens, "USING", "HASH") || (columns.some(isLong) && !hasPrefix));
}

function workToAddKey(key: Key, { before, after, settings }: Alter): Work {
  const { kind, tokens, columns } = key;
  if (isHashed(key, after)) return { way: "copy", what: "adding a unique key that MariaDB keeps as a hash" };
  if (columns.includes("")) return { way: "locked", what: "adding an index on an expression" };
  switch (kind) {
    case "FULLTEXT":
    case "SPATIAL":
    case "VECTOR":
      return { way: "locked", what: `building a ${kind} index` };
    case "FOREIGN":
      return { way: settings.checksForeignKeys ? "copy" : "in-place", what: "adding a foreign key" };
    case "CHECK":
      return { way: hasKeys(tokens, "NOT", "ENFORCED") ? "catalog" : "copy", what: "adding a CHECK constraint" };
    case "PRIMARY":
      if (!settings.isStrict && columns.some((name) => before.columns.get(name)?.isNotNull === false))
        return { way: "copy", what: "making a nullable column the primary key without a strict sql_mode" };
      return { way: "rebuild", what: "adding a primary key" };
    default:
      return { way: "in-place", what: "adding an index" };
  }
}

function partitionWork({ action, tokens }: Change & { type: "partition" }, { partitioning }: Shape): Work[] {
  if (action === "BY" || action === "REMOVE")
    return [{ way: "copy", what: "changing the partitioning", ignoresInstant: true }];
  const movesNoRow =
    /^(DROP|TRUNCATE|ANALYZE|CHECK|CONVERT)$/.test(action) ||
    (action === "ADD" && (hasKeys(tokens, "VALUES") || /^(RANGE|LIST|SYSTEM_TIME)$/.test(partitioning ?? ""))) ||
    hasKeys(tokens, "WITHOUT", "VALIDATION");
  return movesNoRow
    ? []
    : [
        {
          way: "locked",
          what: `${action} PARTITION`,
          hasNoOnlineWay: /^(EXCHANGE|OPTIMIZE|REPAIR|DISCARD|IMPORT)$/.test(action),
        },
      ];
}

function optionWork(tokens: Token[], { before, after }: Alter): Work[] {
  const says = (...keys: string[]) => findKeys(tokens, keys, 0) >= 0;
  if (says("ALGORITHM") || says("LOCK")) return [];
  if (says("ORDER", "BY")) return [{ way: "locked-copy", what: "ORDER BY", ignoresInstant: true }];
  if (says("SYSTEM", "VERSIONING")) return [{ way: "copy", what: "changing system versioning" }];
  if (optionIn(tokens, "ENGINE") && before.engine !== after.engine)
    return [{ way: "copy", what: "changing the engine", ignoresInstant: true }];
  const rebuilds = ["FORCE", "ENGINE", "ROW_FORMAT", "KEY_BLOCK_SIZE", "PAGE_COMPRESSED"].some((key) => says(key));
  if (rebuilds) return [{ way: "rebuild", what: "rebuilding" }];
  const isLight = !says("AUTO_INCREMENT") && encodingClauses(tokens).length === 0;
  return [{ way: isLight ? "catalog" : "in-place", what: "changing an option" }];
}
