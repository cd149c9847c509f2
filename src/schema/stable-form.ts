/** Takes out of a printed definition what differs from one machine to the next: definers, counters, the database's name. */

import { classify } from "../sql/classify.ts";
import { quoteName } from "../sql/quote.ts";
import { nodeOf } from "../sql/syntax/node.ts";
import { accountOf, endsOf, startsClauseOf } from "../sql/syntax/printed.ts";
import { qualifiersOf, requalified } from "../sql/syntax/qualifiers.ts";
import type { Span } from "../sql/syntax/span.ts";
import type { CreateTableNode } from "../sql/syntax/tables/nodes.ts";
import { encodingIn, optionNamed } from "../sql/syntax/tables/options.ts";
import { clausesOfType, tableOptions } from "../sql/syntax/tables/questions.ts";
import { applyEdits, type Edit } from "../sql/text.ts";
import { type Definition, sqlOfObject } from "./model/schema-object.ts";

/** `startsWhenCreated` is for an event that was given no STARTS: the date that the server filled in is no part of its design. */
export function stableForm(object: Definition, database: string, startsWhenCreated: boolean): string {
  const sql = sqlOfObject(object);
  const statement = classify(sql);
  const node = nodeOf(statement);
  const edits: Edit[] = qualifiersOf(sql)
    .filter(({ name }) => name === database)
    .map((qualifier) => requalified(qualifier));
  // MySQL keeps the semicolon after a body that a driver sent among other statements.
  const { bare, whole } = endsOf(statement);
  if (bare < whole) edits.push({ start: bare, end: whole, text: "" });
  const unstable = [
    node.type === "create-program" ? node.definer : undefined,
    object.type === "EVENT" && startsWhenCreated ? startsClauseOf(statement) : undefined,
    ...(node.type === "create-table" ? unstableParts(node) : []),
  ];
  // With the space that the server prints before each.
  for (const span of unstable) if (span) edits.push({ start: span.start - 1, end: span.end, text: "" });
  return applyEdits(sql.bytes, edits).toString();
}

function unstableParts(table: CreateTableNode): (Span | undefined)[] {
  const options = tableOptions(table);
  const tableCollation = encodingIn(options).collation;
  // MySQL prints these by how a column was once declared, so they would differ after a reload.
  const implied = clausesOfType(table, "add-column").flatMap(({ column: { charset, collation, encodingSpans } }) => [
    charset && collation ? encodingSpans[0] : undefined,
    collation && collation === tableCollation ? encodingSpans.at(-1) : undefined,
  ]);
  return [optionNamed(options, "AUTO_INCREMENT")?.span, ...implied];
}

/** The definer of a printed definition as SQL, unless it is `account`, which is given as CURRENT_USER() returns it. */
export function otherDefiner(object: Definition, account: string): string | undefined {
  if (object.type === "TABLE" || object.type === "SEQUENCE") return undefined;
  const node = nodeOf(classify(sqlOfObject(object)));
  if (node.type !== "create-program" || !node.definer) return undefined;
  const parts = accountOf(node.definer);
  return parts.join("@") === account ? undefined : parts.map(quoteName).join("@");
}
