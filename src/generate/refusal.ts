/** The error for a migration that is not written, with a list of the reasons. */

import { MigrateError } from "../errors.ts";
import type { ObjectDifference } from "../schema/compare.ts";

export function refusal(code: string, headline: string, problems: string[], remedy: string): MigrateError {
  const list = problems.map((problem) => `\n  ${problem.replaceAll("\n", "\n  ")}`).join("");
  return new MigrateError(code, `${headline}, so nothing was written:${list}\n${remedy}.`, { problems });
}

export function describeDifference({ type, name, change, diff }: ObjectDifference): string {
  const outcome = { missing: "would be missing", extra: "would be left over", changed: "would still differ" }[change];
  const lines = change === "changed" ? diff.split("\n").filter((line) => /^[-+]/.test(line)) : [];
  return [`the ${type} ${name} ${outcome}`, ...lines].join("\n  ");
}
