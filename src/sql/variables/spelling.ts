/** Spells a value for the place of its placeholder, so that the server reads it as that text and never as SQL. */
import { classify } from "../classify.ts";
import { isUtf8Mode } from "../mode.ts";
import { Kind, Scanner } from "../splitting/scanner.ts";
import { statementSettings } from "../syntax/session/statements.ts";
import type { Sql } from "../text.ts";
import { unquote } from "../tokens.ts";
import type { Holder, Placeholder } from "./placeholders.ts";

const WORD = /^[\p{L}\p{M}\p{N}_]*$/u;
const NUMBER = /^[+-]?\d+(\.\d+)?(e[+-]?\d+)?$/i;
const PART_OF_NAME = /[\w$}\x80-\xff]/;

/** Why the value cannot stand there, as the rest of a sentence about it. `unknown` has the settings that were computed. */
export function problemOf(value: string, place: Placeholder, sql: Sql, unknown: Set<string>): string | undefined {
  const { holder } = place;
  if (/\P{ASCII}/u.test(value)) {
    if (unknown.has("names")) return "is not ASCII, and the character set is computed; put SET NAMES utf8mb4 before it";
    const charset = holder?.prefix.startsWith("_") ? holder.prefix.slice(1) : sql.mode.charset;
    if (!/^(utf8|binary)/.test(charset))
      return `is not ASCII, and would be read as ${charset}; use it where the character set is utf8mb4`;
  }
  return holder ? problemInQuotes(value, place, holder, sql, unknown) : problemOutsideQuotes(value, place, sql);
}

/** A doubled quote means the same in every mode. Only a backslash depends on it. */
export function spell(value: string, { holder }: Placeholder, { mode }: Sql): string {
  if (!holder) return value;
  const doubled = value.replaceAll(holder.quote, holder.quote + holder.quote);
  return holder.isString && mode.backslashEscapes ? doubled.replaceAll("\\", "\\\\") : doubled;
}

/** Whether the value would still be mere text if its string were run as SQL. */
export function isSafeAsSql(value: string, { holder, start }: Placeholder, { bytes, mode }: Sql): boolean {
  if (!holder?.isString || WORD.test(value) || NUMBER.test(value)) return true;
  if (/['"`\\]|\*\//.test(value)) return false;
  const textTo = (end: number) =>
    unquote({ kind: Kind.String, text: bytes.toString("utf8", holder.start, end) + holder.quote }, mode);
  const endsInQuotes = (text: string) => {
    const scanner = new Scanner(Buffer.from(text), mode);
    for (let kind = scanner.next(); kind !== Kind.End; kind = scanner.next())
      if (kind === Kind.Unclosed) return /^@?['"`]/.test(scanner.text());
    return false;
  };
  // A piece that starts with a quote may be closing one that another piece has opened.
  const whole = textTo(holder.end - 1);
  return !/^['"`]/.test(whole) && !endsInQuotes(whole) && endsInQuotes(textTo(start));
}

function problemOutsideQuotes(value: string, { start, end, commentStart }: Placeholder, { bytes }: Sql) {
  const before = bytes.toString("latin1", Math.max(0, start - 1), start);
  const after = bytes.toString("latin1", end, end + 1);
  if (start === commentStart) return "would run into the start of its comment; put a space before it";
  // Nothing at all could drop a clause, so it may only be the missing part of a longer name.
  if (value === "")
    return /\w/.test(before + after) ? undefined : "is empty, and outside quotes that can only be a part of a name";
  if (WORD.test(value) || (NUMBER.test(value) && !PART_OF_NAME.test(before + after))) return undefined;
  return "stands outside quotes, where only letters, digits and _, or a number, may; put the placeholder in '…' or `…`";
}

function problemInQuotes(value: string, place: Placeholder, holder: Holder, sql: Sql, unknown: Set<string>) {
  const { bytes, mode } = sql;
  const { start, end } = place;
  if (
    holder.quote === "'" &&
    /^[xb]$/.test(holder.prefix) &&
    !(holder.prefix === "x" ? /^[\da-f]*$/i : /^[01]*$/).test(value)
  )
    return `is not made of the digits that ${holder.prefix}'…' takes`;
  const opened = Buffer.concat([bytes.subarray(holder.start, start), Buffer.from(holder.quote)]);
  if (new Scanner(opened, mode).next() === Kind.Unclosed)
    return "follows a backslash, which would escape its first character; write \\\\ for a backslash, or $${ for the text ${";
  // A server that skips the comment, such as an older replica, pays no heed to quotes in it.
  const withNeighbours = bytes.toString("latin1", start - 1, start) + value + bytes.toString("latin1", end, end + 1);
  if (place.commentStart !== undefined && /\*\/|\/\*/.test(withNeighbours))
    return "would end or nest the comment around it; move the placeholder out of the comment";
  // In gbk and its kin, half a character before the value would swallow the first of a doubled pair.
  const mayBeMultiByte = !isUtf8Mode(mode) || unknown.has("names");
  if (
    mayBeMultiByte &&
    /[\x80-\xff](\$\{[\w.:-]+\})*$/.test(opened.toString("latin1").slice(0, -1)) &&
    /^[\\`]/.test(value)
  )
    return "could join the character before it in this character set; use it after SET NAMES utf8mb4";
  if (value.includes("\\") && holder.quote !== "`") {
    if (unknown.has("sql_mode") || statementSettings(classify(sql)).some(({ name }) => name === "sql_mode"))
      return "has a backslash, and the sql_mode that decides how to escape it is not known here; set sql_mode to a plain string before this statement";
  }
  return undefined;
}
