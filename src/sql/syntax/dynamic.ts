/** Recognises dynamic SQL: PREPARE, EXECUTE and DEALLOCATE. */
import { findKeys, type Token, unquote } from "../tokens.ts";

/** A PREPARE, EXECUTE or DEALLOCATE. `EXECUTE IMMEDIATE` has a source and no name. */
export interface DynamicSql {
  action: "prepare" | "execute" | "deallocate";
  name: string | undefined;
  /** The expression that gives the statement's text. */
  source: Token[] | undefined;
}

export function dynamicSqlOf(tokens: Token[]): DynamicSql | undefined {
  const [head, second, third] = tokens;
  if (!second) return undefined;
  const nameOf = (token: Token) => unquote(token).toLowerCase();
  if (head?.key === "PREPARE") return { action: "prepare", name: nameOf(second), source: tokens.slice(3) };
  if ((head?.key === "DEALLOCATE" || head?.key === "DROP") && second.key === "PREPARE" && third) {
    return { action: "deallocate", name: nameOf(third), source: undefined };
  }
  if (head?.key !== "EXECUTE") return undefined;
  if (second.key !== "IMMEDIATE" || !third || third.key === "USING") {
    return { action: "execute", name: nameOf(second), source: undefined };
  }
  const using = findKeys(tokens, ["USING"], 0);
  return { action: "execute", name: undefined, source: tokens.slice(2, using < 0 ? undefined : using) };
}
