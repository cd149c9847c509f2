/** The clauses that drop, change, move and add the columns of a table. */

import type { Capabilities } from "../../../server/capabilities.ts";
import { quoteName } from "../../../sql/quote.ts";
import { withoutAttributes, withoutDefault, withoutEncoding } from "../../../sql/syntax/tables/printed.ts";
import { type Column, isVirtual } from "../../model/column.ts";
import type { TablePair } from "./table-pair.ts";
import { isSameText, withName } from "./text.ts";

/** Types whose literal default ALTER COLUMN sets and drops as a whole definition would. */
const PLAIN_TYPES = /^(\w*int|decimal|float|double|(var)?char|enum|set|date|time|year)$/;
const UNVERSIONED = "WITHOUT SYSTEM VERSIONING";
const LITERAL = /^(NULL$|-?[\d.]+$|')/;

/** `afterwards` needs an ALTER of its own. */
export function columnClauses(pair: TablePair): { drops: string[]; changes: string[]; afterwards: string[] } {
  const { old, next } = pair;
  const drops = old.columns.filter(({ name }) => !pair.survives(name));
  const originOf = (column: Column) => (pair.isRemade(column) ? undefined : pair.origins.get(column));
  const edits = new Map<Column, string | undefined>();
  for (const column of next.columns) {
    const origin = originOf(column);
    if (origin) edits.set(column, editOf(pair, origin, column));
  }
  const unmoved = longestInOrder(
    [...edits.keys()],
    (column) => old.columns.indexOf(originOf(column) as Column),
    (column) => !edits.get(column),
  );
  const lastOld = next.columns.findLastIndex((column) => edits.has(column));
  const afterwards: string[] = [];
  // In the wanted order, so that each AFTER names a column that is in its place already.
  const changes = next.columns.flatMap((column, at) => {
    if (unmoved.has(column)) return edits.get(column) ?? [];
    const previous = next.columns[at - 1];
    const place = at > lastOld ? "" : previous ? ` AFTER ${quoteName(previous.name)}` : " FIRST";
    const origin = originOf(column);
    if (origin) return redefinition(origin, column) + place;
    const computed = pair.origins.get(column);
    if (!computed || !isVirtual(computed) || column.generated) return `ADD COLUMN ${column.sql}${place}`;
    // A virtual column keeps its values if it is stored first.
    const expression = pair.carriedOver(computed.generated?.expression ?? "", false);
    if (!expression) return `ADD COLUMN ${column.sql}${place}`;
    afterwards.push(`MODIFY COLUMN ${column.sql}`);
    const type = column.collation ? `${column.fullType} COLLATE ${column.collation}` : column.fullType;
    return `ADD COLUMN ${quoteName(column.name)} ${type} GENERATED ALWAYS AS ${expression} STORED${place}`;
  });
  const dropClauses = drops.map(({ name }) => `DROP COLUMN ${quoteName(name)}`);
  if (old.isVersioned) return { drops: dropClauses, changes, afterwards };
  // A column can be left out of the history only once there is one.
  const unversioned = next.columns.filter(({ others }) => others.includes(UNVERSIONED));
  const versioned = (sql: string) =>
    withoutAttributes(sql, ({ others }) => others.filter(({ plainText }) => plainText === UNVERSIONED));
  const plainly = (clause: string) =>
    unversioned.reduce((text, { sql }) => text.replace(sql, () => versioned(sql)), clause);
  afterwards.push(...unversioned.map(({ sql }) => `MODIFY COLUMN ${sql}`));
  return { drops: dropClauses, changes: changes.map(plainly), afterwards: [...new Set(afterwards)] };
}

/** The least that turns one column into the other, where it stands. */
function editOf(pair: TablePair, old: Column, next: Column): string | undefined {
  const carried = pair.carriedOver(old.sql, true);
  if (carried === undefined || !hasSameCollation(old, next)) return redefinition(old, next);
  // Whether a column's text names its collation depends on its table's default.
  const [before, after] = [withoutEncoding(withName(old, next.name, carried)), withoutEncoding(next.sql)];
  const joinsTable = withoutEncoding(old.sql) !== old.sql && after === next.sql;
  if (joinsTable && pair.capabilities.remembersOwnCollation) return redefinition(old, next);
  if (isSameText(before, after)) return old.name === next.name ? undefined : renaming(old, next, pair.capabilities);
  const isPlain = PLAIN_TYPES.test(next.type) && [old, next].every((column) => LITERAL.test(column.default ?? "NULL"));
  if (old.name !== next.name || !isPlain || withoutDefault(before) !== withoutDefault(after))
    return redefinition(old, next);
  return `ALTER COLUMN ${quoteName(next.name)} ${next.default ? `SET DEFAULT ${next.default}` : "DROP DEFAULT"}`;
}

/** For a column of which only the name changes. */
export function renaming(old: Column, next: Column, { hasRenameColumn }: Capabilities): string {
  return hasRenameColumn ? `RENAME COLUMN ${quoteName(old.name)} TO ${quoteName(next.name)}` : redefinition(old, next);
}

function redefinition(old: Column, next: Column): string {
  return old.name === next.name ? `MODIFY COLUMN ${next.sql}` : `CHANGE COLUMN ${quoteName(old.name)} ${next.sql}`;
}

export function hasSameCollation(a: Column, b: Column): boolean {
  return a.charset === b.charset && a.collation === b.collation;
}

/** The most items that are in order already. Among equals, the choice that has the most of the preferred ones. */
function longestInOrder<T>(items: T[], placeOf: (item: T) => number, isPreferred: (item: T) => boolean): Set<T> {
  type Chain = { item: T; place: number; score: number; previous: Chain | undefined };
  const bestOf = (chains: Chain[]) =>
    chains.reduce<Chain | undefined>((best, chain) => (best && best.score >= chain.score ? best : chain), undefined);
  const chains: Chain[] = [];
  for (const item of items) {
    const place = placeOf(item);
    const previous = bestOf(chains.filter((chain) => chain.place < place));
    chains.push({ item, place, previous, score: (previous?.score ?? 0) + items.length + Number(isPreferred(item)) });
  }
  const longest = new Set<T>();
  for (let chain = bestOf(chains); chain; chain = chain.previous) longest.add(chain.item);
  return longest;
}
