/** Chooses the parser for a statement that reads or writes rows. */
import type { Classified } from "../../classify.ts";
import { hasKeys } from "../../tokens.ts";
import { type InsertNode, parseInsert } from "./insert.ts";
import { parseUpdateOrDelete, type UpdateOrDeleteNode } from "./update-delete.ts";

export interface SelectNode {
  type: "select";
  /** INTO OUTFILE or INTO DUMPFILE. */
  writesFile: boolean;
}

export type DataNode = InsertNode | UpdateOrDeleteNode | SelectNode;

export function parseDataStatement({ tokens }: Classified): DataNode | undefined {
  const head = tokens[0]?.key;
  if (head === "UPDATE" || head === "DELETE") return parseUpdateOrDelete(tokens);
  if (head === "INSERT" || head === "REPLACE") return parseInsert(tokens);
  if (head === "LOAD") return tokens[1]?.key === "INDEX" ? undefined : parseInsert(tokens);
  if (head === "WITH" || head === "ANALYZE") {
    const verb = tokens.findIndex(({ key, depth }) => depth === 0 && (key === "UPDATE" || key === "DELETE"));
    if (verb > 0) return parseUpdateOrDelete(tokens.slice(verb), head);
  }
  if (!/^(SELECT|WITH|TABLE|VALUES|\()$/.test(head ?? "")) return undefined;
  return { type: "select", writesFile: hasKeys(tokens, "INTO", "OUTFILE") || hasKeys(tokens, "INTO", "DUMPFILE") };
}
