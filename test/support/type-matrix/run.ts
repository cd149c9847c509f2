// Takes pairs through both halves of the matrix, and counts how their values end.
import { tryExpressions } from "./expressions.ts";
import { packsOf, tryFailure, tryPack } from "./migrations.ts";

/** MariaDB itself refuses some pairs, when the statement is run on the empty shadow. */
const REFUSAL = /a copy might not convert v from|Cannot cast/;

/** `samples` is how many rejected values, and how many refused pairs, get a run of the binary to themselves. */
export async function runMatrix(stage, pairs, { random, samples, binary }) {
  const command = binary && [binary];
  for (const pair of pairs) pair.faults = [];
  const [allowed, refused] = [pairs.filter((pair) => pair.conversion), pairs.filter((pair) => !pair.conversion)];
  for (const alike of Map.groupBy(allowed, ({ from, mode }) => from.sql + mode.sqlMode).values())
    await tryExpressions(stage, alike);
  const sound = allowed.filter(({ faults }) => faults.length === 0);
  for (const pack of packsOf(sound.filter(({ writable }) => writable.length > 0))) await tryPack(stage, pack, command);
  const sample = (items) =>
    items.length > 0 ? new Set(random.several(samples, samples, () => random.pick(items))) : [];
  for (const pair of sample(sound.filter(({ rejected }) => rejected.length > 0)))
    await tryFailure(stage, pair, random.pick(pair.rejected), /\(error \d+\)/, command);
  for (const pair of sample(refused)) await tryFailure(stage, pair, 1, REFUSAL, command);

  const wrong = pairs.filter(({ faults }) => faults.length > 0);
  const count = (list, part) => list.reduce((sum, pair) => sum + (pair.faults.length > 0 ? 0 : pair[part].length), 0);
  return {
    wrong: wrong.map(({ name, faults }) => [name, ...new Set(faults)].join("\n    ")),
    tally: {
      "pairs that run": allowed.filter(({ faults }) => faults.length === 0).length,
      "  their values that end the same": count(allowed, "accepted"),
      "  their values on which both fail": count(allowed, "rejected"),
      "pairs that are refused": refused.filter(({ faults }) => faults.length === 0).length,
      "pairs that are wrong": wrong.length,
    },
  };
}
