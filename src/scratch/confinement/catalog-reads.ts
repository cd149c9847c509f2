/**
 * Points a statement's questions about the real database at the scratch one. A guard such as "add the column unless
 * information_schema has it" would otherwise answer for the wrong tables, and its DDL would be skipped.
 */

import { literal, quoteName } from "../../sql/quote.ts";
import { type DatabaseMention, databaseMentions, unfilteredReads } from "../../sql/syntax/scope/catalog-queries.ts";
import type { Code } from "../../sql/syntax/span.ts";
import type { Edit } from "../../sql/text.ts";

export interface DatabaseNames {
  real: string;
  scratch: string;
}

export function catalogEdits(code: Code, names: DatabaseNames): Edit[] {
  const mentions = databaseMentions(code).flatMap((mention) => {
    const text = redirected(mention, names);
    return text === undefined ? [] : { start: mention.span.start, end: mention.span.end, text };
  });
  // A guard that asks for a table by its name alone would find it in the real database too.
  const filters = unfilteredReads(code).map(({ span, table, schemaColumn, hasAlias }) => {
    const others = `${schemaColumn} = ${literal(names.scratch)} OR ${schemaColumn} <> ${literal(names.real)}`;
    const alias = hasAlias ? "" : ` AS ${quoteName(table)}`;
    return { start: span.start, end: span.end, text: `(SELECT * FROM ${span.plainText} WHERE ${others})${alias}` };
  });
  return [...mentions, ...filters];
}

/** The text that means the scratch database wherever the mention means the real one. Undefined if it never does. */
function redirected({ form, span, value }: DatabaseMention, { real, scratch }: DatabaseNames): string | undefined {
  const text = span.plainText;
  switch (form) {
    case "name":
      return value === real ? quoteName(scratch) : undefined;
    case "string":
      return value.replaceAll("\\_", "_") === real ? text[0] + scratch + text[0] : undefined;
    case "placeholder":
      // It must not be repeated, as it takes one parameter.
      return `TRIM(BOTH '/' FROM REPLACE(CONCAT('/', ?, '/'), ${literal(`/${real}/`)}, ${literal(`/${scratch}/`)}))`;
    case "variable":
      return `IF(${text} = ${literal(real)}, ${literal(scratch)}, ${text})`;
    case "compared-string": {
      // InnoDB's own tables name a table as 'shop/orders', and a guard may put 'shop.orders' together.
      const rest = text.slice(1 + real.length);
      return text.startsWith(real, 1) && /^[./]/.test(rest) ? text[0] + scratch + rest : undefined;
    }
  }
}
