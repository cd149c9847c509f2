/** Rewrites the user's statement so that it alters the shadow table. Only names change. */

import { shortHash, type WorkNames } from "../../schema/work-names.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import type { Classified } from "../../sql/classify.ts";
import { quoteName, quoteObject } from "../../sql/quote.ts";
import { afterTableName, alterClauses } from "../../sql/syntax/alter.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { applyEdits, type Edit, type Sql } from "../../sql/text.ts";
import { findKeys, hasKeys, isName, type Token, unquote } from "../../sql/tokens.ts";
import { withWorkName } from "../constraints/foreign-keys.ts";
import { type PrintedTable, sameName, type TableName } from "../table-definition.ts";

export interface ShadowStatement {
  bytes: Buffer;
  /** The original's foreign keys that it drops. The shadow does not have them, so those clauses are gone. */
  droppedForeignKeys: string[];
  /** New foreign keys whose name the original still holds: the name in the shadow, and the wanted one. */
  renamedForeignKeys: Map<string, string>;
}

/** Replaces a clause that is left out. */
const NO_CHANGE = "ENABLE KEYS";

export function forShadow(
  { bytes, kind }: Sql & { kind: Classified },
  original: PrintedTable,
  table: TableName,
  names: WorkNames,
  server: Capabilities,
): ShadowStatement {
  const shadow = quoteObject({ database: table.database, name: names.shadow });
  const edits = [targetEdit(kind, shadow)];
  const droppedForeignKeys = droppedConstraints(kind, original.foreignKeys);
  const renamedForeignKeys = new Map<string, string>();
  const rename = (token: Token, name: string) =>
    edits.push({ start: token.start, end: token.end, text: quoteName(name) });

  for (const clause of alterClauses(kind)) {
    const named = constraintNamedBy(clause);
    const name = named ? unquote(named) : "";
    const key = original.foreignKeys.find((each) => sameName(each.name, name));
    const isForeignKey = hasKeys(clause, "FOREIGN", "KEY");
    const dropsForeignKey = key && clause[0]?.key === "DROP" && clause[1]?.key !== "CHECK";
    const existsAlready =
      key && isForeignKey && !droppedForeignKeys.includes(key.name) && hasKeys(clause, "NOT", "EXISTS");
    if (dropsForeignKey || existsAlready) {
      edits.push({ start: clause[0]?.start ?? 0, end: clause.at(-1)?.end ?? 0, text: NO_CHANGE });
      continue;
    }
    if (named && key && isForeignKey && droppedForeignKeys.includes(key.name)) {
      const { name: inShadow } = withWorkName(key, names, "i");
      renamedForeignKeys.set(inShadow, name);
      rename(named, inShadow);
    } else if (named && server.sharesCheckNames && !isForeignKey) {
      const isCheck = clause[0]?.key !== "ADD" || hasKeys(clause, "CHECK");
      const exists = isCheck && original.checks.some((check) => sameName(check.name, name));
      if (exists || (hasKeys(clause, "CHECK") && followsTable(name, table.name)))
        rename(named, checkNameInShadow(name, names));
    }
    edits.push(...selfReferences(clause, table, shadow));
  }
  return { bytes: applyEdits(bytes, edits), droppedForeignKeys, renamedForeignKeys };
}

/** The edit that makes an ALTER TABLE or an index statement name another table. */
export function targetEdit(kind: Classified, text: string): Edit {
  const { tokens } = kind;
  let cursor = new Cursor(tokens, findKeys(tokens, ["ON"], 0) + 1);
  if (kind.object === "INDEX") cursor.objectName();
  else cursor = afterTableName(kind);
  const first = cursor.key(-2) === "." ? cursor.peek(-3) : cursor.peek(-1);
  return { start: first?.start ?? 0, end: cursor.peek(-1)?.end ?? 0, text };
}

function droppedConstraints(kind: Classified, constraints: { name: string }[]): string[] {
  const named = alterClauses(kind).flatMap((clause) => (clause[0]?.key === "DROP" && constraintNamedBy(clause)) || []);
  return constraints.map(({ name }) => name).filter((name) => named.some((token) => sameName(unquote(token), name)));
}

/** MySQL renames a CHECK constraint along with its table if it is called `<table>_chk_…`. */
export function followsTable(check: string, table: string): boolean {
  return check.startsWith(`${table}_chk_`);
}

export function checkNameInShadow(name: string, names: WorkNames): string {
  return followsTable(name, names.table)
    ? names.shadow + name.slice(names.table.length)
    : names.of(`chk_${shortHash(name.toLowerCase())}`);
}

/** The name after CONSTRAINT, FOREIGN KEY or CHECK in a clause that adds, drops or alters one. */
function constraintNamedBy(clause: Token[]): Token | undefined {
  const cursor = new Cursor(clause, 1);
  if (!/^(ADD|DROP|ALTER)$/.test(clause[0]?.key ?? "")) return undefined;
  if (!cursor.take("CONSTRAINT") && !cursor.take("FOREIGN", "KEY") && !cursor.take("CHECK")) return undefined;
  cursor.takeCondition();
  const token = cursor.peek();
  return isName(token) && !/^(FOREIGN|CHECK|UNIQUE|PRIMARY)$/.test(token.key) ? token : undefined;
}

function selfReferences(clause: Token[], table: TableName, shadow: string): Edit[] {
  return clause.flatMap(({ key }, at) => {
    const cursor = new Cursor(clause, at + 1);
    const { database = table.database, name } = (key === "REFERENCES" && cursor.objectName()) || {};
    if (database !== table.database || name !== table.name) return [];
    return { start: clause[at + 1]?.start ?? 0, end: cursor.peek(-1)?.end ?? 0, text: shadow };
  });
}
