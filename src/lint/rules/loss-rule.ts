/** A rule about losing data. Lint answers its questions from the files, and the policy from the live database. */

import type { Classified } from "../../sql/classify.ts";
import type { ObjectName } from "../../sql/text.ts";
import type { Hit } from "./rule.ts";

export interface Holdings {
  /** Whether it may hold rows from before this file. */
  mayHoldData(table: ObjectName | undefined): boolean;
  isNewColumn(table: ObjectName | undefined, column: string): boolean;
}

export interface LossSubject extends Classified {
  batched: boolean;
  /** For lint, at the end of the file: whether the file makes this table, and no earlier one knew it. */
  isFirstMadeHere?: (table: ObjectName) => boolean;
}

export interface LossRule {
  name: string;
  losesData: true;
  check(statement: LossSubject, tables: Holdings): Hit[];
}

/** The waiver for SQL that the policy cannot read. Lint has no finding of this name. */
export const UNSEEN_SQL = "unseen-sql";
