/** Evaluates expressions that give text, without a server: every text that one may give, or the one that it surely gives. */
import type { Mode } from "../mode.ts";
import { Kind } from "../splitting/scanner.ts";
import { Cursor } from "../syntax/cursor.ts";
import type { Span } from "../syntax/span.ts";
import { findKeys, splitList, type Token, unquote } from "../tokens.ts";

export interface PossibleText {
  text: string | null;
  /** A part of it is unknown, and `…` stands there. The server can be asked `later` for a variable of the session. */
  gap?: "later" | "never" | undefined;
}

export const UNKNOWN_TEXT: PossibleText[] = [{ text: "…", gap: "never" }];
export const TEXT_KNOWN_LATER: PossibleText[] = [{ text: "…", gap: "later" }];

const MOST_TEXTS = 64;
const LONGEST_TEXT = 2 ** 20;
const DEEPEST = 32;

type Values = (string | null)[];
const unlessNull = (compute: (values: string[]) => string) => (values: Values) =>
  values.includes(null) ? null : compute(values as string[]);
const FUNCTIONS = new Map<string, (values: Values) => string | null>([
  ["CONCAT", unlessNull((values) => values.join(""))],
  ["CONCAT_WS", ([glue, ...rest]) => (glue == null ? null : rest.filter((value) => value !== null).join(glue))],
  ["REPLACE", unlessNull(([text = "", from, to]) => (from ? text.split(from).join(to) : text))],
  ["UPPER", unlessNull(([text = ""]) => text.toUpperCase())],
  ["LOWER", unlessNull(([text = ""]) => text.toLowerCase())],
  ["QUOTE", ([text]) => (text == null ? "NULL" : `'${text.replace(/['\\]/g, "$&$&")}'`)],
]);

/** What is evaluated exactly as the server does. A number is not text, and UPPER() and QUOTE() are only approximated. */
const EXACT_KEYS = /^(CONCAT|CONCAT_WS|REPLACE|SELECT|[(),])$/;

/** The text that an expression of strings, known variables, CONCAT and REPLACE gives; otherwise undefined. */
export function exactText(
  { tokens }: Span,
  mode: Mode,
  lookUp: (variable: Token) => string | undefined = () => undefined,
): string | undefined {
  if (!tokens.every(({ kind, key }) => kind === Kind.String || kind === Kind.Variable || EXACT_KEYS.test(key)))
    return undefined;
  const [result] = possibleTexts(tokens, mode, (name) => {
    const text = name.kind === Kind.Variable ? lookUp(name) : undefined;
    return text === undefined ? UNKNOWN_TEXT : [{ text }];
  });
  return result?.gap ? undefined : (result?.text ?? undefined);
}

/**
 * Such as both sides of an IF() that builds dynamic SQL. `lookUp` gives the texts of a variable, a parameter or
 * `DATABASE()`, by its first token.
 */
export function possibleTexts(tokens: Token[], mode: Mode, lookUp: (name: Token) => PossibleText[]): PossibleText[] {
  const textsOf = (part: Token[] = []) => possibleTexts(part, mode, lookUp);
  const [first, second] = tokens;
  if (!first || first.depth > DEEPEST) return UNKNOWN_TEXT;
  const strings = /^(N|_UTF8\w*|_LATIN1|_ASCII)$/.test(first.key) && second ? tokens.slice(1) : tokens;
  if (strings.every(({ kind }) => kind === Kind.String))
    return [{ text: strings.map((token) => unquote(token, mode)).join("") }];
  if (!second) {
    if (first.key === "NULL") return [{ text: null }];
    return /^\d+$/.test(first.text) ? [{ text: first.text }] : lookUp(first);
  }
  if (first.key === "SELECT") {
    const from = findKeys(tokens, ["FROM"], first.depth);
    if (findKeys(tokens, ["UNION"], first.depth) >= 0) return UNKNOWN_TEXT;
    return from < 0 ? textsOf(tokens.slice(1)) : union(textsOf(tokens.slice(1, from)), [{ text: null }]);
  }
  if (first.key === "CASE" && tokens.at(-1)?.key === "END") return union(...resultsOfCase(tokens).map(textsOf));
  if (tokens.at(-2)?.key === "AS") return textsOf(tokens.slice(0, -2));
  const cursor = new Cursor(tokens, first.key === "(" ? 0 : 1);
  const inner = cursor.parenthesized();
  if (!inner || cursor.peek()) return UNKNOWN_TEXT;
  if (first.key === "(") return textsOf(inner);
  if (first.key === "DATABASE" || first.key === "SCHEMA") return lookUp(first);
  const list = splitList(inner);
  if (first.key === "IF" || first.key === "ELT") return union(...list.slice(1).map(textsOf));
  if (first.key === "IFNULL" || first.key === "COALESCE") return firstNotNull(list.map(textsOf));
  const compute = FUNCTIONS.get(first.key);
  const choices = compute && combinations(list.map(textsOf));
  if (!choices) return UNKNOWN_TEXT;
  return union(
    choices.map((values) => {
      const text = compute(values.map(({ text }) => text));
      const gaps = values.map(({ gap }) => gap);
      // Whatever is in the quotes, it is one value.
      if (first.key === "QUOTE") return { text };
      return { text, gap: gaps.includes("never") ? "never" : gaps.find(Boolean) };
    }),
  );
}

export function union(...lists: PossibleText[][]): PossibleText[] {
  const all = lists.flat();
  if (all.some(({ text }) => (text?.length ?? 0) > LONGEST_TEXT)) return UNKNOWN_TEXT;
  const distinct = new Map(all.map((each) => [`${each.gap} ${each.text === null} ${each.text}`, each]));
  return distinct.size > MOST_TEXTS ? UNKNOWN_TEXT : [...distinct.values()];
}

function firstNotNull([first = [], ...others]: PossibleText[][]): PossibleText[] {
  if (others.length === 0 || first.every(({ text, gap }) => text !== null && !gap)) return first;
  return union(
    first.filter(({ text }) => text !== null),
    firstNotNull(others),
  );
}

function combinations(lists: PossibleText[][]): PossibleText[][] | undefined {
  let choices: PossibleText[][] = [[]];
  for (const list of lists) {
    choices = choices.flatMap((choice) => list.map((each) => [...choice, each]));
    if (choices.length > MOST_TEXTS) return undefined;
  }
  return choices;
}

/** The expressions after each THEN and ELSE. */
function resultsOfCase(tokens: Token[]): Token[][] {
  const results: Token[][] = [];
  let current: Token[] | undefined;
  let open = 0;
  for (const token of tokens.slice(1, -1)) {
    const key = token.depth === tokens[0]?.depth ? token.key : "";
    open += Number(key === "CASE") - Number(key === "END");
    if (open !== 0 || !/^(WHEN|THEN|ELSE)$/.test(key)) current?.push(token);
    else {
      current = key === "WHEN" ? undefined : [];
      if (current) results.push(current);
    }
  }
  return results;
}

/** Whether an expression gives the same value each time from the same user variables, and changes nothing. */
export function isPure({ tokens }: Span): boolean {
  return tokens.every(({ kind, key, text }) => {
    if (kind === Kind.Word)
      return (
        /^(CONCAT|CONCAT_WS|QUOTE|REPLACE|REPEAT|IF|IFNULL|COALESCE|NULL|TRUE|FALSE|X|\d\w*)$/.test(key) ||
        /^\d+$/.test(text)
      );
    return (
      kind === Kind.String ||
      (kind === Kind.Variable && !text.startsWith("@@")) ||
      (kind === Kind.Symbol && key !== ":")
    );
  });
}
