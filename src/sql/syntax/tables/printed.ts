/** Reads and edits a table, or one part of it, as SHOW CREATE TABLE prints it. Every name in such a text is quoted. */
import { modeOf } from "../../mode.ts";
import { quoteName } from "../../quote.ts";
import { Kind } from "../../splitting/scanner.ts";
import { applyEdits, type Sql, sqlOf } from "../../text.ts";
import { findKeys, splitList, type Token, tokenize, unquote } from "../../tokens.ts";
import { Span } from "../span.ts";
import { readColumn } from "./columns.ts";
import type { ColumnNode } from "./nodes.ts";
import { readTableDefinition } from "./statements.ts";

/** All before the first parenthesis is passed over. */
export function parsePrintedTable(sql: Sql) {
  const tokens = tokenize(sql);
  return readTableDefinition(tokens.slice(Math.max(0, findKeys(tokens, ["("]))));
}

/** The text starts with the column's name. */
export function parsePrintedColumn(text: string): ColumnNode | undefined {
  return readColumn(tokensOf(text));
}

export function spanOfText(text: string): Span {
  return new Span(tokensOf(text));
}

/** The items of a comma-separated list, such as the values of a partition in information_schema. */
export function listItems(text: string): string[] {
  return splitList(tokensOf(text)).map((item) => new Span(item).plainText);
}

/** The span's text, with the end of a versioned comment that opens inside it and closes after it. */
export function wholeText(span: Span, sql: Sql): string {
  const { bytes } = sql;
  const { tokens } = span;
  const text = span.textIn(sql);
  if (!text.includes("/*")) return text;
  const gaps = tokens
    .slice(1)
    .map(({ start }, at) => bytes.toString("latin1", tokens[at]?.end, start))
    .join(" ");
  if (gaps.lastIndexOf("/*") <= gaps.lastIndexOf("*/")) return text;
  return bytes.toString("utf8", span.start, bytes.indexOf("*/", span.end) + 2);
}

/**
 * A part of a table without the character sets of its strings, where those cannot change what the strings say. MySQL
 * prints that of the connection at first, and may print the table's after any ALTER.
 */
export function withPlainStrings(text: string): string {
  if (!/_\w+'/.test(text)) return text;
  const tokens = tokensOf(text);
  const edits = tokens.flatMap(({ text: charset, start, end }, at) => {
    const string = tokens[at + 1]?.text ?? "";
    const isIdle = /^_utf8(mb[34])?$/.test(charset) || (/^_(latin\d|ascii)$/.test(charset) && /^[ -~]*$/.test(string));
    return isIdle && string.startsWith("'") ? { start, end, text: "" } : [];
  });
  return applyEdits(Buffer.from(text), edits).toString();
}

/** A column without its CHARACTER SET and COLLATE. */
export function withoutEncoding(column: string): string {
  const mayHaveOne = column.includes("COLLATE") || column.includes("CHARACTER SET");
  return mayHaveOne ? withoutAttributes(column, ({ encodingSpans }) => encodingSpans) : column;
}

export function withoutDefault(column: string): string {
  return withoutAttributes(column, ({ span, default: value }) => {
    const keyword = value && span.tokens.findLast(({ end }) => end <= value.start);
    return keyword ? [new Span([keyword, ...value.tokens])] : [];
  });
}

/** Each attribute goes with the space before it. */
export function withoutAttributes(column: string, pick: (node: ColumnNode) => Span[]): string {
  const node = parsePrintedColumn(column);
  if (!node) return column;
  const edits = pick(node).map(({ start, end }) => ({ start: start - 1, end, text: "" }));
  return applyEdits(Buffer.from(column), edits).toString();
}

/** The names inside parentheses. In a column, an index, a check or a period, those are the columns that it uses. */
export function columnsIn(text: string): string[] {
  return columnTokens(text).map((token) => unquote(token));
}

export function withColumnsRenamed(text: string, newNameOf: (name: string) => string): string {
  const edits = columnTokens(text).map((token) => ({ ...token, text: quoteName(newNameOf(unquote(token))) }));
  return applyEdits(Buffer.from(text), edits).toString();
}

/** Whether two expressions differ only in spacing, comments, the case of words and the quotes of names. */
export function isSameExpression(a: string | undefined, b: string | undefined): boolean {
  const wordsOf = (text = "") =>
    tokensOf(text)
      .map((token) => (token.kind === Kind.String ? token.text : unquote(token).toLowerCase()))
      .join(" ");
  return a === b || wordsOf(a) === wordsOf(b);
}

function columnTokens(text: string): Token[] {
  return tokensOf(text).filter(({ kind, depth }) => kind === Kind.QuotedName && depth > 0);
}

function tokensOf(text: string): Token[] {
  return tokenize(sqlOf(text, modeOf()));
}
