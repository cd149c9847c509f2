/**
 * The nodes for statements about tables. They hold what a file says and what SHOW CREATE TABLE prints alike. Names keep
 * their case and lose their quotes. Keywords are in upper case.
 */
import type { ObjectName } from "../../text.ts";
import type { Span } from "../span.ts";

export type TableNode = CreateTableNode | AlterTableNode | RenameTableNode | DropTableNode | TruncateTableNode;

interface OnTable {
  /** Undefined where the statement is malformed. */
  table: ObjectName | undefined;
  /** The table's name, with its database. */
  tableSpan: Span;
  clauses: TableClause[];
}

/** Its clauses add each part to an empty table, in the order written. */
export interface CreateTableNode extends OnTable {
  type: "create-table";
  ifNotExists: boolean;
  /** The table after LIKE. */
  like: ObjectName | undefined;
  /** The list of columns, indexes and constraints, with its parentheses. */
  elements: Span | undefined;
  /** The SELECT that fills the table, with the IGNORE, REPLACE or AS before it. */
  query: Span | undefined;
}

/** CREATE INDEX and DROP INDEX are read as the ALTER TABLE that they stand for. */
export interface AlterTableNode extends OnTable {
  type: "alter-table";
  writtenAs: "ALTER TABLE" | "CREATE INDEX" | "DROP INDEX";
  ifExists: boolean;
  /** MariaDB's ALTER IGNORE TABLE cuts values and drops rows where it would otherwise fail. */
  isIgnore: boolean;
  /** MariaDB's ALTER ONLINE TABLE means LOCK=NONE. */
  isOnline: boolean;
  /** The last `ALGORITHM=…` and `LOCK=…`. These are not among the clauses. */
  algorithm: TableOption | undefined;
  lock: TableOption | undefined;
  /** All before the first clause or option of an ALTER TABLE. Of an index statement, all up to the table's name. */
  head: Span;
}

export interface RenameTableNode {
  type: "rename-table";
  ifExists: boolean;
  renames: TableRename[];
}

export interface TableRename {
  from: ObjectName;
  to: ObjectName;
}

export interface DropTableNode {
  type: "drop-table";
  ifExists: boolean;
  tables: ObjectName[];
}

export interface TruncateTableNode {
  type: "truncate-table";
  table: ObjectName | undefined;
}

/** `isConditional` stands for IF EXISTS or IF NOT EXISTS. The clauses of one `ADD (a INT, b INT)` share their span. */
export type TableClause = ClauseBody & { span: Span; isConditional: boolean };

export type ClauseOf<Type extends TableClause["type"]> = TableClause & { type: Type };

export type ClauseBody =
  | { type: "add-column"; column: ColumnNode }
  | { type: "drop-column"; name: string }
  /** MODIFY or CHANGE. */
  | { type: "change-column"; from: string; column: ColumnNode }
  | { type: "rename-column"; from: string; name: string }
  /** SET DEFAULT, or DROP DEFAULT if there is no value. */
  | { type: "column-default"; name: string; value: Span | undefined }
  /** Any other ALTER COLUMN. `action` is the words after the name, such as `SET INVISIBLE`. */
  | { type: "alter-column"; name: string; action: string }
  | AddedConstraint
  /** The primary key's name is `PRIMARY`. DROP CONSTRAINT takes a check, a foreign key or a unique index. */
  | { type: "drop-index" | "drop-foreign-key" | "drop-check" | "drop-constraint"; name: string; nameSpan: Span }
  | { type: "rename-index"; from: string; name: string }
  | { type: "alter-index"; name: string; isHidden: boolean }
  | { type: "alter-check"; name: string; nameSpan: Span; isEnforced: boolean }
  /** MariaDB's `PERIOD FOR name (start, end)`. */
  | { type: "add-period"; name: string }
  | { type: "drop-period"; name: string }
  /** WITH SYSTEM VERSIONING counts as adding it. */
  | { type: "add-versioning" | "drop-versioning" }
  | { type: "rename-table"; to: ObjectName }
  /** CONVERT TO CHARACTER SET. */
  | { type: "convert"; encoding: EncodingNode }
  | { type: "options"; options: TableOption[] }
  | { type: "partition-by"; partitioning: PartitioningNode }
  | PartitionOperation
  | { type: "remove-partitioning" | "order-by" | "force" | "enable-keys" | "disable-keys" }
  | { type: "discard-tablespace" | "import-tablespace" | "unknown" };

export type AddedConstraint =
  | { type: "add-index"; index: IndexNode }
  | { type: "add-foreign-key"; foreignKey: ForeignKeyNode }
  | { type: "add-check"; check: CheckNode };

/** In lower case. `default` stands for the keyword. */
export interface EncodingNode {
  charset: string | undefined;
  collation: string | undefined;
}

export interface DataTypeNode {
  /** As written, with all its words, such as `INTEGER` or `NATIONAL CHAR VARYING`. */
  name: string;
  /** The length and scale, or the members of an ENUM or a SET. */
  parameters: Span[];
  /** Such as UNSIGNED, ZEROFILL, BINARY and ASCII. */
  modifiers: string[];
  span: Span;
}

export interface ColumnNode extends EncodingNode {
  name: string;
  dataType: DataTypeNode;
  /** What it says in so many words. SERIAL says NOT NULL, AUTO_INCREMENT and UNIQUE. */
  nullability: "NULL" | "NOT NULL" | undefined;
  default: Span | undefined;
  onUpdate: Span | undefined;
  /** The expression has its parentheses, or is MariaDB's `ROW START` or `ROW END`. */
  generated: { expression: Span; isStored: boolean } | undefined;
  isAutoIncrement: boolean;
  isInvisible: boolean;
  comment: Span | undefined;
  /** Its own PRIMARY KEY, UNIQUE, REFERENCES and CHECK. */
  constraints: AddedConstraint[];
  /** The CHARACTER SET and COLLATE attributes. */
  encodingSpans: Span[];
  /** All other attributes, such as `SRID 4326` or `WITHOUT SYSTEM VERSIONING`. */
  others: Span[];
  /** FIRST has no `after`. */
  place: { after: string | undefined } | undefined;
  /** From the name to the last attribute. */
  span: Span;
}

/** `KEY` is a plain index, as the server prints it. */
export type IndexKind = "PRIMARY" | "UNIQUE" | "KEY" | "FULLTEXT" | "SPATIAL" | "VECTOR";

export interface IndexNode {
  kind: IndexKind;
  /** Its own, or else that of its constraint. */
  name: string | undefined;
  /** The name after CONSTRAINT. */
  nameSpan: Span | undefined;
  parts: IndexPartNode[];
  /** Such as BTREE or HASH. */
  using: string | undefined;
  /** The name after WITH PARSER. */
  parser: string | undefined;
  /** Its own KEY_BLOCK_SIZE. */
  blockSize: string | undefined;
  /** INVISIBLE in MySQL, IGNORED in MariaDB. */
  isHidden: boolean;
  /** All after the parts. */
  options: Span;
  span: Span;
}

export interface IndexPartNode {
  /** Undefined for an expression. */
  column: string | undefined;
  prefixLength: number | undefined;
  descending: boolean;
  span: Span;
}

export interface ForeignKeyNode {
  /** That of its constraint, or else the one after FOREIGN KEY. */
  name: string | undefined;
  nameSpan: Span | undefined;
  columns: string[];
  parent: ObjectName;
  parentSpan: Span;
  parentColumns: string[];
  /** Such as CASCADE or SET NULL. Empty if it names none. */
  onDelete: string;
  onUpdate: string;
  span: Span;
}

export interface CheckNode {
  name: string | undefined;
  nameSpan: Span | undefined;
  /** With its parentheses. */
  expression: Span;
  isEnforced: boolean;
  span: Span;
}

export interface TableOption {
  /** As the server prints it, such as `ENGINE`, `DEFAULT CHARSET`, `COLLATE` or `DATA DIRECTORY`. */
  name: string;
  /** Without quotes, and in upper case. The span has it as written. */
  value: string;
  nameSpan: Span;
  valueSpan: Span;
  span: Span;
}

export interface PartitioningNode {
  /** Such as RANGE, LIST, HASH, KEY or SYSTEM_TIME. */
  method: string;
  /** All before the list of partitions. */
  scheme: Span;
  /** Empty if the scheme only gives their number. */
  partitions: PartitionNode[];
  span: Span;
}

export interface PartitionNode {
  name: string;
  /** What follows VALUES LESS THAN or VALUES IN. */
  values: Span[];
  /** MariaDB's partition for the values that no other lists. */
  isDefault: boolean;
  span: Span;
}

export interface PartitionOperation {
  type: "partition";
  /** The first word, such as ADD, DROP, REORGANIZE or EXCHANGE. `CONVERT TABLE` makes a partition of a table. */
  action: string;
  /** The partitions that are there already. Empty for ALL. */
  names: string[];
  /** Those that it defines. */
  partitions: PartitionNode[];
  /** The other table of an EXCHANGE or a CONVERT. */
  table: ObjectName | undefined;
  skipsValidation: boolean;
}
