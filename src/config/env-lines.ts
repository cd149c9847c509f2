/**
 * Finds the lines of an env file that name a setting and have no effect. dotenv skips without a word what it does not
 * understand, and a skipped line could be the one that turns a safeguard on.
 */
import { parse } from "dotenv";
import { MigrateError } from "../errors.ts";
import type { EnvFile } from "./env-file.ts";
import { DB_SETTINGS, isSetting } from "./setting-names.ts";

/** A MIGRATE_ name counts even at the end of a word: `echo >>` puts it there if the file's last line has no end. */
const NAME = new RegExp(`(?<![_.])MIGRATE_\\w+|\\b(?:${DB_SETTINGS.join("|")}|DATABASE_URL)\\b`, "gi");
const TAG = /__at(\d+)__/g;
/** Also those of INI files, JavaScript and cmd.exe, which dotenv skips as their author meant. */
const COMMENT = /^\s*(;|\/\/|rem\s)|#/i;
const INSIDE_QUOTED_VALUE = /^[^=:]*[=:]\s*(['"`])(?:\\.|(?!\1)[^\\])*$/;

/** Throws at a line that is not read, and returns a warning for each that a later line overrides. */
export function checkLines(file: EnvFile, matters: (name: string) => boolean): string[] {
  // To learn what dotenv makes of each mention of a name, it reads a copy in which each is tagged with its position.
  const tagged = parse(file.text.replace(NAME, (name, at) => `${name}__at${at}__`));
  const keys = new Map<number, { key: string; value: string }>();
  const holders = new Map<number, string>();
  for (const [taggedKey, value] of Object.entries(tagged)) {
    const key = taggedKey.replace(TAG, "");
    for (const [, at] of taggedKey.matchAll(TAG)) keys.set(Number(at), { key, value: value.replace(TAG, "") });
    for (const [, at] of value.matchAll(TAG)) holders.set(Number(at), key);
  }
  const warnings: string[] = [];
  for (const { 0: name, index } of file.text.matchAll(NAME)) {
    const read = keys.get(index);
    if (!matters(name.toUpperCase()) || (read && (!isSetting(read.key) || read.value === file.values[read.key])))
      continue;
    const linesBefore = file.text.slice(0, index).split(/\r\n?|\n/);
    const place = `${file.path}:${linesBefore.length}`;
    const before = linesBefore.at(-1) as string;
    const after = /^.*/.exec(file.text.slice(index + name.length))?.[0] ?? "";
    if (read) warnings.push(`${place}: ${read.key} is set again further down, and the last value is used.`);
    else {
      const problem = whyNotRead(name, before, after, holders.get(index), name in file.values);
      if (problem) throw new MigrateError("invalid_value", `${place} names ${name}${problem}`);
    }
  }
  return warnings;
}

/** `before` and `after` are the rest of its line, and `holder` is the name in whose value it lies. */
function whyNotRead(name: string, before: string, after: string, holder: string | undefined, isSet: boolean) {
  const isReference = /\$\{?$/.test(before) && !/^:?=/.test(after);
  if (isReference || COMMENT.test(before) || INSIDE_QUOTED_VALUE.test(before)) return undefined;
  // A value that a later line replaces is not among the results.
  const owner = holder ?? Object.keys(parse(`${before}x`))[0];
  if (owner !== undefined) {
    const isAssignment = isSetting(name) && /^\s*(=|:\s)/.test(after) && !/[?&]$/.test(before);
    if (!isAssignment || owner === "MIGRATE_BEFORE" || owner === "MIGRATE_AFTER") return undefined;
    return ", but as a part of another value. Give it a line of its own, and check the quotes before it. If it does belong to that value, put the value in quotes, on one line.";
  }
  if (/^\s*(export\s+(\w+\s+)*)?$/.test(before) && /^(\s+\w+)*\s*(#.*)?$/.test(after)) {
    // To a shell and to Docker, a bare name passes a value on, which is also what happens here.
    const isBare = /export/.test(before) || /^\s*(#.*)?$/.test(after);
    if (isBare && (isSet || !/^MIGRATE_/.test(name))) return undefined;
    return ` without a value. Write it as ${name}=value.`;
  }
  const hint = /\p{Cf}/u.test(before + after) ? " The line has an invisible character." : "";
  return ` in a form that is not read.${hint} Write it as ${name.toUpperCase()}=value with nothing before it, or start the line with #.`;
}
