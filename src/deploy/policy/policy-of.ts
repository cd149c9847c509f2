/** Loads the policy on destructive changes only for a run that has it switched on. */

import type { Database } from "../../server/database.ts";
import type { Policy } from "./policy.ts";

/** `home` is where the migrations run: a scratch database, in a rehearsal. */
export async function policyOf(database: Database, home?: string): Promise<Policy | undefined> {
  return database.settings.allowDestructive ? undefined : new (await import("./policy.ts")).Policy(database, home);
}
