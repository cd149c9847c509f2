/** The names of the tables, triggers, indexes and constraints that a shadow copy makes. All follow from the name of the table. */

export interface WorkNames {
  table: string;
  /** The table in its new form, while it is filled. */
  shadow: string;
  /** The keys of the rows that the application has changed. */
  log: string;
  /** The original, between the cutover and its removal. */
  old: string;
  /** For a trigger, an index or a constraint. */
  of(purpose: string): string;
}

/** The columns that the log table has beside the row key. */
export const LOG_ID = "migrate_id";
export const LOG_PLAN = "migrate_plan";

/** Every work name has this in it. */
export const WORK_MARK = "__migrate_";
/** Leaves room for the longest suffix within the server's 64 characters. */
const LONGEST_BASE = 38;

export function workNamesOf(table: string): WorkNames {
  const of = (purpose: string) => `${baseOf(table)}${WORK_MARK}${purpose}`;
  return { table, shadow: of("new"), log: of("log"), old: of("old"), of };
}

export function isWorkName(name: string): boolean {
  return new RegExp(
    `.${WORK_MARK}(new|log|old|try|key|(log|mirror)_(insert|update|delete|replace)|(own|fk|chk)_[0-9a-f]+[a-z]?)$`,
  ).test(name);
}

export function shortHash(text: string): string {
  return Bun.hash.crc32(text).toString(16).padStart(8, "0");
}

/**
 * The server takes locks in the order of names, and the application reaches the work tables through the table. So their
 * names must sort after the table's, or a cutover and a write could deadlock.
 */
function baseOf(table: string): string {
  if (table.length <= LONGEST_BASE) return table;
  const kept = LONGEST_BASE - 9;
  const later = String.fromCharCode(Math.max("~".charCodeAt(0), table.charCodeAt(kept) + 1));
  return table.slice(0, kept) + later + shortHash(table);
}
