/** The results of `up`, `down`, their dry runs and `baseline`, as text and as JSON. */

import type { Completed } from "../deploy/applier.ts";
import type { DryRunMigration } from "../deploy/dry-run.ts";
import type { Turn } from "../deploy/many/checked-up.ts";
import type { Folder } from "../migrations/folder.ts";
import { StreamedList } from "./json.ts";
import { describeAlgorithm, describeCaveats } from "./online.ts";
import { type CommandResult, plainResult } from "./result.ts";
import { oneLine } from "./terminal.ts";

export function upResult(turn: Turn, folder: Folder): CommandResult {
  return plainResult(turn, turn.applied.length > 0 ? ["green", "Done."] : nothingToRun(folder));
}

export function downResult(reverted: Completed[]): CommandResult {
  return plainResult({ reverted }, reverted.length > 0 ? ["green", "Done."] : "Nothing to roll back.");
}

/** In the text form, all that is not a statement is an SQL comment. */
export function dryRunResult(planned: DryRunMigration[], field: "applied" | "reverted"): CommandResult {
  return {
    json: () => ({
      [field]: [],
      dryRun: true,
      planned: planned.map((each) => ({ ...each, statements: new StreamedList(each.statements) })),
    }),
    *text() {
      for (const { name, isCode, statements } of planned) {
        yield ["cyan", oneLine(`-- ${name}${isCode ? " is code, which a dry run does not execute" : ""}`)];
        for (const { sql, batched, notUtf8, online } of statements) {
          if (online) yield oneLine(`-- ${describeAlgorithm(online)}`);
          for (const note of describeCaveats(online)) yield oneLine(`-- ${note}`);
          if (notUtf8) yield "-- has bytes that are not UTF-8, which cannot be shown as they are:";
          yield { unbroken: `${batched ? "-- in batches:\n" : ""}${sql};` };
        }
        yield "";
      }
      yield planned.length > 0
        ? `-- Dry run: ${planned.length} migration(s) would run. Nothing was changed.`
        : "-- Dry run: nothing to run.";
    },
  };
}

export function upDryRunResult({
  planned,
  isMissing,
}: {
  planned: DryRunMigration[];
  isMissing: boolean;
}): CommandResult {
  const result = dryRunResult(planned, "applied");
  if (!isMissing) return result;
  return {
    json: () => ({ ...result.json(), wouldCreate: true }),
    *text() {
      yield "-- The database does not exist, and would be created.";
      yield* result.text();
    },
  };
}

export function baselineResult(names: string[], dryRun: boolean): CommandResult {
  const summary = dryRun
    ? `Dry run: ${names.length} migration(s) would be recorded as applied. Nothing was changed.`
    : `Recorded ${names.length} migration(s) as applied, without running them.`;
  return plainResult(
    { recorded: names.map((name) => ({ name })), dryRun },
    ...names.map((name) => oneLine(`  ${name}`)),
    summary,
  );
}

function nothingToRun({ exists, migrations }: Folder): string {
  if (!exists) return "No migrations directory found. Nothing to run.";
  return migrations.length === 0
    ? "No migration files found. Nothing to run."
    : "Nothing to run. All migrations are up to date.";
}
