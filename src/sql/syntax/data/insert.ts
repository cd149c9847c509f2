/** Parses the head of an INSERT, a REPLACE or a LOAD DATA. The rows are not read unless `isPositiveIntegerAt` asks for a value. */
import type { ObjectName, Sql } from "../../text.ts";
import { findKeys, hasKeys, namesIn, splitList, type Token, tokenize } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";

export interface InsertNode {
  type: "insert";
  table: ObjectName | undefined;
  ignoresErrors: boolean;
  /** REPLACE, or LOAD DATA … REPLACE: a row with the same unique key is deleted first. */
  replaces: boolean;
  /** ON DUPLICATE KEY UPDATE. After VALUES it is seen only in a stored program, as `classify` stops at that word. */
  updatesDuplicates: boolean;
  /** LOAD DATA LOCAL, which reads a file of the client. */
  readsLocalFile: boolean;
  /** Set for the form `INSERT INTO t [(columns)] VALUES`. The columns are in lower case. */
  values: { columns: string[] | undefined; rowsAt: number } | undefined;
}

export function parseInsert(tokens: Token[]): InsertNode {
  const isLoad = tokens[0]?.key === "LOAD";
  const cursor = new Cursor(tokens, isLoad ? findKeys(tokens, ["INTO", "TABLE"]) + 2 : 1);
  cursor.skip("LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "IGNORE", "INTO");
  const head = tokens.slice(0, cursor.at);
  const table = cursor.objectName();
  const list = cursor.parenthesized();
  const columns = list && splitList(list).map((column) => namesIn(column).at(-1) ?? "");
  const keyword = cursor.next();
  return {
    type: "insert",
    table,
    ignoresErrors: hasKeys(head, "IGNORE"),
    replaces: hasKeys(head, "REPLACE"),
    updatesDuplicates: hasKeys(tokens, "DUPLICATE", "KEY", "UPDATE"),
    readsLocalFile: isLoad && hasKeys(tokens, "LOCAL", "INFILE"),
    values: keyword && /^VALUES?$/.test(keyword.key) ? { columns, rowsAt: keyword.end } : undefined,
  };
}

/** Whether the first row's value at that position is a plain integer above 0. It reads no further than that value. */
export function isPositiveIntegerAt({ bytes, mode }: Sql, rowsAt: number, position: number): boolean {
  let commas = 0;
  const tokens = tokenize({ bytes: bytes.subarray(rowsAt), mode }, ({ key, depth }) =>
    key === "," ? depth === 1 && commas++ === position : key === ")" && depth === 0,
  );
  const [before, value] = tokens.slice(-3);
  const isWhole = before?.key === "," || (before?.key === "(" && before.depth === 0);
  return position >= 0 && commas >= position && isWhole && /^('?)[1-9]\d*\1$/.test(value?.text ?? "");
}
