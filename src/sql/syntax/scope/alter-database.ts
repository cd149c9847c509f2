/** Reads an ALTER DATABASE. */
import { type Classified, is } from "../../classify.ts";
import { hasKeys } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import type { Span } from "../span.ts";

export interface AlterDatabase {
  /** Undefined for the current database. */
  named: { name: string | undefined; span: Span } | undefined;
  setsCharset: boolean;
  setsReadOnly: boolean;
}

export function alterDatabaseOf(statement: Classified): AlterDatabase | undefined {
  if (!is(statement, "ALTER", "DATABASE")) return undefined;
  const { tokens } = statement;
  const cursor = new Cursor(tokens, 2);
  const isNamed = !/^(DEFAULT|CHARACTER|CHARSET|CHAR|COLLATE|COMMENT)$/.test(cursor.key());
  return {
    named: isNamed ? { name: cursor.name(), span: cursor.spanFrom(2) } : undefined,
    setsCharset: tokens.some(({ key }) => /^(SET|CHARSET|COLLATE)$/.test(key)),
    setsReadOnly: hasKeys(tokens, "ONLY"),
  };
}
