/** Reads what only the server prints: the lines of SHOW GRANTS, and details of SHOW CREATE that the nodes leave out. */
import { isUtf8 } from "node:buffer";
import type { Classified } from "../classify.ts";
import { modeOf } from "../mode.ts";
import { Kind } from "../splitting/scanner.ts";
import { applyEdits, type Edit, type Sql, sqlOf } from "../text.ts";
import { findKeys, type Token, tokenize, unquote } from "../tokens.ts";
import { Span } from "./span.ts";

/** One line of SHOW GRANTS that is about the whole server or a whole database. */
export interface Grant {
  isRevoke: boolean;
  privileges: string[];
  /** A name, or a pattern with `%` and `_`. Undefined for the whole server. */
  database: string | undefined;
  /** The account itself, or one of its roles. */
  grantee: string;
}

export function parseGrant(line: string): Grant | undefined {
  const tokens = tokenize(sqlOf(line, modeOf("")));
  const on = tokens.findIndex(({ key }) => key === "ON");
  const [scope, dot, object, , grantee] = tokens.slice(on + 1) as (Token | undefined)[];
  if (on < 0 || !scope || dot?.key !== "." || object?.text !== "*") return undefined;
  const words = tokens.slice(1, on).map(({ key }) => key);
  return {
    isRevoke: tokens[0]?.key === "REVOKE",
    privileges: words.join(" ").split(" , "),
    database: scope.text === "*" ? undefined : unquote(scope),
    grantee: grantee?.text ?? "",
  };
}

/** A text that is equal for two definitions that differ only in comments, layout or quoting. */
export function tokensKey(sql: Sql, from = 0): string {
  return tokenize(sql)
    .slice(from)
    .map((token) => (token.kind === Kind.QuotedName ? unquote(token) : token.text))
    .join(" ");
}

/** The text without comments, and with one space between any two tokens. A shadow copy's plan stores this form. */
export function spacedText(printed: string): string {
  return tokenize(sqlOf(printed, modeOf()))
    .map(({ text }) => text)
    .join(" ");
}

/** The names in quotes, which in a printed definition are all names. */
export function quotedNames(printed: string): string[] {
  return tokenize(sqlOf(printed, modeOf())).flatMap((token) => (token.kind === Kind.QuotedName ? unquote(token) : []));
}

/** Writes in hex each string whose bytes are not UTF-8. */
export function withBinaryStringsInHex(bytes: Buffer): Buffer {
  const mode = modeOf("");
  const edits = tokenize({ bytes, mode }).flatMap(({ kind, start, end }): Edit | [] => {
    if (kind !== Kind.String || isUtf8(bytes.subarray(start, end))) return [];
    const value = unquote({ kind, text: bytes.toString("latin1", start, end) }, mode);
    const gap = /\w/.test(bytes.toString("latin1", start - 1, start)) ? " " : "";
    return { start, end, text: `${gap}0x${Buffer.from(value, "latin1").toString("hex").toUpperCase()}` };
  });
  return applyEdits(bytes, edits);
}

/** Where the statement ends without its trailing semicolons, and where with them. */
export function endsOf({ tokens }: Classified): { bare: number; whole: number } {
  return { bare: tokens.findLast(({ key }) => key !== ";")?.end ?? 0, whole: tokens.at(-1)?.end ?? 0 };
}

/** The `STARTS 'date'` in an event's schedule. */
export function startsClauseOf({ tokens }: Classified): Span | undefined {
  const at = findKeys(tokens, ["STARTS"]);
  return at >= 0 && at < findKeys(tokens, ["DO"]) ? new Span(tokens.slice(at, at + 2)) : undefined;
}

/** The user and the host in `DEFINER = account`. A role has no host. */
export function accountOf(definer: Span): string[] {
  return definer.tokens.slice(2).map((token) => unquote(token));
}
