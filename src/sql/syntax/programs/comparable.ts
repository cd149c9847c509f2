/** Forms of a definition in which what the server changes as it stores one makes no difference. */
import { classify } from "../../classify.ts";
import { innerStatements } from "../../splitting/blocks.ts";
import { applyEdits, type Edit, type Sql } from "../../text.ts";
import { tokenize } from "../../tokens.ts";
import { tokensKey } from "../printed.ts";

/** From its first statement or its first BEGIN on, since the server rewrites a header. Empty for a table or a view. */
export function comparableBody(sql: Sql): string {
  const tokens = tokenize(sql);
  const isTrigger = classify(sql).object === "TRIGGER";
  const first = innerStatements(tokens)[0]?.[0];
  const at = tokens.findIndex(
    (token) => token === first || token.key === "BEGIN" || (isTrigger && token.key === "ROW"),
  );
  return at < 0 ? "" : tokensKey(sql, at);
}

/** Without OR REPLACE, the definer and IF NOT EXISTS. What else precedes the kind of object is a view's own. */
export function comparableDefinition(sql: Sql): string {
  const { object } = classify(sql);
  const keys = tokenize(sql).map(({ key }) => key);
  const at = keys.indexOf(object ?? "");
  const options = keys.slice(0, at).filter((key) => /^(MERGE|TEMPTABLE|INVOKER|UNIQUE|AGGREGATE)$/.test(key));
  return [keys[0], ...options, tokensKey(sql, at + (keys[at + 1] === "IF" && keys[at + 2] === "NOT" ? 4 : 1))].join(
    " ",
  );
}

/** A versioned comment may begin inside a statement and end after it. Without comments, any statement can be cut out. */
export function withoutComments(sql: Sql): Sql {
  const edits: Edit[] = [];
  let end = 0;
  for (const token of tokenize(sql)) {
    if (token.start > end) edits.push({ start: end, end: token.start, text: " " });
    end = token.end;
  }
  return { ...sql, bytes: applyEdits(sql.bytes.subarray(0, end), edits) };
}
