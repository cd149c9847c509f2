import { Kind } from "./scanner.ts";
import { isName, type Sql, type Token, tokenize, unquote } from "./tokens.ts";

/** The first part of a dotted name: a database, or a table or an alias. */
export interface Qualifier {
  name: string;
  /** What follows the dot. */
  member: string;
  start: number;
  /** Just after the dot. */
  end: number;
  /** `a.b.c`, which can only start with a database. */
  hasThreeParts: boolean;
  /** The statement also has the name by itself, so it may be a table or an alias there. */
  alsoStandsAlone: boolean;
}

/** Also those in versioned comments that one server or the other would skip. */
export function qualifiersOf({ bytes, mode }: Sql): Qualifier[] {
  if (!bytes.includes(46)) return [];
  const tokens = tokenize({ bytes, mode: { ...mode, server: undefined } });
  // Whether double quotes make a name depends on a mode that may have changed unseen.
  const isNameLike = (token: Token) => (token.kind === Kind.String ? token.text.startsWith('"') : isName(token));
  const alone = new Set(
    tokens.filter((token, at) => isName(token) && tokens[at + 1]?.key !== ".").map((token) => unquote(token)),
  );
  return tokens.flatMap((token, at) => {
    const [dot, member] = [tokens[at + 1], tokens[at + 2]];
    if (dot?.key !== "." || !member || !isNameLike(token) || /^\d+$/.test(token.text)) return [];
    if (tokens[at - 1]?.key === "." && tokens[at - 2]?.end === tokens[at - 1]?.start) return [];
    const name = unquote(token);
    return {
      name,
      member: unquote(member),
      start: token.start,
      end: dot.end,
      hasThreeParts: tokens[at + 3]?.key === ".",
      alsoStandsAlone: alone.has(name),
    };
  });
}
