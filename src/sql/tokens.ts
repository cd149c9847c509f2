/** A statement as a list of tokens, with helpers to search the list. Only sql/ reads tokens. */
import { type Mode, serverRuns } from "./mode.ts";
import { Kind, Scanner } from "./splitting/scanner.ts";
import type { Sql } from "./text.ts";

export interface Token {
  kind: Kind;
  text: string;
  /** A word in upper case, or a symbol. Empty for quoted text and for a name after a dot. */
  key: string;
  start: number;
  end: number;
  /** How many parentheses are open around the token. */
  depth: number;
}

/** The tokens that the server acts on, up to and including the first that `isLast` accepts. `afterEach` may drop some. */
export function tokenize(
  { bytes, mode }: Sql,
  isLast?: (token: Token, count: number) => boolean,
  afterEach?: (tokens: Token[]) => void,
): Token[] {
  const scanner = new Scanner(bytes, mode);
  const tokens: Token[] = [];
  let skipping = false;
  let depth = 0;
  let isMember = false;
  for (let kind = scanner.next(); kind !== Kind.End; kind = scanner.next()) {
    if (kind === Kind.Open) skipping = !serverRuns(scanner.text(), mode.server);
    if (kind === Kind.Close) skipping = false;
    if (kind < Kind.Symbol || skipping) continue;
    const text = scanner.text();
    const key: string = kind === Kind.Symbol ? text : kind === Kind.Word && !isMember ? text.toUpperCase() : "";
    if (key === ")") depth--;
    const token = { kind, text, key, start: scanner.start, end: scanner.end, depth };
    if (key === "(") depth++;
    // The dot of `100.` ends a number.
    isMember = key === "." && !/^\d+$/.test(tokens.at(-1)?.text ?? "");
    tokens.push(token);
    if (isLast?.(token, tokens.length)) break;
    afterEach?.(tokens);
  }
  return tokens;
}

const ESCAPES: Record<string, string> = {
  0: "\0",
  b: "\b",
  n: "\n",
  r: "\r",
  t: "\t",
  Z: "\x1a",
  "%": "\\%",
  _: "\\_",
};

/** What a name, a string or a user variable's name stands for, without its quotes. */
export function unquote(token: Pick<Token, "kind" | "text">, mode?: Mode): string {
  const text = token.kind === Kind.Variable ? token.text.slice(1) : token.text;
  const quote = text[0] as string;
  if (token.kind === Kind.Symbol || !"'\"`".includes(quote)) return text;
  const inner = text.slice(1, -1);
  if (token.kind !== Kind.String || !mode?.backslashEscapes) return inner.replaceAll(quote + quote, quote);
  return inner.replace(new RegExp(`\\\\([^])|${quote}${quote}`, "g"), (_, escaped?: string) =>
    escaped === undefined ? quote : (ESCAPES[escaped] ?? escaped),
  );
}

export function isName(token: Token | undefined): token is Token {
  return token?.kind === Kind.Word || token?.kind === Kind.QuotedName;
}

export function isUserVariable(token: Token | undefined): boolean {
  return token?.kind === Kind.Variable && !token.text.startsWith("@@");
}

/** The name of a user variable, which the server matches in any case. */
export function variableName(token: Token): string {
  return unquote(token).toLowerCase();
}

/** Every name and keyword, in lower case. */
export function namesIn(tokens: Token[]): string[] {
  return tokens.filter(isName).map((token) => unquote(token).toLowerCase());
}

/** Where the keys first stand in a row, at `depth` if given; -1 if nowhere. */
export function findKeys(tokens: Token[], keys: string[], depth?: number): number {
  return tokens.findIndex(
    (token, at) =>
      (depth === undefined || token.depth === depth) && keys.every((key, offset) => tokens[at + offset]?.key === key),
  );
}

export function hasKeys(tokens: Token[], ...keys: string[]): boolean {
  return findKeys(tokens, keys) >= 0;
}

/** Splits at the commas that are as deep in parentheses as the first token. */
export function splitList(tokens: Token[]): Token[][] {
  return splitAt(tokens, ",");
}

export function splitAt(tokens: Token[], separator: string): Token[][] {
  const items: Token[][] = [[]];
  for (const token of tokens) {
    if (token.key === separator && token.depth === tokens[0]?.depth) items.push([]);
    else items.at(-1)?.push(token);
  }
  return items.filter((item) => item.length > 0);
}
