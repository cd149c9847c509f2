/** What a lint rule is given, and what it returns. */

import type { KnownTables } from "../../analysis/known-tables.ts";
import type { Classified } from "../../sql/classify.ts";
import type { Sql } from "../../sql/text.ts";

export interface Subject extends Classified {
  sql: Sql;
  batched: boolean;
  /** It stands under `-- migrate:online`. */
  online: boolean;
}

export interface Hit {
  /** Why it hurts, and the safe way instead. */
  message: string;
  /** Asked at the end of the file, since a later statement may put things right. */
  stillHolds?: () => boolean;
}

export interface Rule {
  name: string;
  /** MIGRATE_ALLOW_DESTRUCTIVE=false refuses what this rule finds. */
  losesData?: boolean;
  check(statement: Subject, tables: KnownTables): Hit[];
}
