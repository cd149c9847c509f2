/**
 * The list of hazards: what a statement would do to a table that an application uses. Lint, the policy and approval choose
 * among these and put them into words. A hazard's `type` is the name of its lint rule, and of the waiver.
 */

import type { Column } from "../../schema/model/column.ts";
import type { Loss } from "../../schema/model/conversion.ts";
import type { ObjectName } from "../../sql/text.ts";
import type { AlterWork } from "../blocking/work.ts";

export type Hazard = DataLoss | Breakage | WriteBlock;

export type HazardOf<Type extends Hazard["type"]> = Extract<Hazard, { type: Type }>;

/** Rows or values are thrown away, whatever they are. */
export type DataLoss =
  | { type: "drop-table"; table: ObjectName; ifExists: boolean }
  | { type: "drop-database"; database: string | undefined }
  | { type: "drop-column"; table: ObjectName; column: string }
  | { type: "drop-partition"; table: ObjectName }
  /** An ALTER that does not say DROP or DELETE of them. */
  | { type: "drop-rows"; table: ObjectName; cause: "ignore" | "versioning" }
  | { type: "drop-rows"; table: ObjectName; cause: "engine"; engine: string }
  | { type: "truncate"; table: ObjectName }
  | { type: "delete-all"; table: ObjectName; isJoined: boolean };

/** A loss that only the table's exact definition shows, so it is found from the live table and not from the files. */
export type ValueLoss =
  | { type: "narrow-column"; old: Column; next: Column; losses: Loss[] }
  /** The column loses its collation under IGNORE, which deletes the rows that then clash in a unique index. */
  | { type: "drop-rows"; old: Column }
  /** REORGANIZE PARTITION leaves no partition for the rows with this value. */
  | { type: "drop-partition"; value: string };

/** Code that works before the statement may fail after it. */
export type Breakage =
  | { type: "rename-table"; table: ObjectName; to: ObjectName }
  | { type: "rename-column"; table: ObjectName; column: string; to: string }
  | { type: "not-null-without-default"; table: ObjectName; column: string }
  | { type: "narrow-column"; table: ObjectName; column: string; narrows: boolean; becomesNotNull: boolean }
  /** CONVERT TO CHARACTER SET. */
  | { type: "narrow-column"; table: ObjectName; charset: string | undefined }
  | { type: "lost-attribute"; table: ObjectName; column: string; attributes: ColumnAttribute[] };

export type ColumnAttribute = "NOT NULL" | "DEFAULT" | "AUTO_INCREMENT" | "ON UPDATE";

/** Writers wait until the statement ends, on at least one supported server. */
export type WriteBlock =
  | { type: "update-all"; table: ObjectName; isJoined: boolean }
  /** The statement's own options ask for it, as `ALGORITHM=COPY` does. */
  | { type: "blocking-alter"; table: ObjectName; options: string[] }
  | {
      type: "blocks-writes";
      table: ObjectName;
      work: AlterWork;
      isOnlineOnNewMariadb: boolean;
      /** Why `-- migrate:online` is no simple way out. */
      onlineObstacle: "engine" | "operation" | "drops-primary-key" | "no-unique-index" | undefined;
    }
  /** OPTIMIZE or REPAIR TABLE. `rebuildObstacle` is given for InnoDB, since other engines always lock the table. */
  | { type: "blocks-writes"; table: ObjectName; maintenance: string; rebuildObstacle: string | undefined };

/** Whether tables hold data from before the file. Lint answers from the files, and the policy from the live database. */
export interface TableContents {
  /** False for a table that this file made. No running application knows such a table either. */
  mayHoldData(table: ObjectName): boolean;
  isNewColumn(table: ObjectName, column: string): boolean;
}
