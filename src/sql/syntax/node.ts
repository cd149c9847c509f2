/**
 * The syntax tree: what a statement says, as data. It is lazy and tolerant. A statement is parsed when it is first asked
 * for, the rows of an INSERT never are, and what no parser knows is `unknown` and not an error.
 */
import type { Classified } from "../classify.ts";
import { type DataNode, parseDataStatement } from "./data/data-statement.ts";
import { type ProgramNode, parseProgramNode } from "./programs/program-nodes.ts";
import { parseSession, type SessionNode } from "./session/statements.ts";
import type { TableNode } from "./tables/nodes.ts";
import { parseTableStatement } from "./tables/statements.ts";

export type Node = TableNode | DataNode | ProgramNode | SessionNode | { type: "unknown" };

const parsed = new WeakMap<Classified, Node>();

export function nodeOf(statement: Classified): Node {
  let node = parsed.get(statement);
  if (!node) {
    node = parse(statement);
    parsed.set(statement, node);
  }
  return node;
}

function parse(statement: Classified): Node {
  return (
    parseTableStatement(statement) ??
    parseSession(statement) ??
    parseDataStatement(statement) ??
    parseProgramNode(statement) ?? { type: "unknown" }
  );
}
