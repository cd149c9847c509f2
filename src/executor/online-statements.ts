/** Tells the statements that must not block writes from the others. */
import type { Settings } from "../config/settings.ts";
import { kindOf, type Runnable } from "../migrations/reading/script.ts";
import type { CopyPosition } from "../records/journal-entry.ts";
import { changesTable } from "../sql/classify.ts";

export function isOnline(statement: Runnable, settings: Pick<Settings, "online">): boolean {
  return statement.online === true || (settings.online && changesTable(kindOf(statement)));
}

/** A copy that has begun goes on, even if the directive or the setting is gone. */
export function isCopyOf(position: CopyPosition, statement: Runnable): boolean {
  return kindOf(statement).effect === "ddl" && (statement.dynamic ?? statement).hash.toString(16) === position.hash;
}
