/** A definition as the server prints it, from which the parsers in this folder cut their parts. */

import type { Sql } from "../../sql/text.ts";
import { type Token, tokenize } from "../../sql/tokens.ts";

export class Printed {
  readonly tokens: Token[];

  constructor(readonly sql: Sql) {
    this.tokens = tokenize(sql);
  }

  /** From the first of these tokens to the last, exactly as printed. */
  text(tokens: Token[]): string {
    return tokens.length === 0 ? "" : this.sql.bytes.toString("utf8", tokens[0]?.start, tokens.at(-1)?.end);
  }

  /** As `text`, but with the end of a versioned comment that opens between the tokens and closes after them. */
  whole(tokens: Token[]): string {
    const { bytes } = this.sql;
    const text = this.text(tokens);
    if (!text.includes("/*")) return text;
    const gaps = tokens
      .slice(1)
      .map(({ start }, at) => bytes.toString("latin1", tokens[at]?.end, start))
      .join(" ");
    if (gaps.lastIndexOf("/*") <= gaps.lastIndexOf("*/")) return text;
    return bytes.toString("utf8", tokens[0]?.start, bytes.indexOf("*/", tokens.at(-1)?.end) + 2);
  }
}

/** Cuts the tokens before each one that starts a clause and is no deeper in parentheses than the first. */
export function clausesOf(tokens: Token[], starts: (token: Token, clause: Token[]) => boolean): Token[][] {
  const clauses: Token[][] = [];
  for (const token of tokens) {
    const clause = clauses.at(-1);
    if (!clause || (token.depth === tokens[0]?.depth && starts(token, clause))) clauses.push([token]);
    else clause.push(token);
  }
  return clauses;
}
