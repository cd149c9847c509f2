/** Which tables some SQL takes rows from, and which it adds rows to. It may be a whole program, in any syntax. */
import { isName, unquote } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import type { Code } from "../span.ts";

/** The names that may be tables whose rows it reads. The target of an INSERT is none, and nor is information_schema. */
export function tablesReadIn({ tokens }: Code): Set<string> {
  const isTableAt = (at: number) => {
    const isQualified = tokens[at - 1]?.key === ".";
    if (isQualified && /^`?information_schema`?$/i.test(tokens[at - 2]?.text ?? "")) return false;
    return /^(FROM|.*JOIN|UPDATE|TABLE|,|\()$/.test(tokens[at - (isQualified ? 3 : 1)]?.key ?? "");
  };
  return new Set(tokens.filter((token, at) => isName(token) && isTableAt(at)).map((token) => unquote(token)));
}

/** The targets of its INSERT, REPLACE, LOAD DATA and CREATE TABLE … SELECT. */
export function tablesFilledIn({ tokens }: Code): string[] {
  return tokens.flatMap(({ key }, at) => {
    if (!/^(INSERT|REPLACE|CREATE|LOAD)$/.test(key) || tokens[at - 1]?.key === "OR") return [];
    const cursor = new Cursor(tokens, at + 1);
    if (key === "LOAD") cursor.at = tokens.findIndex((token, after) => after > at && token.key === "INTO");
    cursor.skip("LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "IGNORE", "INTO", "OR", "REPLACE", "TEMPORARY");
    const isTable = cursor.take("TABLE");
    cursor.takeCondition();
    const table = cursor.objectName();
    const next = cursor.rest().find((token) => token.key === "SELECT" || token.key === ";");
    return table && (key !== "CREATE" || (isTable && next?.key === "SELECT")) ? table.name : [];
  });
}
