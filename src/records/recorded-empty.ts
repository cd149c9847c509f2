/** Tells whether a migration was recorded before anything was written into it. Such a one may become pending again. */
import { formatDigest } from "../sql/checksum.ts";
import type { Event } from "./events.ts";

/** Of an SQL file without statements, and of the code that `create --ts` and `create --js` write. */
const EMPTY_CHECKSUMS = [formatDigest(0n), "v1:e5b5e874c9bc2109", "v1:cf52a256a8220a02"];

/** `events` are those of its history row. A file that was emptied after it ran, and accepted so, does not count. */
export function wasRecordedEmpty(events: Pick<Event, "action" | "checksum">[]): boolean {
  return (
    events.length > 0 &&
    events.every(({ action, checksum }) => /^(up|baseline)$/.test(action) && EMPTY_CHECKSUMS.includes(checksum ?? ""))
  );
}

export function recordedEmptyAdvice(name: string, flags: string): string {
  return `It was empty when it was recorded, so nothing in it has run. To have \`up\` run it: migrate resolve ${name} --pending${flags}`;
}
