/** Finds an ALTER that throws rows away without saying DROP or DELETE of them. */

import { alterClauses, hasIgnore } from "../../sql/syntax/alter.ts";
import { findKeys, hasKeys, type Token, unquote } from "../../sql/tokens.ts";
import type { LossRule } from "./loss-rule.ts";

/** These keep no rows of their own, or none past a restart. */
const FORGETFUL_ENGINES = /^(BLACKHOLE|MEMORY|HEAP|MERGE|MRG_MYISAM|FEDERATED)$/;

export const dropRows: LossRule = {
  name: "drop-rows",
  losesData: true,
  check(statement, tables) {
    const [table] = statement.targets;
    const clauses = alterClauses(statement);
    if (clauses.length === 0 || !tables.mayHoldData(table)) return [];
    const engine = clauses.map(engineOf).find((name) => FORGETFUL_ENGINES.test(name));
    const messages = [
      hasIgnore(statement) &&
        clauses.some(mayRejectRows) &&
        `ALTER IGNORE deletes the rows of ${table?.name} that do not fit the new definition. Leave IGNORE out, and put those rows right first.`,
      engine && `The engine ${engine} does not keep the rows of ${table?.name}. Copy them to another table first.`,
      clauses.some((clause) => hasKeys(clause, "DROP", "SYSTEM", "VERSIONING")) &&
        `Dropping system versioning loses the past rows of ${table?.name}. Copy them to another table first.`,
    ];
    return messages.flatMap((message) => (message ? { message } : []));
  },
};

function engineOf(clause: Token[]): string {
  const at = /^(ADD|DROP|MODIFY|CHANGE|RENAME|ALTER)$/.test(clause[0]?.key ?? "")
    ? -1
    : findKeys(clause, ["ENGINE"], 0);
  const name = at < 0 ? undefined : clause[at + (clause[at + 1]?.key === "=" ? 2 : 1)];
  return name ? unquote(name).toUpperCase() : "";
}

/** A new collation can make two values of a unique key equal. JSON brings a CHECK with it. */
function mayRejectRows(clause: Token[]): boolean {
  if (clause[0]?.key === "DROP") return false;
  const redefines = clause[0]?.key === "MODIFY" || clause[0]?.key === "CHANGE";
  return clause.some(
    ({ key }) =>
      /^(UNIQUE|PRIMARY|CHECK|REFERENCES|CONVERT|PARTITION)$/.test(key) ||
      (redefines && /^(KEY|COLLATE|CHARSET|CHARACTER|JSON)$/.test(key)),
  );
}
