/** The character set and collation that a definition names, and what each character set can hold. */

import { Cursor } from "../sql/syntax/cursor.ts";
import { type Token, unquote } from "../sql/tokens.ts";

/** Undefined stands for a default: the database's character set, and the character set's collation. */
export interface Encoding {
  charset: string | undefined;
  /** Without the name of the character set, as in `general_ci`. */
  collation: string | undefined;
}

/** The most bytes that a character takes, where that is more than one. */
const WIDTHS: [RegExp, number][] = [
  [/^(utf8mb4|utf16(le)?|utf32|gb18030)$/, 4],
  [/^(utf8mb3|ujis|eucjpms)$/, 3],
  [/^(ucs2|big5|sjis|euckr|gb2312|gbk|cp932)$/, 2],
];

/** That of utf8mb4 differs from server to server. */
const DEFAULT_COLLATIONS: Record<string, string> = { latin1: "swedish_ci", ascii: "general_ci", utf8mb3: "general_ci" };

/** The tokens of the clauses that name a character set or a collation. */
export function encodingClauses(tokens: Token[]): Token[] {
  return clausesIn(tokens).flat();
}

export function encodingOf(tokens: Token[]): Encoding {
  const [collation, charset] = [true, false].map((isCollation) => {
    const value = clausesIn(tokens)
      .find(([first]) => (first?.key === "COLLATE") === isCollation)
      ?.at(-1);
    if (!value || value.key === "DEFAULT") return undefined;
    return unquote(value)
      .toLowerCase()
      .replace(/^utf8(?=_|$)/, "utf8mb3");
  });
  return { charset: charset ?? collation?.split("_")[0], collation: collation?.replace(/^[^_]*_/, "") };
}

export function collationOf({ charset = "", collation }: Encoding): string | undefined {
  return collation ?? DEFAULT_COLLATIONS[charset];
}

export function bytesPerCharacter(charset: string): number {
  return WIDTHS.find(([pattern]) => pattern.test(charset))?.[1] ?? 1;
}

/** Whether `next` has every character of `old`. A character set that is not known may be the largest. */
export function holdsCharacters(next: string | undefined, old: string | undefined): boolean {
  if (next === old || next === undefined || next === "binary" || bytesPerCharacter(next) === 4) return true;
  if (old === undefined || old === "binary") return false;
  if (old === "ascii") return next !== "swe7";
  return (next === "utf8mb3" || next === "ucs2") && bytesPerCharacter(old) < 4;
}

function clausesIn(tokens: Token[]): Token[][] {
  return tokens.flatMap(({ depth }, at) => {
    if (depth > (tokens[0]?.depth ?? 0)) return [];
    const cursor = new Cursor(tokens, at);
    if (!cursor.take("CHARACTER", "SET") && !cursor.take("CHARSET") && !cursor.take("COLLATE")) return [];
    cursor.skip("=");
    return [tokens.slice(at, cursor.at + 1)];
  });
}
