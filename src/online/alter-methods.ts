/**
 * Finds out how the server would run an ALTER TABLE: instantly, in place or by a copy, and whether writes must wait. No
 * server tells this, so a rehearsal spells out each method in turn and sees which one is accepted.
 */

import type { Capabilities } from "../server/capabilities.ts";
import { type Classified, classify, is } from "../sql/classify.ts";
import { afterTableName, alterClauses, ddlOption } from "../sql/syntax/alter.ts";
import { applyEdits, type Sql } from "../sql/text.ts";
import { findKeys, type Token, tokenize, unquote } from "../sql/tokens.ts";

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
  if (ignoresOptions(kind)) return [asWritten];
  const [written, ownLock] = (["ALGORITHM", "LOCK"] as const).map((name) =>
    ddlOption(kind, name)?.value.replace("DEFAULT", ""),
  );
  const ownAlgorithm =
    written === "NOCOPY" ? "INPLACE" : written || ((ownCopySetting(sql) ?? copiesByDefault) ? "COPY" : "");
  const spelled = (algorithm: string) => {
    // A new name is instant even on a server that has no word for that.
    if (algorithm === "instant" && !server.hasInstantAlgorithm && !written && onlyRenames(kind)) return "INPLACE";
    return algorithm === "inplace" && written === "NOCOPY" ? written : algorithm.toUpperCase();
  };
  const blocks = ownLock === "SHARED" || ownLock === "EXCLUSIVE";
  const allows = (algorithm: string) =>
    !ownAlgorithm ||
    ownAlgorithm === algorithm.toUpperCase() ||
    (algorithm === "instant" && ownAlgorithm === "INPLACE" && server.takesAlgorithmAsLimit);
  const methods = server.overstatesInstant && rewritesRows(kind) ? METHODS.slice(1) : METHODS;
  // Where MariaDB falls back to a copy in spite of INSTANT, it does heed LOCK=NONE.
  const instantLock = server.overstatesInstant && !onlyRenames(kind) ? "NONE" : undefined;
  const attempts = methods
    .filter(({ algorithm, lock }) => allows(algorithm) && !(lock && blocks))
    .filter(({ algorithm, lock }) => !(algorithm === "copy" && lock && sortsRows(kind)))
    .map((method) => (method.algorithm === "instant" ? { ...method, lock: instantLock } : method))
    .map(({ algorithm, lock, blocksWrites }) => ({
      algorithm,
      blocksWrites: blocksWrites || (blocks && algorithm !== "instant"),
      text: withOptions(sql, kind, { ALGORITHM: spelled(algorithm), ...(lock && { LOCK: lock }) }),
    }));
  return [...attempts, asWritten];
}

/** Whether this value of the setting makes a plain ALTER copy the table. Undefined for an unrelated setting. */
export function makesCopies(setting: string, value: string): boolean | undefined {
  return DEFAULT_ALGORITHM_SETTINGS.includes(setting) ? /^(1|ON|TRUE|COPY)$/i.test(value) : undefined;
}

/** What a leading `SET STATEMENT … FOR` says of copying. */
function ownCopySetting(sql: Sql): boolean | undefined {
  const prefix = tokenize(sql, ({ key }, count) => key === "FOR" || (count === 1 && key !== "SET"));
  const values = prefix.map(({ text }, at) =>
    makesCopies(text.toLowerCase(), unquote(prefix[at + 2] ?? (prefix[0] as Token))),
  );
  return values.findLast((value) => value !== undefined);
}

/** The servers accept any option for these, so acceptance tells nothing. */
function ignoresOptions(kind: Classified): boolean {
  return alterClauses(kind).some(([first]) => /^(OPTIMIZE|ANALYZE|CHECK|REPAIR|EXCHANGE)$/.test(first?.key ?? ""));
}

/** MariaDB accepts ALGORITHM=INSTANT for these, and copies the table all the same. It does refuse INPLACE. */
function rewritesRows(kind: Classified): boolean {
  return alterClauses(kind).some(
    (clause) =>
      [
        ["ORDER", "BY"],
        ["PARTITION", "BY"],
        ["REMOVE", "PARTITIONING"],
      ].some((keys) => findKeys(clause, keys, 0) >= 0) ||
      (!/^(ADD|DROP|MODIFY|CHANGE|ALTER|RENAME)$/.test(clause[0]?.key ?? "") && findKeys(clause, ["ENGINE"], 0) >= 0),
  );
}

/** MariaDB 11.8 accepts LOCK=NONE for such a copy, and blocks writes all the same. */
function sortsRows({ tokens }: Classified): boolean {
  return findKeys(tokens, ["ORDER", "BY"], 0) >= 0;
}

/** The statement only renames the table, or enables or disables its indexes. The server then refuses LOCK=NONE. */
function onlyRenames(kind: Classified): boolean {
  const isLight = ([first, second]: Token[]) =>
    /^(ALGORITHM|LOCK|ENABLE|DISABLE)$/.test(first?.key ?? "") ||
    (first?.key === "RENAME" && !/^(COLUMN|INDEX|KEY)$/.test(second?.key ?? ""));
  return kind.object === "TABLE" && alterClauses(kind).every(isLight);
}

function withOptions({ bytes }: Sql, kind: Classified, options: Partial<Record<"ALGORITHM" | "LOCK", string>>): Buffer {
  const { tokens } = kind;
  const added: string[] = [];
  const edits = Object.entries(options).flatMap(([name, value]) => {
    const own = ddlOption(kind, name as "LOCK")?.tokens.at(-1);
    if (!own) added.push(`${name}=${value}`);
    return own ? [{ start: own.start, end: own.end, text: value }] : [];
  });
  const insert = (at: number, text: string) =>
    added.length === 0 ? applyEdits(bytes, edits) : applyEdits(bytes, [...edits, { start: at, end: at, text }]);
  if (is(kind, "DROP", "INDEX") && edits.length === 0) {
    // MariaDB takes no options on DROP INDEX.
    const on = tokens[findKeys(tokens, ["ON"], 0)];
    return Buffer.from(
      `ALTER TABLE ${bytes.subarray(on?.end)} ${bytes.subarray(tokens[0]?.start, on?.start)}, ${added.join(", ")}`,
    );
  }
  if (kind.object === "INDEX") return insert(bytes.length, ` ${added.join(" ")}`);
  // They go first, since a partition clause must come last.
  const cursor = afterTableName(kind);
  if (cursor.take("WAIT")) cursor.next();
  cursor.skip("NOWAIT");
  const needsComma = cursor.peek() && cursor.key() !== "PARTITION" && cursor.key() !== "REMOVE";
  return insert(cursor.peek(-1)?.end ?? bytes.length, ` ${added.join(", ")}${needsComma ? "," : ""}`);
}
