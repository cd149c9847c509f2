/** Reads table options, such as `ENGINE=InnoDB DEFAULT CHARSET utf8mb4`. A database's options have the same form. */
import { type Token, unquote } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import type { EncodingNode, TableOption } from "./nodes.ts";

export function readOptions(tokens: Token[]): TableOption[] {
  const options: TableOption[] = [];
  const cursor = new Cursor(tokens);
  while (cursor.peek()) {
    if (cursor.take(",") || cursor.take("WITH", "SYSTEM", "VERSIONING")) continue;
    const from = cursor.at;
    const name = readOptionName(cursor);
    const nameSpan = cursor.spanFrom(from);
    cursor.take("=");
    const valueAt = cursor.at;
    if (!cursor.parenthesized()) cursor.next();
    const valueSpan = cursor.spanFrom(valueAt);
    options.push({ name, value: valueSpan.unquoted().toUpperCase(), nameSpan, valueSpan, span: cursor.spanFrom(from) });
  }
  return options;
}

/** The last one counts, as it does for the server. */
export function optionNamed(options: TableOption[], name: string): TableOption | undefined {
  return options.findLast((option) => option.name === name);
}

export function encodingIn(options: TableOption[]): EncodingNode {
  return {
    charset: optionNamed(options, "DEFAULT CHARSET")?.value.toLowerCase(),
    collation: optionNamed(options, "COLLATE")?.value.toLowerCase(),
  };
}

export function takeCharsetKeyword(cursor: Cursor): boolean {
  return cursor.take("CHARACTER", "SET") || cursor.take("CHAR", "SET") || cursor.take("CHARSET");
}

function readOptionName(cursor: Cursor): string {
  cursor.take("DEFAULT");
  if (takeCharsetKeyword(cursor)) return "DEFAULT CHARSET";
  if (cursor.take("STORAGE", "ENGINE")) return "ENGINE";
  const word = cursor.next();
  const name = word ? unquote(word).toUpperCase() : "";
  return (name === "DATA" || name === "INDEX") && cursor.take("DIRECTORY") ? `${name} DIRECTORY` : name;
}
