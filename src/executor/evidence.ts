/**
 * Evidence of whether DDL has run, for when its checkpoint is missing or it ended in an error. A missing checkpoint alone
 * shows nothing: the statement may have run, and the write after it failed.
 */

import { kindOf, type Runnable } from "../migrations/reading/script.ts";
import type { Intent, Sighting, Witness } from "../records/journal-entry.ts";
import { definitionHash, qualified } from "../server/catalog.ts";
import type { Connection } from "../server/connection.ts";
import { formatDigest } from "../sql/checksum.ts";
import { type Classified, headOf, is, isMaintenance, replacesObject } from "../sql/classify.ts";
import { quoteName } from "../sql/quote.ts";
import { nodeOf } from "../sql/syntax/node.ts";
import { endsInPlainBlock, restartsSequence } from "../sql/syntax/questions.ts";
import { alterOf, changedColumns, clausesOfType, renamedTables } from "../sql/syntax/tables/questions.ts";

type DdlEvidence = Pick<Intent, "witness" | "creates" | "isIdempotent">;

const SHOWABLE = /^(TABLE|SEQUENCE|VIEW|TRIGGER|PROCEDURE|FUNCTION|EVENT|DATABASE)$/;

/** How the objects that this DDL changes look now. A plain CREATE needs none: what it makes is absent. */
export async function observeDefinitions(
  control: Connection,
  statement: Runnable,
  current: string,
): Promise<Witness | undefined> {
  const kind = kindOf(statement);
  const endsPacket = mustEndPacket(statement);
  if (kind.temporary || (isPlainCreate(kind) && !endsPacket)) return undefined;
  const sightings: Sighting[] = [];
  for (const object of objectsOf(kind, current)) {
    const hash = await definitionHash(control, object);
    if (!hash) return undefined;
    sightings.push({ object, hash });
  }
  const [first, ...others] = sightings;
  return (
    first && {
      ...first,
      ...(others.length > 0 && { others }),
      ...(endsPacket && { digest: formatDigest(statement.digest) }),
    }
  );
}

/** Undefined if one of the objects is locked just now. */
export async function hasChanged(control: Connection, witness: Witness): Promise<boolean | undefined> {
  for (const { object, hash } of [witness, ...(witness.others ?? [])]) {
    const now = await definitionHash(control, object);
    if (now !== hash) return now === undefined ? undefined : true;
  }
  return false;
}

/** What the journal keeps, so that a later run can tell that the statement may run again. Empty if nothing could. */
export function evidenceOf(kind: Classified, current: string, witness?: Witness): DdlEvidence {
  if (witness && !mayLeaveSameDefinitions(kind)) return { witness };
  if (isIdempotent(kind)) return { isIdempotent: true };
  const [creates] = isPlainCreate(kind) ? objectsOf(kind, current) : [];
  return creates ? { creates } : {};
}

/** Whether running it again, after all or part of it has run, ends as one run would have. */
export function isIdempotent(kind: Classified): boolean {
  const head = headOf(kind);
  if (kind.temporary || isMaintenance(kind) || replacesObject(kind)) return true;
  if ((head === "CREATE" || head === "DROP") && kind.isConditional) return true;
  // A second run of these sets the same again, or fails.
  return /^(FLUSH|GRANT|REVOKE|SET)$/.test(head) || (/^(USER|ROLE)$/.test(kind.object ?? "") && head !== "RENAME");
}

/**
 * Unless a stored program's body is a plain BEGIN … END, MySQL stores the semicolon after it as part of the body,
 * and mysqldump then writes a dump that does not load.
 */
export function mustEndPacket({ kind, mode }: Runnable): boolean {
  if (!mode.server?.storesTrailingSemicolon || !/^(TRIGGER|PROCEDURE|FUNCTION|EVENT)$/.test(kind.object ?? ""))
    return false;
  return nodeOf(kind).type === "create-program" && !endsInPlainBlock(kind);
}

function isPlainCreate(kind: Classified): boolean {
  return headOf(kind) === "CREATE" && kind.object !== "INDEX" && !replacesObject(kind);
}

function objectsOf(kind: Classified, current: string): string[] {
  const type = kind.object === "INDEX" ? "TABLE" : (kind.object ?? "");
  if (!SHOWABLE.test(type)) return [];
  const names = [...kind.targets, ...renamedTables(kind).map(({ to }) => to)];
  const spelled = names.map((name) => (type === "DATABASE" ? quoteName(name.name) : qualified(name, current)));
  return [...new Set(spelled)].map((name) => `${type} ${name}`);
}

/** Whether it can move or lose rows and leave every definition as it was. */
function mayLeaveSameDefinitions(kind: Classified): boolean {
  if (headOf(kind) === "TRUNCATE" || (replacesObject(kind) && /^(TABLE|SEQUENCE|DATABASE)$/.test(kind.object ?? "")))
    return true;
  if (restartsSequence(kind)) return true;
  if (is(kind, "RENAME", "TABLE")) {
    // Every name that it frees is taken again, as in a swap.
    const pairs = renamedTables(kind).map(({ from, to }) => [from.name, to.name]);
    return pairs.every(([from], at) => pairs.some(([, to], other) => other !== at && to === from));
  }
  const alter = alterOf(kind);
  if (clausesOfType(alter, "partition").some(({ action }) => action === "EXCHANGE" || action === "TRUNCATE"))
    return true;
  const renamed = changedColumns(alter).filter(({ from, name }) => from !== name);
  const gone = [...clausesOfType(alter, "drop-column").map(({ name }) => name), ...renamed.map(({ from }) => from)];
  const added = clausesOfType(alter, "add-column").map(({ column }) => column);
  const come = [...added, ...renamed].map(({ name }) => name.toLowerCase());
  return gone.length > 0 && gone.every((name) => come.includes(name.toLowerCase()));
}
