// The short form of `scripts/online-changes`.
import { expect, test } from "bun:test";
import { describe, runSeeds } from "../support/online-changes/run.ts";

test("generated tables end like their twins, under any writers and disturbances", async () => {
  // Few of these have long transactions, beside which each lock takes seconds to get.
  const results = await runSeeds({ seed: 67, seeds: 9, jobs: 3 });
  expect(results.filter(({ faults }) => faults.length > 0).map(describe)).toEqual([]);
  expect(results.map(({ verdict }) => verdict)).toContain("exact");
});
