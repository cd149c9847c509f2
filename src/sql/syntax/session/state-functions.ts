/** Finds the calls of built-in functions whose result depends on the connection: named locks, sequences and the like. */
import type { Classified } from "../../classify.ts";
import { Kind } from "../../splitting/scanner.ts";
import type { ObjectName, Sql } from "../../text.ts";
import { hasKeys, isName, splitList, type Token, tokenize, unquote } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { type Code, Span } from "../span.ts";

export interface LockCall {
  action: "GET_LOCK" | "RELEASE_LOCK" | "RELEASE_ALL_LOCKS";
  /** The expression that names the lock, without quotes and spaces. */
  name: string;
}

export interface SequenceUse {
  sequence: ObjectName;
  /** It takes the next value. Otherwise it reads the last one. */
  draws: boolean;
  /** No condition, and no query that may find no row, can keep it from being evaluated. */
  isCertain: boolean;
}

/** With one of these in it, a statement may not evaluate all of its expressions. */
const MAY_SKIP = /^(IF|IFNULL|COALESCE|NVL2?|ELT|DECODE|CASE|AND|OR|&|\||FROM|WHERE|LIMIT|UPDATE|WHILE|LEAVE|HANDLER)$/;
/** Rows without one of these call no function and name no variable. A match in a string only costs the time to read them. */
const MAY_HAVE_EXPRESSION = /[^\s,]\s*\(|@|\b(SELECT|NEXT|PREVIOUS)\b|\.\s*(next|curr)val|DUPLICATE/i;

/** The whole statement, without the rows of an INSERT if they are only constants. */
export function withoutConstantRows(statement: Sql & { kind: Classified }): Span {
  const { tokens, insertsValues } = statement.kind;
  const hasMore = insertsValues && MAY_HAVE_EXPRESSION.test(statement.bytes.toString("latin1", tokens.at(-1)?.end));
  return new Span(hasMore ? tokenize(statement) : tokens);
}

export function lockCallsIn({ tokens }: Code): LockCall[] {
  return tokens.flatMap(({ key }, at) => {
    if ((key !== "GET_LOCK" && key !== "RELEASE_LOCK" && key !== "RELEASE_ALL_LOCKS") || tokens[at + 1]?.key !== "(")
      return [];
    const [name = []] = splitList(new Cursor(tokens, at + 1).parenthesized() ?? []);
    const parts = name.map((token) => (token.text[0] === "@" ? token.text.toLowerCase() : token.key || unquote(token)));
    return { action: key, name: parts.join("") };
  });
}

/** RAND() without a seed of its own uses those of the connection. */
export function usesRandomSeeds({ tokens }: Code): boolean {
  return hasKeys(tokens, "RAND", "(", ")");
}

/** As the function or as the system variable. Its strings count if they may become dynamic SQL. */
export function usesLastInsertId({ tokens }: Code, inStrings = false): boolean {
  return tokens.some(({ kind, text }) => (inStrings || kind !== Kind.String) && /LAST_INSERT_ID/i.test(text));
}

/** In the order of the text. In a stored program, a condition in a later statement does not count against a use. */
export function sequenceUsesIn({ tokens }: Code, isProgram = false): SequenceUse[] {
  const maySkip = tokens.findIndex(({ key }) => MAY_SKIP.test(key));
  return tokens.flatMap((_, at) => {
    const use = sequenceUseAt(tokens, at);
    if (!use) return [];
    const end = isProgram ? tokens.findIndex((token, index) => index > at && token.key === ";") : -1;
    return { ...use, isCertain: maySkip < 0 || (end >= 0 && maySkip > end) };
  });
}

/** `NEXTVAL(s)`, `NEXT VALUE FOR s` and `s.nextval` draw; `LASTVAL(s)`, `PREVIOUS VALUE FOR s` and `s.currval` read. */
function sequenceUseAt(tokens: Token[], at: number): Omit<SequenceUse, "isCertain"> | undefined {
  const [first, second, third] = tokens.slice(at, at + 3);
  const key = first?.key ?? "";
  const isCall = (key === "NEXTVAL" || key === "LASTVAL") && second?.key === "(";
  if (isCall || ((key === "NEXT" || key === "PREVIOUS") && second?.key === "VALUE" && third?.key === "FOR")) {
    const sequence = new Cursor(tokens, at + (isCall ? 2 : 3)).objectName();
    return sequence && { sequence, draws: key.startsWith("NEXT") };
  }
  if (!isName(first) || second?.key !== "." || !/^(next|curr)val$/i.test(third?.text ?? "")) return undefined;
  const qualifier = tokens[at - 1]?.key === "." ? tokens[at - 2] : undefined;
  const sequence = { database: qualifier && unquote(qualifier), name: unquote(first) };
  return { sequence, draws: /^next/i.test(third?.text ?? "") };
}
