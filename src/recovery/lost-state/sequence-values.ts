// MariaDB remembers each sequence's last value in the connection, and has no way to set it.
// After a resume, LASTVAL() is right only for a sequence that has certainly been drawn from again.

import type { CodeReached, Passage } from "../../analysis/walk/code-reached.ts";
import { type Classified, is } from "../../sql/classify.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { sequenceUsesIn } from "../../sql/syntax/session/state-functions.ts";
import type { ObjectName } from "../../sql/text.ts";

export class SequenceValues {
  private readonly drawn = new Set<string>();

  /** Follows a statement after the stop. Returns a sequence whose lost value it may read. */
  firstLostIn(kind: Classified, { own, indirect }: CodeReached): string | undefined {
    const [target] = kind.targets;
    if (is(kind, "CREATE", "SEQUENCE") && target && !kind.isConditional) this.drawn.add(keyOf(target, own.database));
    const earlier = new Set(this.drawn);
    // A statement's own expressions come before its defaults and triggers, but not before its functions and views.
    const lost = lostIn(own, this.drawn);
    if (lost) return lost;
    for (const passage of indirect) if (isDefaultTaken(kind, passage)) lostIn(passage, this.drawn);
    for (const passage of indirect) {
      const isLate = passage.program?.type === "TRIGGER" || passage.program?.type === "DEFAULT";
      const name = lostIn(passage, new Set(isLate ? this.drawn : earlier));
      if (name) return name;
    }
    return undefined;
  }
}

/** Adds the certain draws to `drawn`. */
function lostIn(passage: Passage, drawn: Set<string>): string | undefined {
  for (const { sequence, draws, isCertain } of sequenceUsesIn(passage, passage.program !== undefined)) {
    const key = keyOf(sequence, passage.database);
    if (!draws && !drawn.has(key)) return sequence.name;
    if (draws && isCertain) drawn.add(key);
  }
  return undefined;
}

/** Whether the statement inserts rows into the default's table, and lists its columns without that one. */
function isDefaultTaken(kind: Classified, { program }: Passage): boolean {
  if (!kind.insertsValues || program?.column === undefined) return false;
  const node = nodeOf(kind);
  if (node.type !== "insert" || node.table?.name.toLowerCase() !== program.name) return false;
  return node.values?.columns?.includes(program.column) === false;
}

function keyOf({ database, name }: ObjectName, current: string): string {
  return JSON.stringify([database ?? current, name]);
}
