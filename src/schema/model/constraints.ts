/** The indexes, foreign keys and checks of a table as data. Each `sql` is as it was printed or declared. */

import type { CheckNode, ForeignKeyNode, IndexNode } from "../../sql/syntax/tables/nodes.ts";
import type { ObjectName } from "../../sql/text.ts";
import { type DefinitionSource, textOf } from "./source.ts";

export interface Index extends Pick<IndexNode, "kind" | "using" | "parser" | "blockSize" | "isHidden"> {
  /** `PRIMARY` for the primary key. */
  name: string;
  sql: string;
  parts: IndexPart[];
  /** The words after the parts, such as `USING BTREE COMMENT 'x'`. */
  options: string;
}

export interface IndexPart {
  sql: string;
  /** Undefined for an expression. */
  column: string | undefined;
  prefixLength: number | undefined;
  descending: boolean;
}

export interface ForeignKey {
  /** Empty if a file leaves it to the server. The same goes for a check. */
  name: string;
  sql: string;
  columns: string[];
  /** The server prints a database only if that is another one. */
  parent: ObjectName;
  parentColumns: string[];
  /** Such as CASCADE or SET NULL. Empty for the default. */
  onDelete: string;
  onUpdate: string;
}

export interface Check {
  name: string;
  sql: string;
  /** With its parentheses. */
  expression: string;
  isEnforced: boolean;
}

export function indexOf(node: IndexNode, source: DefinitionSource): Index {
  const { kind, name = "", using, parser, blockSize, isHidden } = node;
  return {
    name: kind === "PRIMARY" ? kind : name,
    sql: textOf(node.span, source),
    kind,
    parts: node.parts.map(({ span, ...part }) => ({ ...part, sql: textOf(span, source) })),
    using,
    parser,
    blockSize,
    isHidden,
    options: node.options.plainText,
  };
}

export function foreignKeyOf(node: ForeignKeyNode, source: DefinitionSource): ForeignKey {
  const { name = "", columns, parent, parentColumns, onDelete, onUpdate } = node;
  return { name, sql: textOf(node.span, source), columns, parent, parentColumns, onDelete, onUpdate };
}

export function checkOf({ name = "", span, expression, isEnforced }: CheckNode, source: DefinitionSource): Check {
  return { name, sql: textOf(span, source), expression: textOf(expression, source), isEnforced };
}

/** An empty name stands for an expression. */
export function columnsOf({ parts }: { parts: Pick<IndexPart, "column">[] }): string[] {
  return parts.map(({ column }) => column ?? "");
}
