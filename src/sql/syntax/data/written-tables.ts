/** Tells which tables a statement writes rows to, and so which of their triggers it fires. */
import type { Classified } from "../../classify.ts";
import { nodeOf } from "../node.ts";
import type { ChangedTable } from "./update-delete.ts";

export interface WrittenTable extends ChangedTable {
  event: "INSERT" | "UPDATE" | "DELETE";
}

export function writtenTables(statement: Classified): WrittenTable[] {
  const node = nodeOf(statement);
  if (node.type === "update" || node.type === "delete")
    return node.targets.map((target) => ({ ...target, event: node.type === "update" ? "UPDATE" : "DELETE" }));
  if (node.type !== "insert" || !node.table) return [];
  const { table } = node;
  const events: WrittenTable["event"][] = ["INSERT"];
  if (node.replaces) events.push("DELETE");
  if (node.updatesDuplicates) events.push("UPDATE");
  return events.map((event) => ({ table, event, isWhole: false, isJoined: false }));
}
