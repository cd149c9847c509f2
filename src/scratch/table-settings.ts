/**
 * The server's settings that refuse or change a new table. They may have come after the real tables were made, so they are
 * lifted where a scratch database repeats the past. They stay for pending statements, which `up` will run under them.
 */

import type { Database } from "../server/database.ts";

export const GENERATES_KEYS = "sql_generate_invisible_primary_key";

/** These only refuse a table. Each has the value that lifts it. */
const REFUSING = { sql_require_primary_key: "OFF", restrict_fk_on_non_standard_key: "OFF", innodb_strict_mode: "OFF" };
/** Under other values, a table would not come out as it was printed. */
const CHANGING = {
  [GENERATES_KEYS]: "OFF",
  explicit_defaults_for_timestamp: "ON",
  innodb_compression_default: "OFF",
  enforce_storage_engine: "",
};

export interface TableSettings {
  /** The statements that lift the refusing ones, as far as the account may. */
  lifted: string[];
  /** The statement that gives a session the other value of `GENERATES_KEYS`, if the account may run it. */
  otherKeys: string | undefined;
  /** `GENERATES_KEYS` is on, and the account may not lift it. */
  forcesKeys: boolean;
}

/** Lifts them all on the control connection, which makes the copies of tables. */
export async function liftTableSettings(database: Database): Promise<TableSettings> {
  const current = await database.variables(...Object.keys({ ...REFUSING, ...CHANGING }));
  const set = async (values: Record<string, string>) => {
    const accepted: string[] = [];
    for (const [name, value] of Object.entries(values)) {
      if (!current.has(name) || current.get(name) === value) continue;
      const statement = `SET ${name} = ${value || "NULL"}`;
      if (!(await database.control.send([statement])).error) accepted.push(statement);
    }
    return accepted;
  };
  const [otherKeys] = await set({ [GENERATES_KEYS]: current.get(GENERATES_KEYS) === "ON" ? "OFF" : "ON" });
  if (otherKeys) await database.control.query(`SET ${GENERATES_KEYS} = OFF`);
  await set(CHANGING);
  return { lifted: await set(REFUSING), otherKeys, forcesKeys: !otherKeys && current.get(GENERATES_KEYS) === "ON" };
}

/** A line to add to a replay's error, if that comes from such a setting. */
export function settingHint(message: string): string {
  if (message.includes("(error 1173)"))
    return "\nIf innodb_force_primary_key is on, no session can lift it. Use another server, or `migrate drift --against <file>` with a schema whose tables all have keys.";
  const setting = /\(error 3750\)|sql_require_primary_key/.test(message)
    ? "sql_require_primary_key"
    : /invisible[ _]primary[ _]key|my_row_id/.test(message) && GENERATES_KEYS;
  if (!setting) return "";
  return `\nThe file may have run under another value of ${setting}. Changing that for a scratch database takes SESSION_VARIABLES_ADMIN. Without it, \`migrate drift --against <file>\` compares with a schema that loads under today's value.`;
}
