/** Reads the definition of a column from left to right, so that a name in it is never taken for an attribute. */
import { splitList, type Token } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { Span } from "../span.ts";
import { plainIndex, readCheck, readConstraintName, readIndexPart, readReference } from "./constraints.ts";
import type { ColumnNode, DataTypeNode, IndexKind } from "./nodes.ts";
import { takeCharsetKeyword } from "./options.ts";

const MODIFIERS = ["UNSIGNED", "SIGNED", "ZEROFILL", "BINARY", "ASCII", "UNICODE", "BYTE"];
/** The words that go on with the name of a type, as in DOUBLE PRECISION and LONG VARBINARY. */
const TYPE_WORDS = ["CHAR", "CHARACTER", "VARCHAR", "VARCHARACTER", "VARBINARY", "VARYING", "PRECISION"];
const ATTRIBUTES = new Set(
  `CHARACTER CHAR CHARSET COLLATE NOT NULL DEFAULT ON GENERATED AS VIRTUAL STORED PERSISTENT AUTO_INCREMENT SERIAL VISIBLE
  INVISIBLE COMMENT PRIMARY UNIQUE KEY CONSTRAINT CHECK REFERENCES FIRST AFTER COMPRESSED SRID WITH WITHOUT COLUMN_FORMAT
  STORAGE REF_SYSTEM_ID ENGINE_ATTRIBUTE SECONDARY_ENGINE_ATTRIBUTE`.split(/\s+/),
);

/** Undefined unless the tokens start with a name. */
export function readColumn(tokens: Token[]): ColumnNode | undefined {
  const cursor = new Cursor(tokens);
  const name = cursor.name();
  if (name === undefined) return undefined;
  const column: ColumnNode = {
    name,
    dataType: readDataType(cursor),
    charset: undefined,
    collation: undefined,
    nullability: undefined,
    default: undefined,
    onUpdate: undefined,
    generated: undefined,
    isAutoIncrement: false,
    isInvisible: false,
    comment: undefined,
    constraints: [],
    encodingSpans: [],
    others: [],
    place: undefined,
    span: new Span(tokens),
  };
  if (column.dataType.name === "SERIAL") makeSerial(column);
  while (cursor.peek()) readAttribute(cursor, column);
  return column;
}

function readDataType(cursor: Cursor): DataTypeNode {
  const from = cursor.at;
  // MariaDB may name the schema of a type, as in `mariadb_schema.date`.
  if (cursor.key(1) === ".") cursor.at += 2;
  const words = [cursor.next()?.text.toUpperCase() ?? ""];
  while (TYPE_WORDS.includes(cursor.key()) && cursor.key(1) !== "SET") words.push(cursor.next()?.key ?? "");
  // A member of an ENUM may have a character set before it.
  const parameters = splitList(cursor.parenthesized() ?? []).map((item) => new Span(item.slice(-1)));
  const modifiers: string[] = [];
  while (MODIFIERS.includes(cursor.key())) modifiers.push(cursor.next()?.key ?? "");
  return { name: words.join(" "), parameters, modifiers, span: cursor.spanFrom(from) };
}

function readAttribute(cursor: Cursor, column: ColumnNode): void {
  const from = cursor.at;
  const encoding = takeCharsetKeyword(cursor) ? "charset" : cursor.take("COLLATE") && "collation";
  if (encoding) {
    cursor.next();
    column[encoding] = cursor
      .spanFrom(cursor.at - 1)
      .unquoted()
      .toLowerCase();
    column.encodingSpans.push(cursor.spanFrom(from));
  } else if (MODIFIERS.includes(cursor.key())) column.dataType.modifiers.push(cursor.next()?.key ?? "");
  else if (cursor.take("NOT", "NULL")) column.nullability = "NOT NULL";
  else if (cursor.take("NULL")) column.nullability ??= "NULL";
  else if (cursor.take("DEFAULT")) column.default = readValue(cursor);
  else if (cursor.take("ON", "UPDATE")) column.onUpdate = readValue(cursor);
  else if (cursor.take("COMMENT")) column.comment = readValue(cursor);
  else if (cursor.take("GENERATED", "ALWAYS", "AS") || cursor.take("AS")) {
    const expression = readValue(cursor);
    column.generated = { expression, isStored: cursor.take("STORED") || cursor.take("PERSISTENT") };
    cursor.take("VIRTUAL");
  } else if (cursor.take("AUTO_INCREMENT")) column.isAutoIncrement = true;
  else if (cursor.take("SERIAL", "DEFAULT", "VALUE")) makeSerial(column);
  else if (cursor.take("INVISIBLE")) column.isInvisible = true;
  else if (cursor.take("UNIQUE", "KEY") || cursor.take("UNIQUE")) addIndex(column, "UNIQUE");
  else if (cursor.take("PRIMARY", "KEY") || cursor.take("KEY")) addIndex(column, "PRIMARY");
  else if (["CONSTRAINT", "CHECK", "REFERENCES"].includes(cursor.key())) {
    const name = readConstraintName(cursor);
    if (cursor.key() === "CHECK") column.constraints.push({ type: "add-check", check: readCheck(cursor, name, from) });
    else if (cursor.key() === "REFERENCES")
      column.constraints.push({
        type: "add-foreign-key",
        foreignKey: readReference(cursor, name, [column.name], from),
      });
  } else if (cursor.take("FIRST") || cursor.take("AFTER")) {
    column.place = { after: cursor.key(-1) === "AFTER" ? cursor.name() : undefined };
    column.span = new Span(cursor.tokens.slice(0, from));
  } else {
    // The DEFAULT of these two is not the column's.
    if (!cursor.take("COLUMN_FORMAT")) cursor.take("STORAGE");
    readValue(cursor);
    column.others.push(cursor.spanFrom(from));
  }
}

/** At least one token, and then all up to the next attribute. */
function readValue(cursor: Cursor): Span {
  const from = cursor.at;
  let openCases = 0;
  do {
    if (cursor.key() === "CASE") openCases++;
    if (cursor.key() === "END" && openCases > 0) openCases--;
    // The sequence after NEXT VALUE FOR may have any name.
    cursor.take("FOR");
    if (!cursor.parenthesized()) cursor.next();
  } while (cursor.peek() && (openCases > 0 || !ATTRIBUTES.has(cursor.key())));
  return cursor.spanFrom(from);
}

function makeSerial(column: ColumnNode): void {
  column.nullability = "NOT NULL";
  column.isAutoIncrement = true;
  addIndex(column, "UNIQUE");
}

function addIndex({ constraints, span }: ColumnNode, kind: IndexKind): void {
  if (constraints.some((other) => other.type === "add-index" && other.index.kind === kind)) return;
  const parts = [readIndexPart(span.tokens.slice(0, 1))];
  constraints.push({ type: "add-index", index: plainIndex(kind, parts, span) });
}
