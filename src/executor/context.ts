/** What the executor is given to run one migration: the database, the journal, the operator and the checked file. */

import type { ReachFinder } from "../analysis/walk/reach.ts";
import type { Inspection } from "../migrations/reading/inspect.ts";
import type { Journal } from "../records/journal.ts";
import type { Intent } from "../records/journal-entry.ts";
import type { Database } from "../server/database.ts";
import type { SessionTarget } from "../server/session.ts";
import type { Guard, Interceptor } from "./interceptor.ts";
import type { Operator } from "./operator.ts";

/** All that running one migration needs. `up`, `down`, a resume, a rehearsal and drift differ only in this. */
export interface Context {
  database: Database;
  operator: Operator;
  target: SessionTarget;
  reaches: ReachFinder;
  file: string;
  inspection: Pick<Inspection, "total" | "joined" | "variables" | "hasSecrets" | "filled">;
  /** Absent on a scratch database, where nothing is recorded. */
  journal?: Journal;
  declaredIntent?: Intent | undefined;
  intercept?: Interceptor | undefined;
  /** Only under MIGRATE_ALLOW_DESTRUCTIVE=false. */
  guard?: Guard | undefined;
  isLockLost?: () => boolean;
}
