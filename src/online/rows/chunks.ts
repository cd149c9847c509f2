/** Cuts a table into chunks of its key that each take about the same time. */

import type { KeyWalk } from "../../executor/batch/key-walk.ts";
import type { Workbench } from "../copy/copy-session.ts";
import type { Key } from "./change-log.ts";

const CHUNK_MS = 250;
const SIZES = { first: 200, least: 50, most: 200_000 };

export interface Chunk {
  after: Key | undefined;
  /** Undefined for the last chunk, which has no upper end. */
  through: Key | undefined;
  size: number;
}

/** `between` runs before each chunk, and its time does not count. */
export async function* chunksOf(
  bench: Workbench,
  walk: KeyWalk,
  start: Key | undefined,
  between: () => Promise<void>,
): AsyncGenerator<Chunk> {
  let [after, size] = [start, SIZES.first];
  do {
    await between();
    bench.stopIfAsked();
    const startedAt = performance.now();
    const [last] = await bench.connection.query(walk.nextSql(after, size));
    const through = last && walk.position(last);
    yield { after, through, size };
    const factor = Math.min(4, CHUNK_MS / (performance.now() - startedAt));
    size = Math.round(Math.min(SIZES.most, Math.max(SIZES.least, size * factor)));
    after = through;
  } while (after);
}
