// Follows the changes that a file made to its session settings. The journal has their last values, and those do not tell everything:
// whether the clock stands still, whether RAND() is seeded, or what was in force when a statement was prepared.

import type { SavedValues } from "../../executor/connection-state/saved-values.ts";
import type { ScriptStatement } from "../../migrations/reading/script.ts";
import { literal } from "../../sql/quote.ts";
import { type Assignment, isConstant } from "../../sql/syntax/session/set.ts";
import { soleVariableOf } from "../../sql/syntax/session/variable-uses.ts";

/** Settings that the server may read when it prepares a statement, and keep. */
const KEPT_BY_PREPARE = new Set(
  `sql_mode names character_set_client character_set_connection collation_connection character_set_collations
  default_collation_for_utf8mb4 div_precision_increment lc_time_names time_zone group_concat_max_len old_mode
  default_week_format block_encryption_mode explicit_defaults_for_timestamp sql_auto_is_null`.split(/\s+/),
);

interface SettingChange {
  name: string;
  /** What follows SET to make it again. Undefined where the value was computed. */
  sql: string | undefined;
}

/** An assignment that brings a setting back. */
export interface SettingToRestore extends SettingChange {
  sql: string;
}

export class SettingHistory {
  /** The last change of each setting that PREPARE keeps, oldest first. */
  private changes: SettingChange[] = [];
  private readonly atPrepare = new Map<number, SettingChange[]>();
  private clock: (Assignment & { isCertain: boolean }) | undefined;
  readonly seeds = new Set<string>();

  /** `own` are the assignments of the SET that ran, if it is one. `indirect` are those in code that the statement ran. */
  follow(statement: ScriptStatement, own: Assignment[], indirect: Assignment[]): void {
    if (statement.head === "PREPARE") this.atPrepare.set(statement.number, this.changes);
    // A routine gives its caller's sql_mode back.
    for (const each of indirect) if (each.name !== "sql_mode") this.add(each, false);
    for (const each of own) if (each.scope === "session") this.add(each, true);
  }

  /** Assignments that bring back what was in force at a PREPARE, in order; undefined if that is not known. */
  contextOf({ number, mode }: ScriptStatement, { settings }: SavedValues): SettingToRestore[] | undefined {
    const sqlOf = (change: SettingChange) => {
      const { name, sql } = change;
      if (sql !== undefined) return sql;
      if (name === "character_set_client") return `${name} = ${literal(mode.charset)}`;
      const isUnchanged = this.changes
        .slice(this.changes.indexOf(change))
        .every((later) => later === change || !(isOfCharset(name) && isOfCharset(later.name)));
      if (this.changes.includes(change) && isUnchanged && settings.get(name)) return `${name} = ${settings.get(name)}`;
      return name === "sql_mode" ? `${name} = ${literal(mode.sqlMode)}` : undefined;
    };
    const context = (this.atPrepare.get(number) ?? []).map((change) => ({ name: change.name, sql: sqlOf(change) }));
    return context.every((each): each is SettingToRestore => each.sql !== undefined) ? context : undefined;
  }

  /** `@@timestamp` gives a time whether the clock runs or not. */
  clockAt({ settings, variables }: SavedValues): "running" | "stopped" | "unknown" {
    const stored = Number(settings.get("timestamp") ?? Number.NaN);
    // A running clock is not on a whole second, nor at a microsecond that a variable has noted.
    const isNoted = [...variables.values()].some((value) => Number(value) === stored);
    if (Number.isInteger(stored) || isNoted) return "stopped";
    if (!this.clock) return "running";
    const { value, isDefault, isCertain } = this.clock;
    const text = value.plainText.replace(/[() ]/g, "");
    const variable = soleVariableOf(value);
    const given = variable?.scope === "user" ? variables.get(variable.name) : text;
    if (isDefault || Number(given ?? Number.NaN) === 0) return "running";
    return isCertain && Number(text) > 0 && !Number.isNaN(stored) ? "stopped" : "unknown";
  }

  private add(assignment: Assignment, isCertain: boolean): void {
    const { name, value, words } = assignment;
    if (name === "timestamp") this.clock = { ...assignment, isCertain };
    if (/^rand_seed\d$/.test(name)) this.seeds.add(name);
    if (!KEPT_BY_PREPARE.has(name)) return;
    const sql = isCertain && isConstant(assignment) ? `${words ?? `${name} =`} ${value.plainText}` : undefined;
    this.changes = [...this.changes.filter((other) => other.name !== name), { name, sql }];
  }
}

function isOfCharset(name: string): boolean {
  return /^(names|character_set_connection|collation_connection)$/.test(name);
}
