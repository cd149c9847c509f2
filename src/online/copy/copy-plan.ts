/**
 * All that a shadow copy decides at its start. It is stored as JSON in the first row of the log table, so that a later
 * run, even of a later release, can finish the copy or undo it. So its fields must keep their names.
 */
import type { CheckName } from "../../records/journal-entry.ts";
import type { KeyColumn } from "../../server/catalog.ts";
import type { ColumnDefinition, PrintedTable, ResolvedForeignKey, TableName } from "../table-definition.ts";

export interface CopyPlan {
  original: Omit<PrintedTable, "parts">;
  /** The row key: the unique index by which rows are found, and what its columns are in the shadow. */
  key: { index: string; columns: (KeyColumn & { fullType: string; to: ColumnDefinition })[] };
  /** The shadow's columns that take a value: from a column of the original, or else a constant. */
  columns: ({ to: ColumnDefinition } & ({ from: ColumnDefinition } | { constant: string }))[];
  /** The foreign keys that the table ends with, under their final names. */
  foreignKeys: (ResolvedForeignKey & { isNew: boolean })[];
  children: ChildTable[];
  /** The columns of foreign keys that must get no cascade of ours, such as those that a CHECK or a generated column uses. */
  uncascadableColumns?: string[];
  /** The new columns that take CURRENT_TIMESTAMP. */
  stampedColumns?: ColumnDefinition[];
  /** The shadow's. Absent where they cannot be kept implicit. */
  implicitIndexes?: ImplicitIndexes | undefined;
  /** MySQL's CHECK constraints that the shadow holds under a name of ours, since the table still has theirs. */
  checkNames?: CheckName[];
  triggers: UserTrigger[];
  /** The shadow has an extra index on the row key, which is dropped after the cutover. */
  hasKeyIndex: boolean;
  /** The value of AUTO_INCREMENT= in the statement. */
  counter: string | undefined;
  settings: CopySettings;
}

/** Another table, with its foreign keys into ours. */
export interface ChildTable {
  table: TableName;
  foreignKeys: ResolvedForeignKey[];
  implicitIndexes?: ImplicitIndexes | undefined;
}

/** The indexes that the server made for a table's foreign keys. */
export interface ImplicitIndexes {
  indexes: { name: string; columns: string[] }[];
  /** All of that table's foreign keys, as they are to end. */
  foreignKeys: ResolvedForeignKey[];
}

/** A trigger that the table had before the copy. */
export interface UserTrigger {
  name: string;
  /** Its CREATE statement. */
  sql: string;
  sqlMode: string;
  charset: string;
  collation: string;
}

/** The settings of the file's connection that decide how the plain statement would convert and check rows. */
export interface CopySettings {
  sqlMode: string;
  timeZone: string;
  /** One instant for the whole copy, as a plain ALTER has for DEFAULT CURRENT_TIMESTAMP. */
  timestamp: string;
  checksForeignKeys: boolean;
}

/** The result could not be made exact. The message gives the reason and, where there is one, the remedy. */
export class CannotCopy extends Error {}
