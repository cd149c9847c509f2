/**
 * Keeps the values of variables out of records that must be read back exactly, such as a table's name or a row's key.
 * A seal takes the value's place, and opens only while the setting has the value that it had.
 */
import { MigrateError } from "../../errors.ts";
import { SHORTEST_SECRET, secretValues } from "./values.ts";

/** No name has a NUL, and SQL that the server prints escapes it. */
const SEAL = /\0([\w.-]+) (\d) ([\da-f]+)\0/g;

/** The ways in which a record may spell a value. A seal stores the index, so the order must stay. */
function spellingsOf(value: string): string[] {
  const hex = Buffer.from(value).toString("hex");
  const inString = value.replaceAll("\\", "\\\\").replaceAll("\n", "\\n").replaceAll("\r", "\\r");
  return [
    value,
    value.toLowerCase(),
    value.replaceAll("`", "``"),
    inString.replaceAll("'", "''"),
    inString.replaceAll("'", "\\'"),
    hex,
    hex.toUpperCase(),
  ];
}

function checkOf(value: string): string {
  return Bun.hash.xxHash32(value).toString(16);
}

/** A copy of the record with a seal in the place of each value of these variables. */
export function sealed<T>(record: T, names: string[] | undefined): T {
  const seals = new Map<string, string>();
  for (const [name, value] of names ? secretValues() : []) {
    if (!names?.includes(name) || value.length < SHORTEST_SECRET) continue;
    for (const [at, text] of spellingsOf(value).entries())
      if (!seals.has(text)) seals.set(text, `\0${name} ${at} ${checkOf(value)}\0`);
  }
  if (seals.size === 0) return record;
  const pattern = new RegExp([...seals.keys()].map(RegExp.escape).join("|"), "g");
  return withTexts(record, (text) => text.replace(pattern, (found) => seals.get(found) as string));
}

/** `lacking` names a variable whose value is gone or has changed. The record then has `${name}` in its place. */
export function opened<T>(stored: T): { record: T; lacking: string | undefined } {
  let lacking: string | undefined;
  const record = withTexts(stored, (text) =>
    text.replace(SEAL, (_, name: string, at: string, check: string) => {
      const value = secretValues().get(name);
      if (value !== undefined && checkOf(value) === check) return spellingsOf(value)[Number(at)] as string;
      lacking = name;
      return `\${${name}}`;
    }),
  );
  return { record, lacking };
}

export function openedOrRefused<T>(stored: T): T {
  const { record, lacking } = opened(stored);
  if (lacking) throw lackOfValue(lacking);
  return record;
}

export function lackOfValue(name: string): MigrateError {
  return new MigrateError(
    "missing_settings",
    `The record of the unfinished migration depends on the value of \${${name}}, which is not stored. Set MIGRATE_VAR_${name} to the value that the migration ran with.`,
  );
}

/** Our own words and hashes hold a value only by chance, and must be readable without it. */
const OWN_FIELDS = /^(phase|hash|digest|opaque)$/;

function withTexts<T>(record: T, change: (text: string) => string): T {
  if (record === undefined) return record;
  return JSON.parse(JSON.stringify(record), (key, each) =>
    typeof each === "string" && !OWN_FIELDS.test(key) ? change(each) : each,
  );
}
