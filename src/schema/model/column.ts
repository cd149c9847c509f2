/** A column of a table as data, from a file, from SHOW CREATE TABLE or from information_schema. */

import { modeOf } from "../../sql/mode.ts";
import { quoteName } from "../../sql/quote.ts";
import type { Span } from "../../sql/syntax/span.ts";
import type { ColumnNode } from "../../sql/syntax/tables/nodes.ts";
import { parsePrintedColumn } from "../../sql/syntax/tables/printed.ts";
import { type ColumnType, columnTypeOf, familyOf, ownEncoding } from "./column-type.ts";
import { DEFAULT_ENCODING, type Encoding } from "./encoding.ts";
import { type DefinitionSource, textOf } from "./source.ts";

/** Expressions and comments are SQL text. */
export interface Column extends ColumnType {
  name: string;
  /** The whole definition, with the name, as it was printed or last declared. */
  sql: string;
  /** It may compare values in another way than its table's default collation does. */
  hasOwnCollation: boolean;
  isNullable: boolean;
  default: string | undefined;
  onUpdate: string | undefined;
  generated: { expression: string; isStored: boolean } | undefined;
  isAutoIncrement: boolean;
  isInvisible: boolean;
  comment: string | undefined;
  /** MariaDB keeps a CHECK that was declared with the column as a part of it. */
  check: string | undefined;
  /** All else, such as `SRID 4326` or `WITHOUT SYSTEM VERSIONING`. */
  others: string[];
}

/** `table` is the table's default encoding. */
export function columnOf(node: ColumnNode, source: DefinitionSource, table: Encoding): Column {
  const text = (span: Span | undefined) => span && textOf(span, source);
  const type = columnTypeOf(node, textOf(node.dataType.span, source), source.mode, table);
  const generated = node.generated && { ...node.generated, expression: textOf(node.generated.expression, source) };
  const own = ownEncoding(node);
  const isBinary = node.dataType.modifiers.includes("BINARY") || ["bytes", "json"].includes(familyOf(type));
  return {
    name: node.name,
    sql: textOf(node.span, source),
    ...type,
    hasOwnCollation: isBinary || !!own.charset || !!own.collation,
    isNullable: node.nullability !== "NOT NULL" && !isRowTime(generated),
    default: text(node.default),
    onUpdate: text(node.onUpdate),
    generated,
    isAutoIncrement: node.isAutoIncrement,
    isInvisible: node.isInvisible,
    comment: text(node.comment),
    check: text(node.constraints.find((constraint) => constraint.type === "add-check")?.check.expression),
    others: node.others.map((span) => textOf(span, source)),
  };
}

/** A column of which only the name and type are known, as `information_schema.columns` has them in `column_type`. */
export function columnOfType(name: string, fullType: string, table = DEFAULT_ENCODING): Column {
  return columnOf(parsePrintedColumn(`${quoteName(name)} ${fullType}`) as ColumnNode, { mode: modeOf() }, table);
}

/** Whether it has a default other than NULL. */
export function hasDefault(column: Column): boolean {
  return column.default !== undefined && column.default.toUpperCase() !== "NULL";
}

/** Whether its values are computed when they are read, and not stored. */
export function isVirtual({ generated }: Column): boolean {
  return !!generated && !generated.isStored && !isRowTime(generated);
}

/** The two columns in which MariaDB keeps the period of a row's version. */
function isRowTime(generated: Column["generated"]): boolean {
  return /^ROW (START|END)/i.test(generated?.expression ?? "");
}
