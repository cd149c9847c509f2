/** What a rehearsal finds out, as data. It is also the JSON of `migrate rehearse`. */

import type { Method } from "../online/alter-methods.ts";
import type { ObjectDifference } from "../schema/compare.ts";
import type { ReplayFailure, Skipped } from "../scratch/sandbox.ts";
import type { OnlineWay } from "./online-rehearsal.ts";

/** The work of one statement on one table. */
export interface RehearsedStatement extends Method {
  migration: string;
  file: string;
  line: number;
  statement: string;
  table: string;
  /** Of the real table; 0 for one that a pending migration makes. */
  rows: number;
  bytes: number;
  /** When the deploy gets to this statement. Null if that depends on rows that the scratch database lacks. */
  hasRows: boolean | null;
  /** By `-- migrate:allow blocks-writes`. */
  waived: boolean;
  /** Null without --data, since the time on an empty table tells nothing. */
  durationMs: number | null;
  /** The procedure that holds the statement. `line` is then that of the CALL. */
  procedure?: string;
  /** Only for an online statement, with its number in the migration. */
  online?: OnlineWay & { statement: number };
}

/** A statement that did not run on the scratch database, though the deploy may run it and block writes. */
export interface UncheckedStatement {
  migration: string;
  file: string;
  line: number;
  statement: string;
  reason: string;
  waived: boolean;
}

/** A stored object that worked before the pending migrations, and fails after them. */
export interface BrokenObject {
  /** In lower case, as `trigger`. */
  type: string;
  name: string;
  error: string;
  /** The pending statement that most likely broke it. */
  migration: string;
  file: string;
  line: number;
  statement: string;
}

export interface Rehearsal {
  statements: RehearsedStatement[];
  migrations: { name: string; durationMs: number; down?: "restores" | "differs" | "none" }[];
  notRehearsed: Skipped[];
  unchecked: UncheckedStatement[];
  /** Absent if there are none. */
  broken?: BrokenObject[];
  /** The kinds of object that the account cannot see, if there are any. */
  unseen?: string[];
  downDifferences: (ObjectDifference & { migration: string })[];
  failure?: ReplayFailure & { phase: "up" | "down" | "up again" };
}
