/**
 * The warnings of `up` about applied files that are missing or edited. Neither stops it. An `up` with nothing to do
 * must stay quick, so this looks only at the edits that are mistaken for pending work; `validate` reads every file.
 */
import { statSync } from "node:fs";
import { shellWord } from "../config/suggest.ts";
import { codeOf } from "../errors.ts";
import type { Migration } from "../migrations/migration.ts";
import { type RecentEvent, readRecentEvents } from "../records/events.ts";
import { type Entry, hasChecksum } from "../records/overview.ts";
import { recordedEmptyAdvice, wasRecordedEmpty } from "../records/recorded-empty.ts";
import type { Database } from "../server/database.ts";
import { isComparable } from "../sql/checksum.ts";

const MISSING_NAMED = 5;
const EVENTS_READ = 20;
/** A fresh checkout makes every file look touched, and a dump must not be read again at each deploy. */
const LARGEST_FILE_READ = 64 * 1024;
/** Times are recorded in whole seconds, and some file systems round theirs. */
const CLOCK_SLACK_MS = 3000;

export async function appliedFileWarnings(database: Database, entries: Entry[]): Promise<string[]> {
  return [...missingWarning(database, entries), ...(await editWarnings(database, entries))];
}

function missingWarning({ settings }: Database, entries: Entry[]): string[] {
  const missing = entries.filter(({ status }) => status === "missing").map(({ name }) => name);
  if (missing.length === 0) return [];
  const more = missing.length > MISSING_NAMED ? ` and ${missing.length - MISSING_NAMED} earlier ones` : "";
  const names = missing.slice(-MISSING_NAMED).join(", ") + more;
  const state = missing.length === 1 ? "is applied, but its file is" : "are applied, but their files are";
  return [`${names} ${state} missing from ${settings.dir}. See: migrate validate${settings.repeatedFlags}`];
}

/** For the newest applied file, and for recent ones that were recorded while empty. */
async function editWarnings(database: Database, entries: Entry[]): Promise<string[]> {
  const applied = entries.filter(({ status, migration }) => status === "applied" && !migration?.repeatable);
  if (applied.length === 0) return [];
  const newest = applied.reduce((a, b) => ((a.row?.id ?? 0) > (b.row?.id ?? 0) ? a : b));
  const recent = Map.groupBy(await readRecentEvents(database, EVENTS_READ), ({ historyId }) => historyId);
  const flags = database.settings.repeatedFlags;
  return [...recent].flatMap(([historyId, events]) => {
    const wasEmpty = wasRecordedEmpty(events);
    if (!wasEmpty && historyId !== newest.row?.id) return [];
    const { name, migration } = applied.findLast(({ row }) => row?.id === historyId) ?? {};
    const record = events.findLast((event) => event.name === name && event.checksum !== null);
    if (!record || !migration || !isEdited(database, migration, record, wasEmpty)) return [];
    const word = shellWord(record.name);
    const advice = wasEmpty
      ? recordedEmptyAdvice(word, flags)
      : `\`up\` does not run it again. Put the change in a new migration, or accept the edit with: migrate resolve ${word} --applied${flags}`;
    return `${migration.path} was edited after it was applied. ${advice}`;
  });
}

function isEdited(database: Database, migration: Migration, { checksum, ageMs }: RecentEvent, wasEmpty: boolean) {
  try {
    const file = statSync(migration.path);
    // Ages are compared, not times, because the server's clock may differ from ours.
    const isUntouched = Date.now() - file.ctimeMs > ageMs + CLOCK_SLACK_MS;
    if (isUntouched || !file.isFile() || !isComparable(checksum)) return false;
    return file.size > LARGEST_FILE_READ ? wasEmpty : !hasChecksum(database, migration, checksum);
  } catch (error) {
    // It could be parsed when it was applied.
    return codeOf(error) === "invalid_file";
  }
}
