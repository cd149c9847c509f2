/** Cuts a table into chunks by its row key, and sizes each so that it takes about the same time. */

import type { KeyWalk } from "../../executor/batch/key-walk.ts";
import type { CopySession } from "../copy/copy-session.ts";
import type { RowKey } from "./change-log.ts";

const CHUNK_MS = 250;
const SIZES = { first: 200, least: 50, most: 200_000 };

export interface Chunk {
  after: RowKey | undefined;
  /** Undefined for the last chunk, which has no upper end. */
  through: RowKey | undefined;
  size: number;
}

/** `between` runs before each chunk, and its time does not count. */
export async function* chunksOf(
  session: CopySession,
  walk: KeyWalk,
  start: RowKey | undefined,
  between: () => Promise<void>,
): AsyncGenerator<Chunk> {
  let [after, size] = [start, SIZES.first];
  do {
    await between();
    session.stopIfAsked();
    const startedAt = performance.now();
    const [last] = await session.connection.query(walk.nextSql(after, size));
    const through = last && walk.position(last);
    yield { after, through, size };
    const factor = Math.min(4, CHUNK_MS / (performance.now() - startedAt));
    size = Math.round(Math.min(SIZES.most, Math.max(SIZES.least, size * factor)));
    after = through;
  } while (after);
}
