/** Questions about a statement that span several kinds of node, or concern one that has no node. */
import { type Classified, is } from "../classify.ts";
import { hasKeys } from "../tokens.ts";
import { alterOf } from "./tables/questions.ts";

/** After these, NOWAIT is the name of an object. */
const BEFORE_A_NAME =
  /^(TABLES?|TRUNCATE|INDEX|VIEW|SEQUENCE|PROCEDURE|FUNCTION|TRIGGER|EVENT|CALL|EXISTS|LIKE|ON|TO|,)$/;

/** Whether it has MariaDB's `WAIT n` or `NOWAIT`. */
export function hasWaitClause(statement: Classified): boolean {
  // In an ALTER TABLE it comes before the clauses, where the same word would name a column or an index.
  const { tokens } = (is(statement, "ALTER", "TABLE") && alterOf(statement)?.head) || statement;
  return tokens.some(({ key, depth }, at) => {
    if (depth > 0) return false;
    if (key === "WAIT") return /^\d/.test(tokens[at + 1]?.text ?? "");
    return key === "NOWAIT" && !BEFORE_A_NAME.test(tokens[at - 1]?.key ?? "");
  });
}

export function restartsSequence(statement: Classified): boolean {
  return is(statement, "ALTER", "SEQUENCE") && hasKeys(statement.tokens, "RESTART");
}

/** Whether there are statements inside it, as in a block. */
export function holdsStatements({ tokens }: Classified): boolean {
  return hasKeys(tokens, ";");
}

/** Whether it ends in a BEGIN … END that has statements and no label. */
export function endsInPlainBlock({ tokens }: Classified): boolean {
  const hasLabel = tokens[tokens.findIndex(({ key }) => key === "BEGIN") - 1]?.key === ":";
  return !hasLabel && hasKeys(tokens.slice(-2), ";", "END");
}
