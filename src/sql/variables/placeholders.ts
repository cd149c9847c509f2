/** Finds the `${name}` placeholders of a statement, and the token that holds each. */
import { serverRuns } from "../mode.ts";
import { Kind, Scanner } from "../splitting/scanner.ts";
import type { Sql } from "../text.ts";

export interface Placeholder {
  name: string;
  start: number;
  end: number;
  /** Written as `$${name}`, which stands for the text `${name}`. */
  isEscaped: boolean;
  /** The string or quoted name around it. */
  holder: Holder | undefined;
  /** Where the text of the versioned comment or hint around it starts. */
  commentStart: number | undefined;
}

export interface Holder {
  /** Of its opening quote. */
  start: number;
  end: number;
  quote: string;
  isString: boolean;
  /** The word before it in lower case, such as `x` or `_latin1`. */
  prefix: string;
}

const PLACEHOLDER = /\$(\$?)\{([\w.:-]+)\}/g;
const OPENING = Buffer.from("${");

/** Those in comments are left out, and so are those in a versioned comment that this server skips. */
export function placeholdersIn({ bytes, mode }: Sql): Placeholder[] {
  if (!bytes.includes(OPENING)) return [];
  const text = bytes.toString("latin1");
  const scanner = new Scanner(bytes, mode);
  const found: Placeholder[] = [];
  let kind = Kind.Space;
  let word = "";
  let commentStart: number | undefined;
  let isSkipped = false;
  for (const { 0: whole, 1: doubled, 2: name = "", index: start } of text.matchAll(PLACEHOLDER)) {
    while (scanner.end <= start) {
      if (kind !== Kind.Space || !word.startsWith("_"))
        word = kind === Kind.Word ? text.slice(scanner.start, scanner.end).toLowerCase() : "";
      kind = scanner.next();
      if (kind !== Kind.Open && kind !== Kind.Close) continue;
      commentStart = kind === Kind.Open ? scanner.end : undefined;
      isSkipped = kind === Kind.Open && scanner.text() !== "/*+" && !serverRuns(scanner.text(), mode.server);
    }
    if (kind === Kind.Comment || isSkipped) continue;
    // The host of an account is read as a variable: 'app'@'${host}'.
    const opening = scanner.start + (kind === Kind.Variable ? 1 : 0);
    const quote = text[opening] as string;
    const isString = quote === "'" || (quote === '"' && !mode.ansiQuotes);
    const holder = /['"`]/.test(quote)
      ? { start: opening, end: scanner.end, quote, isString, prefix: word }
      : undefined;
    found.push({ name, start, end: start + whole.length, isEscaped: doubled === "$", holder, commentStart });
  }
  return found;
}
