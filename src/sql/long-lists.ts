/**
 * Keeps the tokens of a huge statement few. An IN list or the rows of an INSERT can have millions of items, and beyond the
 * first thousand, one that holds only constants tells nothing new about the statement.
 */
import { Kind } from "./splitting/scanner.ts";
import type { Sql } from "./text.ts";
import { type Token, tokenize } from "./tokens.ts";

const ITEMS_KEPT = 1000;
/** A shorter statement has no list that is worth the watching. */
const LONG_STATEMENT_BYTES = 65_536;
const DATA_STATEMENTS = new Set(["SELECT", "INSERT", "REPLACE", "UPDATE", "DELETE", "WITH"]);

interface List {
  /** That of its commas. */
  depth: number;
  items: number;
  /** Where its latest item starts among the tokens. */
  itemAt: number;
  /** The bare words of the items that were kept, such as NULL or UNHEX. */
  words: Set<string>;
}

/** As `tokenize`, without such items. Each list stays valid. DDL and stored programs are never shortened. */
export function tokenizeShortened(sql: Sql, isLast?: (token: Token, count: number) => boolean): Token[] {
  if (sql.bytes.length < LONG_STATEMENT_BYTES) return tokenize(sql, isLast);
  const open: List[] = [];
  return tokenize(sql, isLast, (tokens) => {
    if (!DATA_STATEMENTS.has(tokens[0]?.key ?? "")) return;
    const { key, depth } = tokens.at(-1) as Token;
    let list = open.at(-1);
    if (list && (depth < list.depth || (depth === list.depth && /^(SELECT|UPDATE|RETURNING)$/.test(key)))) {
      open.pop();
      list = open.at(-1);
    }
    const before = tokens.at(-2)?.key ?? "";
    if (key === "(" && before === "IN")
      open.push({ depth: depth + 1, items: 0, itemAt: tokens.length, words: new Set() });
    else if (key === "(" && depth === 0 && (before === "VALUES" || before === "VALUE"))
      open.push({ depth, items: 0, itemAt: tokens.length - 1, words: new Set() });
    else if (key === "," && depth === list?.depth) endItem(list, tokens);
  });
}

function endItem(list: List, tokens: Token[]): void {
  const item = tokens.slice(list.itemAt);
  const isKnown = ({ kind, key }: Token) =>
    kind === Kind.String || kind === Kind.Symbol || (kind === Kind.Word && (isNumber(key) || list.words.has(key)));
  if (++list.items > ITEMS_KEPT && item.every(isKnown)) tokens.length = list.itemAt;
  // The key of a name after a dot is empty, so an item with a qualified name always stays. So does a subquery.
  else for (const { key } of item) if (!/^(|SELECT|TABLE)$/.test(key) && !isNumber(key)) list.words.add(key);
  list.itemAt = tokens.length;
}

function isNumber(key: string): boolean {
  return /^(\d+(E\d*)?|0X[\dA-F]+)$/.test(key);
}
