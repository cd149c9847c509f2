/** Puts together the ALTER of one table, and the few that the server wants apart from it. */

import { quoteName } from "../../../sql/quote.ts";
import { columnsIn } from "../../../sql/syntax/tables/printed.ts";
import type { Check, ForeignKey } from "../../model/constraints.ts";
import type { Change, ChangePlan } from "../change.ts";
import { columnClauses } from "./columns.ts";
import { indexClauses } from "./indexes.ts";
import { lossesIn } from "./losses.ts";
import { optionClauses } from "./options.ts";
import { partitionChanges } from "./partitions.ts";
import { risksIn } from "./risks.ts";
import type { TablePair } from "./table-pair.ts";
import { alterSql, isSameText } from "./text.ts";

/** What was decided with all tables in view. */
export interface Constraints {
  /** The foreign keys that this ALTER drops and adds. */
  dropped: ForeignKey[];
  added: ForeignKey[];
  /** Those that a later statement adds. */
  deferred: ForeignKey[];
  /** The checks that an earlier statement has dropped. */
  released: Check[];
}

export function alterationOf(pair: TablePair, constraints: Constraints): ChangePlan {
  const { old, next } = pair;
  const columns = columnClauses(pair);
  const newForeignKeys = [...constraints.added, ...constraints.deferred];
  const indexes = indexClauses(pair, newForeignKeys);
  const checks = checkClauses(pair, constraints.released);
  const periods = periodClauses(pair);
  const options = optionClauses(old, next);
  let { ending, steps } = partitionChanges(pair);
  const clauses = [
    ...constraints.dropped.map(({ name }) => `DROP FOREIGN KEY ${quoteName(name)}`),
    ...[checks, indexes, periods, columns].flatMap(({ drops }) => drops),
    ...[columns, periods, indexes, checks].flatMap(({ changes }) => changes),
    ...constraints.added.map(({ sql }) => `ADD ${sql}`),
    ...(old.isVersioned === next.isVersioned ? [] : [`${next.isVersioned ? "ADD" : "DROP"} SYSTEM VERSIONING`]),
    ...options.clauses,
  ];
  const changes = indexes.beforehand.map((clause) => alter(old, [clause]));
  if (!next.isVersioned && old.partitioning?.method === "SYSTEM_TIME") {
    // Versioning cannot end while the partitions rest on it.
    changes.push(alter(old, ["REMOVE PARTITIONING"]));
    if (!next.partitioning) ending = undefined;
  }
  if (clauses.length > 0 || ending)
    changes.push({
      ...alter(old, clauses, ending),
      loses: lossesIn(pair),
      notes: [...indexes.notes, ...risksIn(pair, newForeignKeys)],
    });
  if (columns.afterwards.length > 0) changes.push(alter(next, columns.afterwards));
  changes.push(...indexes.afterwards.map((clause) => alter(next, [clause])));
  for (const { clause, dropped = [], note } of steps) {
    const loses = dropped.map((name) => `the rows in the partition ${name} of ${next.name}`);
    changes.push({ ...alter(next, [clause]), loses, notes: note ? [note] : [] });
  }
  return { changes, inexpressible: [...options.inexpressible, ...periods.inexpressible, ...undroppableColumns(pair)] };
}

function undroppableColumns(pair: TablePair): string[] {
  if (pair.capabilities.dropsColumnOfExpression) return [];
  return pair.old.columns.flatMap(({ name, generated }) =>
    columnsIn(generated?.expression ?? "")
      .filter((used) => !pair.survives(used))
      .map(
        (used) =>
          `on MySQL 5.7, dropping or remaking ${pair.next.name}.${used} while the generated column ${name} uses it`,
      ),
  );
}

export function alter(table: { name: string; isVersioned: boolean }, clauses: string[], ending?: string): Change {
  const change: Change = { object: { type: "TABLE", name: table.name }, sql: alterSql(table.name, clauses, ending) };
  // Without this, MariaDB refuses to alter a table that keeps its history.
  return table.isVersioned ? { ...change, settings: { system_versioning_alter_history: "KEEP" } } : change;
}

export function dropCheck({ name }: Check, hasDropCheck: boolean): string {
  return `DROP ${hasDropCheck ? "CHECK" : "CONSTRAINT"} ${quoteName(name)}`;
}

function checkClauses(pair: TablePair, released: Check[]) {
  const old = pair.old.checks.filter((check) => !released.includes(check));
  const originOf = (wanted: Check) =>
    old.find(
      ({ name, expression }) =>
        name === wanted.name && isSameText(pair.carriedOver(expression, true), wanted.expression),
    );
  const kept = pair.next.checks.map(originOf);
  return {
    drops: old
      .filter((check) => !kept.includes(check))
      .map((check) => dropCheck(check, pair.capabilities.hasDropCheck)),
    changes: pair.next.checks.flatMap(({ name, sql, isEnforced }, at) => {
      if (!kept[at]) return `ADD ${sql}`;
      return kept[at].isEnforced === isEnforced
        ? []
        : `ALTER CHECK ${quoteName(name)} ${isEnforced ? "" : "NOT "}ENFORCED`;
    }),
  };
}

function periodClauses(pair: TablePair) {
  const { old, next } = pair;
  const carried = old.periods.map(({ sql }) => pair.carriedOver(sql, false));
  const dropped = old.periods.filter((_, at) => !next.periods.some(({ sql }) => sql === carried[at]));
  const added = next.periods.filter(({ sql }) => !carried.includes(sql));
  const isSystemTime = ({ name }: { name: string }) => name === "SYSTEM_TIME";
  const wouldLoseHistory = old.isVersioned && next.isVersioned && [...dropped, ...added].some(isSystemTime);
  return {
    drops: dropped.map((period) => `DROP PERIOD FOR ${isSystemTime(period) ? period.name : quoteName(period.name)}`),
    changes: added.map(({ sql }) => `ADD ${sql}`),
    inexpressible: wouldLoseHistory
      ? [`table ${quoteName(next.name)}: the columns of SYSTEM_TIME cannot be replaced while it keeps its history`]
      : [],
  };
}
