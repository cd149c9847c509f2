/** Names the objects that a statement makes or drops, as `TYPE name`. */

import { type Classified, headOf } from "../../sql/classify.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { droppedPrograms } from "../../sql/syntax/programs/program-nodes.ts";

/** A package and its body are two objects of one name. */
export function keysOf(statement: Classified): string[] {
  const node = statement.object === "PACKAGE" ? nodeOf(statement) : undefined;
  if (node?.type === "create-program") return [`${node.kind} ${node.name.name}`];
  const { kind, names } = droppedPrograms(statement) ?? { kind: statement.object, names: statement.targets };
  return names.map(({ name }) => `${kind} ${name}`);
}

/** Those of `keysOf`, and the body that goes with a dropped package. */
export function keysSettledBy(kind: Classified): string[] {
  const keys = keysOf(kind);
  const takesBody = kind.object === "PACKAGE" && headOf(kind) === "DROP";
  return takesBody ? [...keys, `PACKAGE BODY ${nameIn(keys[0] ?? "")}`] : keys;
}

export function typeIn(key: string): string {
  return /^(PACKAGE BODY(?= )|\S*)/.exec(key)?.[0] ?? "";
}

export function nameIn(key: string): string {
  return key.slice(typeIn(key).length + 1);
}
