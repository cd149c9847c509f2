/** Reads CREATE DATABASE and ALTER DATABASE. */
import { type Classified, headOf } from "../classify.ts";
import { Cursor } from "./cursor.ts";
import type { EncodingNode } from "./tables/nodes.ts";
import { encodingIn, readOptions } from "./tables/options.ts";

export interface DatabaseDefinition {
  /** ALTER DATABASE may leave it out. */
  name: string | undefined;
  ifNotExists: boolean;
  encoding: EncodingNode;
}

export function databaseDefinedBy(statement: Classified): DatabaseDefinition | undefined {
  if (statement.object !== "DATABASE" || headOf(statement) === "DROP") return undefined;
  const { tokens } = statement;
  const cursor = new Cursor(tokens, tokens.findIndex(({ key }) => key === "DATABASE" || key === "SCHEMA") + 1);
  const ifNotExists = cursor.takeCondition();
  const name = /^(DEFAULT|CHARACTER|CHARSET|COLLATE)$/.test(cursor.key()) ? undefined : cursor.name();
  return { name, ifNotExists, encoding: encodingIn(readOptions(cursor.rest())) };
}
