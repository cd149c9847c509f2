/** Reads the definition of an index, a foreign key or a check. */
import { findKeys, hasKeys, isName, splitList, type Token, unquote } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { Span } from "../span.ts";
import type { AddedConstraint, CheckNode, ForeignKeyNode, IndexKind, IndexNode, IndexPartNode } from "./nodes.ts";

export interface ConstraintName {
  name: string | undefined;
  nameSpan: Span | undefined;
}

const UNNAMED: ConstraintName = { name: undefined, nameSpan: undefined };

const INDEX_KINDS: IndexKind[] = ["PRIMARY", "UNIQUE", "KEY", "FULLTEXT", "SPATIAL", "VECTOR"];
const ACTIONS = [["CASCADE"], ["RESTRICT"], ["NO", "ACTION"], ["SET", "NULL"], ["SET", "DEFAULT"]];

/** Undefined if the tokens define something else, such as a column. */
export function readConstraint(tokens: Token[]): AddedConstraint | undefined {
  const cursor = new Cursor(tokens);
  const constraint = readConstraintName(cursor);
  if (cursor.key() === "CHECK") return { type: "add-check", check: readCheck(cursor, constraint, 0) };
  if (cursor.take("FOREIGN", "KEY")) {
    cursor.takeCondition();
    const own = readName(cursor);
    const foreignKey = readReference(cursor, constraint.nameSpan ? constraint : own, nameList(cursor), 0);
    return { type: "add-foreign-key", foreignKey };
  }
  const kind = indexKindOf(cursor.next()?.key);
  // VECTOR is not reserved everywhere, so it may be the name of a column.
  if (!kind || (kind === "VECTOR" && !["INDEX", "KEY", "("].includes(cursor.key()))) return undefined;
  cursor.skip("KEY", "INDEX");
  cursor.takeCondition();
  const name = (cursor.key() === "USING" ? undefined : cursor.name()) ?? constraint.name;
  return { type: "add-index", index: readIndex(cursor, kind, { ...constraint, name }) };
}

/** An index that is declared without a name or options, as by the UNIQUE of a column. */
export function plainIndex(kind: IndexKind, parts: IndexPartNode[], span: Span): IndexNode {
  return { ...readIndex(new Cursor([]), kind, UNNAMED), parts, span };
}

export function indexKindOf(word: string | undefined): IndexKind | undefined {
  return word === "INDEX" ? "KEY" : INDEX_KINDS.find((kind) => kind === word);
}

/** [CONSTRAINT [name]] */
export function readConstraintName(cursor: Cursor): ConstraintName {
  if (!cursor.take("CONSTRAINT")) return UNNAMED;
  cursor.takeCondition();
  return ["PRIMARY", "UNIQUE", "FOREIGN", "CHECK", "REFERENCES"].includes(cursor.key()) ? UNNAMED : readName(cursor);
}

function readName(cursor: Cursor): ConstraintName {
  const name = cursor.name();
  return name === undefined ? UNNAMED : { name, nameSpan: cursor.spanFrom(cursor.at - 1) };
}

/** [USING type] (parts) [options], to the end of the tokens. */
export function readIndex(cursor: Cursor, kind: IndexKind, name: ConstraintName): IndexNode {
  while (cursor.peek() && cursor.key() !== "(") cursor.next();
  const using = valueAfter(cursor.tokens.slice(0, cursor.at), "USING");
  const parts = splitList(cursor.parenthesized() ?? []).map(readIndexPart);
  const options = cursor.rest();
  return {
    kind,
    ...name,
    parts,
    using: (valueAfter(options, "USING") ?? using)?.toUpperCase(),
    parser: valueAfter(options, "PARSER"),
    blockSize: valueAfter(options, "KEY_BLOCK_SIZE"),
    isHidden: hasKeys(options, "INVISIBLE") || (hasKeys(options, "IGNORED") && !hasKeys(options, "NOT", "IGNORED")),
    options: new Span(options),
    span: new Span(cursor.tokens),
  };
}

export function readIndexPart(part: Token[]): IndexPartNode {
  const [first, second, third] = part;
  return {
    column: isName(first) ? unquote(first) : undefined,
    prefixLength: isName(first) && second?.key === "(" ? Number(third?.text) : undefined,
    descending: part.at(-1)?.key === "DESC",
    span: new Span(part),
  };
}

/** REFERENCES table (columns) [MATCH kind] [ON DELETE action] [ON UPDATE action]. Its span starts at the token `from`. */
export function readReference(cursor: Cursor, name: ConstraintName, columns: string[], from: number): ForeignKeyNode {
  cursor.take("REFERENCES");
  const parentAt = cursor.at;
  const parent = cursor.objectName() ?? { database: undefined, name: "" };
  const parentSpan = cursor.spanFrom(parentAt);
  const parentColumns = nameList(cursor);
  if (cursor.take("MATCH")) cursor.next();
  const actionOn = (event: string) => ACTIONS.find((action) => cursor.take("ON", event, ...action))?.join(" ");
  // They may come in either order.
  const [first, onDelete = "", onUpdate = first ?? ""] = ["UPDATE", "DELETE", "UPDATE"].map(actionOn);
  return { ...name, columns, parent, parentSpan, parentColumns, onDelete, onUpdate, span: cursor.spanFrom(from) };
}

/** CHECK (expression) [[NOT] ENFORCED]. Its span starts at the token `from`. */
export function readCheck(cursor: Cursor, name: ConstraintName, from: number): CheckNode {
  cursor.take("CHECK");
  const expressionAt = cursor.at;
  cursor.parenthesized();
  const expression = cursor.spanFrom(expressionAt);
  const isEnforced = cursor.take("ENFORCED") || !cursor.take("NOT", "ENFORCED");
  return { ...name, expression, isEnforced, span: cursor.spanFrom(from) };
}

function valueAfter(tokens: Token[], keyword: string): string | undefined {
  const at = findKeys(tokens, [keyword]);
  const value = at < 0 ? undefined : tokens[at + (tokens[at + 1]?.key === "=" ? 2 : 1)];
  return value && unquote(value);
}

function nameList(cursor: Cursor): string[] {
  return splitList(cursor.parenthesized() ?? []).map((item) => new Cursor(item).name() ?? "");
}
