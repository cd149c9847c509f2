/** Prints changes as a script that both `up` and the client run. */

import { literal } from "../../sql/quote.ts";
import type { Change } from "./change.ts";

type ScriptSettings = Record<string, string>;

/**
 * `session` holds the settings that the script is known to start with, which it then need not set. Whatever it does
 * set, it puts back.
 */
export function scriptOf(
  changes: Change[],
  directivesOf: (change: Change) => string[] = () => [],
  session: ScriptSettings = {},
): string {
  const blocks: string[] = [];
  const known = { ...session };
  // The client takes its character set from the locale.
  if (changes.some(({ sql }) => /[^\0-\x7f]/.test(sql))) {
    blocks.push("SET NAMES utf8mb4;");
    delete known.collation_connection;
  }
  let current: ScriptSettings = {};
  const switchTo = (wanted: ScriptSettings) => {
    const statements = switchSql(current, wanted);
    if (statements.length > 0) blocks.push(statements.join("\n"));
    current = wanted;
  };
  for (const change of changes) {
    const needed = Object.entries({ ...readableMode(change, known.sql_mode), ...change.settings });
    switchTo(Object.fromEntries(needed.filter(([name, value]) => known[name] !== value)));
    blocks.push(statementOf(change, directivesOf(change)));
  }
  switchTo({});
  return blocks.map((block) => `${block}\n`).join("\n");
}

/** The server prints tables and views for a mode in which backslashes escape and words have their usual meaning. */
function readableMode({ needsZeroDates }: Change, sqlMode = ""): ScriptSettings {
  const modes = sqlMode.split(",");
  const plain = modes
    .filter((mode) => !/^(NO_BACKSLASH_ESCAPES|EMPTY_STRING_IS_NULL|ORACLE|MAXDB)$/.test(mode))
    .filter((mode) => !needsZeroDates || !/^(NO_ZERO_DATE|NO_ZERO_IN_DATE|TRADITIONAL)$/.test(mode));
  return plain.length < modes.length ? { sql_mode: plain.join(",") } : {};
}

function switchSql(current: ScriptSettings, wanted: ScriptSettings): string[] {
  return Object.keys({ ...current, ...wanted }).flatMap((name) => {
    const value = wanted[name];
    if (value === current[name]) return [];
    if (value === undefined) return `SET ${name} = @old_${name};`;
    const text = /^\d+$/.test(value) ? value : value === "" ? "''" : literal(value);
    return `SET ${name in current ? "" : `@old_${name} = @@${name}, `}${name} = ${text};`;
  });
}

function statementOf({ sql, loses = [], notes = [] }: Change, directives: string[]): string {
  const comments = [
    ...(loses.length > 0 ? [`This loses data: ${loses.join("; ")}.`] : []),
    ...notes.map((note) => `Note: ${note}`),
  ].map((text) => `-- ${text.replace(/[\p{Cc}\u2028\u2029]/gu, " ")}`);
  const lines = [...comments, ...directives, /(--|#).*$/.test(sql) && !/^\w+ TABLE /.test(sql) ? `${sql}\n` : sql];
  if (!sql.includes(";") || /^\w+ TABLE /.test(sql)) return `${lines.join("\n")};`;
  let delimiter = ";;";
  while (sql.includes(delimiter)) delimiter = delimiter === ";;" ? "//" : `${delimiter}/`;
  return `DELIMITER ${delimiter}\n${lines.join("\n")}${delimiter}\nDELIMITER ;`;
}
