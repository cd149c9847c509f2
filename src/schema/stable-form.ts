/** Takes out of a printed definition what differs from one machine to the next: definers, counters, the database's name. */

import { quoteName } from "../sql/quote.ts";
import { Cursor } from "../sql/syntax/cursor.ts";
import { qualifiersOf, requalified } from "../sql/syntax/qualifiers.ts";
import { applyEdits, type Edit } from "../sql/text.ts";
import { tokenize, unquote } from "../sql/tokens.ts";
import { type Definition, sqlOfObject } from "./model/schema-object.ts";

/** `startsWhenCreated` is for an event that was given no STARTS: the date that the server filled in is no part of its design. */
export function stableForm(object: Definition, database: string, startsWhenCreated: boolean): string {
  const sql = sqlOfObject(object);
  const tokens = tokenize(sql);
  const edits: Edit[] = qualifiersOf(sql)
    .filter(({ name }) => name === database)
    .map((qualifier) => requalified(qualifier));
  const remove = (from: number, to: number) =>
    edits.push({ start: tokens[from - 1]?.end ?? 0, end: tokens[to - 1]?.end ?? 0, text: "" });
  // MySQL keeps the semicolon after a body that a driver sent among other statements.
  if (tokens.at(-1)?.key === ";") remove(tokens.length - 1, tokens.length);
  const header = tokens.findIndex(({ key }) => key === object.type.split(" ")[0]);
  const bodyAt = tokens.findIndex(({ key }) => key === "DO");
  const tableCollation = tokens.find((_, at) => tokens[at - 2]?.key === "COLLATE" && tokens[at - 1]?.key === "=")?.key;
  for (let at = 1; at < tokens.length; at++) {
    const cursor = new Cursor(tokens, at);
    if (at < header && cursor.takeDefiner()) remove(at, cursor.at);
    else if (object.type === "EVENT" && startsWhenCreated && at < bodyAt && cursor.take("STARTS")) remove(at, at + 2);
    else if (object.type !== "TABLE") continue;
    else if (tokens[at]?.depth === 0 && cursor.take("AUTO_INCREMENT", "=")) remove(at, at + 3);
    // MySQL prints these by how a column was once declared, so they would differ after a reload.
    else if (tokens[at]?.depth === 1 && cursor.take("CHARACTER", "SET") && cursor.key(1) === "COLLATE")
      remove(at, at + 3);
    else if (tokens[at]?.depth === 1 && tokens[at]?.key === "COLLATE" && tokens[at + 1]?.key === tableCollation)
      remove(at, at + 2);
  }
  return applyEdits(sql.bytes, edits).toString();
}

/** The definer of a printed definition as SQL, unless it is `account`, which is given as CURRENT_USER() returns it. */
export function otherDefiner(object: Definition, account: string): string | undefined {
  if (object.type === "TABLE" || object.type === "SEQUENCE") return undefined;
  const header = tokenize(sqlOfObject(object), ({ key }) => key === object.type.split(" ")[0]);
  const at = header.findIndex(({ key }) => key === "DEFINER");
  const cursor = new Cursor(header, at);
  if (at < 0 || !cursor.takeDefiner()) return undefined;
  const parts = header.slice(at + 2, cursor.at).map((token) => unquote(token));
  return parts.join("@") === account ? undefined : parts.map(quoteName).join("@");
}
