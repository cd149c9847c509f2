/** Reads the parts of a statement that `classify` leaves unread: the rows of an INSERT, and SQL inside strings. */
import type { Classified } from "../../classify.ts";
import { tokenizeShortened } from "../../long-lists.ts";
import { modeOf } from "../../mode.ts";
import { Kind } from "../../splitting/scanner.ts";
import { type Sql, sqlOf } from "../../text.ts";
import { isName, tokenize, unquote } from "../../tokens.ts";
import { Span } from "../span.ts";

/** Rows without any of these letters have no `Builtin` and no setting. A match proves nothing, so they are read then. */
const MAY_USE_SESSION =
  /(next|last|curr|set)val|(next|previous)(\s+value|\s*(\/\*|\*\/|--|#))|(get|release|all)_lock|sleep|benchmark|row_count|found_rows|session_variables|@@/i;

/** As much of the statement as `builtinsIn` and `settingsIn` need. The rows of an INSERT are seldom part of that. */
export function sessionUsingPart(statement: Sql & { kind: Classified }): Span {
  const { kind, bytes } = statement;
  const needsAll = kind.prefix || (kind.insertsValues && MAY_USE_SESSION.test(bytes.toString("latin1")));
  return new Span(needsAll ? tokenizeShortened(statement) : kind.tokens);
}

/** Each string, read as a piece of dynamic SQL. A piece may start or end inside quotes, so all quotes are left out. */
export function fragmentsInStrings({ tokens }: Span): Span[] {
  return tokens
    .filter(({ kind }) => kind === Kind.String)
    .map((token) => spanOfText(unquote(token, modeOf()).replace(/['"`]/g, " ")));
}

export function spanOfText(text: string): Span {
  return new Span(tokenize(sqlOf(text, modeOf())));
}

/** The user variables in those of its strings that look like SQL which assigns some. In lower case. */
export function variablesInStrings({ tokens }: Classified): string[] {
  return tokens
    .filter(({ kind, text }) => kind === Kind.String && /\b(SET|INTO|CALL)\b|:=/i.test(text))
    .flatMap(({ text }) => [...text.matchAll(/(?<![\w@])@(\w{1,64})\b/g)].map(([, name = ""]) => name.toLowerCase()));
}

/** Whether each of its placeholders is in a string that is only compared, as in `WHERE table_schema = '${name}'`. */
export function onlyComparesPlaceholders(written: Sql): boolean {
  const tokens = tokenize(written);
  const isCompared = (at: number) =>
    tokens[at - 1]?.key === "=" && isName(tokens[at - 2]) && /^(WHERE|AND|OR|\.)$/.test(tokens[at - 3]?.key ?? "");
  return !tokens.some(({ text, key }, at) => key === "{" || (text.includes("${") && !isCompared(at)));
}
