/** Finds the columns of NEW in the body of a trigger. All names are in lower case. */
import { isName, type Token, unquote } from "../../tokens.ts";
import type { Span } from "../span.ts";

/** Those that it assigns with SET, `:=` or INTO. */
export function newColumnsAssignedIn({ tokens }: Span): string[] {
  return tokens.flatMap((token, at) => {
    const before = tokens[at - 1]?.key ?? "";
    const [next, afterNext] = [tokens[at + 3]?.key, tokens[at + 4]?.key];
    const isTarget =
      (next === ":" && afterNext === "=") ||
      before === "INTO" ||
      (next === "=" && token.depth === 0 && /^(SET|,|:)$/.test(before));
    return (isTarget && newColumnAt(tokens, at)) || [];
  });
}

/** The column, if `NEW.column` is all that the expression is. */
export function soleNewColumnOf({ tokens }: Span): string | undefined {
  const bare = tokens.filter(({ key }) => !/^[:()]$/.test(key));
  return bare.length === 3 ? newColumnAt(bare, 0) : undefined;
}

function newColumnAt(tokens: Token[], at: number): string | undefined {
  const [row, dot, column] = tokens.slice(at, at + 3);
  const isNew = isName(row) && unquote(row).toUpperCase() === "NEW" && dot?.key === ".";
  return isNew && isName(column) ? unquote(column).toLowerCase() : undefined;
}
