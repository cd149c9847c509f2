/** What `create --from` says of the migration that it has written. */
import { shellWord } from "../config/suggest.ts";
import type { CommandResult } from "./result.ts";

interface WrittenSummary {
  path: string | null;
  changes: { object: { type: string; name: string }; loses?: string[]; notes?: string[]; isOnline: boolean }[];
  hasDown: boolean;
  likelyRenames: string[];
  untried: string[];
}

/** `given` is the `--rename` of this run, which the hint repeats. */
export function writtenResult(written: WrittenSummary, from: string, given: string | undefined): CommandResult {
  const { path, changes, hasDown, likelyRenames, untried } = written;
  const renameHint = likelyRenames.length > 0 ? [given ?? [], likelyRenames].flat().join(",") : null;
  const statements = changes.map(({ object, loses = [], notes = [], isOnline }) => ({
    type: object.type.toLowerCase(),
    name: object.name,
    online: isOnline,
    loses,
    notes,
  }));
  return {
    json: () => ({ created: path, statements, down: hasDown, renameHint, untried }),
    *text() {
      if (path === null) return yield `Nothing differs: the migrations already make ${from}. No file was written.`;
      yield `Created: ${path}`;
      for (const { name, online, loses, notes } of statements) {
        if (online) yield `  ${name}: runs online, since it would block writes.`;
        if (loses.length > 0) yield `  ${name}: loses data: ${loses.join("; ")}.`;
        for (const note of notes) yield `  ${name}: ${note}`;
      }
      for (const what of untried) yield `  It was not tried with ${what}, which cannot be built in a scratch database.`;
      if (renameHint)
        yield `A drop and an add look like a rename. If so, delete the file and keep the rows with: --rename ${shellWord(renameHint)}`;
    },
  };
}
