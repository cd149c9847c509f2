/**
 * Each row is made from a number, and each writer has a range of those. Nobody writes the rows at its ends, the fences.
 * Gap locks stop there, in every index, so writers never wait for each other.
 */
export const RANGE = 1000;
export const PARENTS = 8;

export const startOf = (writer) => (writer + 1) * RANGE;
/** This fence stands among the NULLs of an index, which are in the order of the table's key. */
export const isNullFence = (i) => i % RANGE === RANGE - 2;
export const isFence = (i) => i % RANGE === 0 || i % RANGE >= RANGE - 2;
export const parentOf = (i) => (isFence(i) ? i : i - (i % RANGE) + 1 + (i % PARENTS));

/** The fences of each writer, and the `count` numbers that follow the lower one. */
export function numbers(writers, count) {
  return writers.flatMap((_, writer) =>
    [...Array(count + 1).keys(), RANGE - 2, RANGE - 1].map((i) => startOf(writer) + i),
  );
}
