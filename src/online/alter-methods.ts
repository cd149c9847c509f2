/**
 * Finds out how the server would run an ALTER TABLE: instantly, in place or by a copy, and whether writes must wait. No
 * server tells this, so a rehearsal spells out each method in turn and sees which one is accepted.
 */

import type { Capabilities } from "../server/capabilities.ts";
import { type Classified, classify } from "../sql/classify.ts";
import { statementSettings } from "../sql/syntax/session/statements.ts";
import type { AlterTableNode } from "../sql/syntax/tables/nodes.ts";
import { optionNamed } from "../sql/syntax/tables/options.ts";
import { alterOf, clausesOfType, tableOptions } from "../sql/syntax/tables/questions.ts";
import { applyEdits, type Sql } from "../sql/text.ts";

/** An algorithm together with its lock. Null where the server does not tell. */
export interface Method {
  algorithm: "instant" | "inplace" | "copy" | null;
  blocksWrites: boolean | null;
}

/** From the lightest to the heaviest. The server refuses each that it cannot honour, so the first that passes is its choice. */
const METHODS = [
  { algorithm: "instant", lock: undefined, blocksWrites: false },
  { algorithm: "inplace", lock: "NONE", blocksWrites: false },
  { algorithm: "inplace", lock: undefined, blocksWrites: true },
  { algorithm: "copy", lock: "NONE", blocksWrites: false },
  { algorithm: "copy", lock: undefined, blocksWrites: true },
] as const;

export const DEFAULT_ALGORITHM_SETTINGS = ["old_alter_table", "alter_algorithm"];

/**
 * The texts to try in order: the statement with each method spelled out, then as written, for a change that takes no
 * options.
 */
export function methodsToTry(sql: Sql, server: Capabilities, copiesByDefault: boolean): (Method & { text: Buffer })[] {
  const kind = classify(sql);
  const asWritten = { algorithm: null, blocksWrites: null, text: sql.bytes };
  const alter = alterOf(kind);
  if (!alter || ignoresOptions(alter)) return [asWritten];
  const [written, ownLock] = [alter.algorithm, alter.lock].map((option) => option?.value.replace("DEFAULT", ""));
  const ownAlgorithm =
    written === "NOCOPY" ? "INPLACE" : written || ((ownCopySetting(kind) ?? copiesByDefault) ? "COPY" : "");
  const spelled = (algorithm: string) => {
    // A new name is instant even on a server that has no word for that.
    if (algorithm === "instant" && !server.hasInstantAlgorithm && !written && onlyRenames(alter)) return "INPLACE";
    return algorithm === "inplace" && written === "NOCOPY" ? written : algorithm.toUpperCase();
  };
  const blocks = ownLock === "SHARED" || ownLock === "EXCLUSIVE";
  const allows = (algorithm: string) =>
    !ownAlgorithm ||
    ownAlgorithm === algorithm.toUpperCase() ||
    (algorithm === "instant" && ownAlgorithm === "INPLACE" && server.takesAlgorithmAsLimit);
  const methods = server.overstatesInstant && rewritesRows(alter) ? METHODS.slice(1) : METHODS;
  // Where MariaDB falls back to a copy in spite of INSTANT, it does heed LOCK=NONE.
  const instantLock = server.overstatesInstant && !onlyRenames(alter) ? "NONE" : undefined;
  const attempts = methods
    .filter(({ algorithm, lock }) => allows(algorithm) && !(lock && blocks))
    .filter(({ algorithm, lock }) => !(algorithm === "copy" && lock && sortsRows(alter)))
    .map((method) => (method.algorithm === "instant" ? { ...method, lock: instantLock } : method))
    .map(({ algorithm, lock, blocksWrites }) => ({
      algorithm,
      blocksWrites: blocksWrites || (blocks && algorithm !== "instant"),
      text: withOptions(sql, alter, { ALGORITHM: spelled(algorithm), ...(lock && { LOCK: lock }) }),
    }));
  return [...attempts, asWritten];
}

/** Whether this value of the setting makes a plain ALTER copy the table. Undefined for an unrelated setting. */
export function makesCopies(setting: string, value: string): boolean | undefined {
  return DEFAULT_ALGORITHM_SETTINGS.includes(setting) ? /^(1|ON|TRUE|COPY)$/i.test(value) : undefined;
}

/** What a leading `SET STATEMENT … FOR` says of copying. */
function ownCopySetting(kind: Classified): boolean | undefined {
  const values = statementSettings(kind).map(({ name, literal = "" }) => makesCopies(name, literal));
  return values.findLast((value) => value !== undefined);
}

/** The servers accept any option for these, so acceptance tells nothing. */
function ignoresOptions(alter: AlterTableNode): boolean {
  return clausesOfType(alter, "partition").some(({ action }) =>
    /^(OPTIMIZE|ANALYZE|CHECK|REPAIR|EXCHANGE)$/.test(action),
  );
}

/** MariaDB accepts ALGORITHM=INSTANT for these, and copies the table all the same. It does refuse INPLACE. */
function rewritesRows(alter: AlterTableNode): boolean {
  const rewriting = clausesOfType(alter, "order-by", "partition-by", "remove-partitioning");
  return rewriting.length > 0 || optionNamed(tableOptions(alter), "ENGINE") !== undefined;
}

/** MariaDB 11.8 accepts LOCK=NONE for such a copy, and blocks writes all the same. */
function sortsRows(alter: AlterTableNode): boolean {
  return clausesOfType(alter, "order-by").length > 0;
}

/** The statement only renames the table, or enables or disables its indexes. The server then refuses LOCK=NONE. */
function onlyRenames(alter: AlterTableNode): boolean {
  return clausesOfType(alter, "rename-table", "enable-keys", "disable-keys").length === alter.clauses.length;
}

function withOptions(
  { bytes }: Sql,
  alter: AlterTableNode,
  options: Partial<Record<"ALGORITHM" | "LOCK", string>>,
): Buffer {
  const {
    writtenAs,
    head,
    tableSpan,
    algorithm,
    lock,
    clauses: [first],
  } = alter;
  const added: string[] = [];
  const edits = Object.entries(options).flatMap(([name, value]) => {
    const own = (name === "LOCK" ? lock : algorithm)?.valueSpan;
    if (!own) added.push(`${name}=${value}`);
    return own ? [{ start: own.start, end: own.end, text: value }] : [];
  });
  const insert = (at: number, text: string) =>
    added.length === 0 ? applyEdits(bytes, edits) : applyEdits(bytes, [...edits, { start: at, end: at, text }]);
  // MariaDB takes no options on DROP INDEX.
  if (writtenAs === "DROP INDEX" && edits.length === 0)
    return Buffer.from(
      `ALTER TABLE ${bytes.subarray(tableSpan.start)} ${first?.span.textIn({ bytes })}, ${added.join(", ")}`,
    );
  if (writtenAs !== "ALTER TABLE") return insert(bytes.length, ` ${added.join(" ")}`);
  // They go first, since a partition clause must come last.
  const needsComma =
    algorithm || lock || (first && first.type !== "partition-by" && first.type !== "remove-partitioning");
  return insert(head.end, ` ${added.join(", ")}${needsComma ? "," : ""}`);
}
