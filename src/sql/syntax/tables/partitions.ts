/** Reads PARTITION BY, and the clauses of an ALTER TABLE that work on partitions. */
import { findKeys, hasKeys, splitList, type Token } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { Span } from "../span.ts";
import type { PartitioningNode, PartitionNode, PartitionOperation } from "./nodes.ts";

/** The tokens start with PARTITION BY. */
export function readPartitioning(tokens: Token[]): PartitioningNode {
  const cursor = new Cursor(tokens, 2);
  cursor.take("LINEAR");
  const listAt = findKeys(tokens, ["(", "PARTITION"], 0);
  return {
    method: cursor.key(),
    scheme: new Span(listAt < 0 ? tokens : tokens.slice(0, listAt)),
    partitions: definedIn(tokens),
    span: new Span(tokens),
  };
}

/** Undefined for any other clause. */
export function readPartitionOperation(clause: Token[]): PartitionOperation | undefined {
  const cursor = new Cursor(clause);
  const isFromTable = cursor.take("CONVERT", "TABLE");
  if (!isFromTable && cursor.key(1) !== "PARTITION") return undefined;
  const action = isFromTable ? "CONVERT TABLE" : cursor.key();
  const names: string[] = [];
  if (!isFromTable && action !== "ADD" && action !== "COALESCE") {
    cursor.at += 2;
    cursor.takeCondition();
    cursor.skip("NO_WRITE_TO_BINLOG");
    do {
      const name = cursor.take("ALL") ? undefined : cursor.name();
      if (name !== undefined) names.push(name);
    } while (cursor.take(","));
  }
  const tableAt = findKeys(clause, ["TABLE"], 0);
  return {
    type: "partition",
    action,
    names,
    partitions: isFromTable ? [readPartition(clause.slice(findKeys(clause, ["PARTITION"], 0)))] : definedIn(clause),
    table: tableAt < 0 ? undefined : new Cursor(clause, tableAt + 1).objectName(),
    skipsValidation: hasKeys(clause, "WITHOUT", "VALIDATION"),
  };
}

function definedIn(tokens: Token[]): PartitionNode[] {
  const listAt = findKeys(tokens, ["(", "PARTITION"], 0);
  return listAt < 0 ? [] : splitList(new Cursor(tokens, listAt).parenthesized() ?? []).map(readPartition);
}

/** [PARTITION] name [VALUES LESS THAN … | VALUES IN … | DEFAULT] [options] */
function readPartition(tokens: Token[]): PartitionNode {
  const cursor = new Cursor(tokens);
  cursor.take("PARTITION");
  const name = cursor.name() ?? "";
  const hasValues = cursor.take("VALUES", "IN") || cursor.take("VALUES", "LESS", "THAN");
  const values = hasValues ? splitList(cursor.parenthesized() ?? cursor.rest().slice(0, 1)) : [];
  return {
    name,
    values: values.map((value) => new Span(value)),
    isDefault: (hasValues ? values[0]?.[0]?.key : cursor.key()) === "DEFAULT",
    span: new Span(tokens),
  };
}
