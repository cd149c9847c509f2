/** Finds the database names in a statement, as in `shop.orders`, and points them at another database. */
import { quoteName } from "../quote.ts";
import { Kind } from "../splitting/scanner.ts";
import type { Edit, Sql } from "../text.ts";
import { isName, type Token, tokenize, unquote } from "../tokens.ts";
import { columnPlaces } from "./column-places.ts";

/** The first part of a dotted name. */
interface Qualifier {
  name: string;
  start: number;
  dotEnd: number;
  /** What follows the dot. */
  member: Token;
}

/** The qualifiers that may name a database, also in versioned comments that one server or the other would skip. */
export function qualifiersOf(sql: Sql): Qualifier[] {
  if (!sql.bytes.includes(46)) return [];
  const tokens = tokenize({ bytes: sql.bytes, mode: { ...sql.mode, server: undefined } });
  // Whether double quotes make a name depends on a mode that may have changed unseen.
  const isNameLike = (token: Token) => (token.kind === Kind.String ? token.text.startsWith('"') : isName(token));
  const alone = new Set(
    tokens.filter((token, at) => isName(token) && tokens[at + 1]?.key !== ".").map((token) => unquote(token)),
  );
  let columns: Set<number> | undefined;
  return tokens.flatMap((token, at) => {
    const [dot, member] = [tokens[at + 1], tokens[at + 2]];
    if (dot?.key !== "." || !member || !isNameLike(token) || /^\d+$/.test(token.text)) return [];
    if (tokens[at - 1]?.key === "." && tokens[at - 2]?.end === tokens[at - 1]?.start) return [];
    const name = unquote(token);
    // A table or an alias may have the name of a database.
    if (alone.has(name) && tokens[at + 3]?.key !== ".") {
      columns ??= columnPlaces(tokenize(sql));
      if (member.key === "*" || columns.has(token.start)) return [];
    }
    return { name, start: token.start, dotEnd: dot.end, member };
  });
}

/** Points the name at another database, or with none at the current one. */
export function requalified({ start, dotEnd, member }: Qualifier, database?: string): Edit {
  const prefix = database === undefined ? "" : `${quoteName(database)}.`;
  // After a quoted name, `.2024_a` would be read as a number.
  return /^\d/.test(member.text)
    ? { start, end: member.end, text: prefix + quoteName(member.text) }
    : { start, end: dotEnd, text: prefix };
}
