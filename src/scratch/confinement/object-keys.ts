/** Names the objects that a statement makes or drops, as `TYPE name`. */

import { type Classified, headOf } from "../../sql/classify.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { findKeys } from "../../sql/tokens.ts";

/** A package and its body are two objects of one name. */
export function keysOf({ object, targets, tokens }: Classified): string[] {
  if (object !== "PACKAGE") return targets.map(({ name }) => `${object} ${name}`);
  const cursor = new Cursor(tokens, findKeys(tokens, ["PACKAGE"]) + 1);
  const type = cursor.take("BODY") ? "PACKAGE BODY" : "PACKAGE";
  cursor.takeCondition();
  return [`${type} ${cursor.objectName()?.name}`];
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
