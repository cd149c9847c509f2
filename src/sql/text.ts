/** SQL as text, the names in it, and edits to it. */
import type { Mode } from "./mode.ts";

/** SQL text, with the mode that it is read in. */
export interface Sql {
  bytes: Buffer;
  mode: Mode;
}

export interface ObjectName {
  database: string | undefined;
  name: string;
}

export function sqlOf(text: string, mode: Mode): Sql {
  return { bytes: Buffer.from(text), mode };
}

export interface Edit {
  start: number;
  end: number;
  text: string;
}

/** Replaces byte ranges, which must not overlap, and leaves every other byte as it is. */
export function applyEdits(bytes: Buffer, edits: Edit[]): Buffer {
  if (edits.length === 0) return bytes;
  const parts: Buffer[] = [];
  let at = 0;
  for (const edit of edits.toSorted((a, b) => a.start - b.start)) {
    parts.push(bytes.subarray(at, edit.start), Buffer.from(edit.text));
    at = edit.end;
  }
  return Buffer.concat([...parts, bytes.subarray(at)]);
}
