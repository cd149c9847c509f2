/** For the readers of tokens that are left. Use `dynamicSqlIn` in session/statements.ts. */
import type { Token } from "../tokens.ts";
import { dynamicSqlIn } from "./session/statements.ts";

export function dynamicSqlOf(tokens: Token[]) {
  const node = dynamicSqlIn({ tokens });
  return node && { action: node.action, name: node.name, source: node.source?.tokens };
}
