/** The results of a command on many databases, as text and as one JSON document. */

import type { DryRunMigration } from "../deploy/dry-run.ts";
import type { Turn } from "../deploy/many/checked-up.ts";
import type { Report } from "../deploy/many/outcomes.ts";
import { appliedBefore } from "../deploy/many/up-each.ts";
import type { StatusReport } from "../deploy/status.ts";
import type { Folder } from "../migrations/folder.ts";
import { hideValuesIn } from "../sql/secrets/values.ts";
import type { CommandResult } from "./result.ts";
import { upDryRunResult, upResult } from "./runs.ts";
import { briefStatus, reminders, statusResult, zoneLines } from "./status.ts";
import { type Line, oneLine } from "./terminal.ts";

export function upEachResult(report: Report<Turn>, folder: Folder): CommandResult {
  const applied = report.outcomes.flatMap((each) =>
    (each.outcome === "done" ? each.value.applied : each.outcome === "failed" ? appliedBefore(each.error) : []).map(
      (completed) => ({ database: each.name, ...completed }),
    ),
  );
  const migrated = new Set(applied.map(({ database }) => database)).size;
  const total = report.outcomes.length;
  return {
    json: () => ({ applied, databases: documents(report, (turn) => turn, { applied: [] }) }),
    *text() {
      if (report.failure) return;
      if (migrated > 0) yield ["green", "Done.", ` ${migrated} of ${total} database(s) had migrations to apply.`];
      else yield* [`Checked ${total} database(s).`, ...upResult({ applied: [] }, folder).text()];
    },
    failure: report.failure,
  };
}

export function dryRunEachResult(report: Report<{ planned: DryRunMigration[]; isMissing: boolean }>): CommandResult {
  return {
    ...eachResult(report, upDryRunResult, (name) => `-- Database ${name}`),
    json: () => ({ applied: [], dryRun: true, databases: documents(report, (each) => upDryRunResult(each).json()) }),
  };
}

export function statusEachResult(report: Report<StatusReport>, check: boolean): CommandResult {
  const read = report.outcomes.filter((each) => each.outcome === "done");
  const behind = read.filter(({ value }) => statusResult(value, true).hasFindings).map(({ name }) => name);
  return {
    json: () => ({ databases: documents(report, (status) => status), behind }),
    text: () => [
      ...read.flatMap(({ name, value }) => briefStatus(name, value)),
      "",
      ...zoneLines(read.map(({ value }) => value)),
      ...read.flatMap(({ name, value }) => reminders(value, name)),
      `${read.length} database(s), ${behind.length} behind`,
    ],
    hasFindings: check && behind.length > 0,
    failure: report.failure,
  };
}

/** Each database's own result, under its name. */
export function eachResult<T>(
  report: Report<T>,
  resultOf: (value: T) => CommandResult,
  heading = (name: string) => `${name}:`,
): CommandResult {
  const results = report.outcomes.flatMap((each) =>
    each.outcome === "done" ? { name: each.name, result: resultOf(each.value) } : [],
  );
  return {
    json: () => ({ databases: documents(report, (value) => resultOf(value).json()) }),
    *text(): Generator<Line> {
      for (const [at, { name, result }] of results.entries()) {
        if (at > 0) yield "";
        yield ["cyan", oneLine(heading(name))];
        yield* result.text();
      }
    },
    hasFindings: results.some(({ result }) => result.hasFindings),
    failure: report.failure,
  };
}

function documents<T>({ outcomes }: Report<T>, documentOf: (value: T) => object, empty = {}): object[] {
  return outcomes.map((each) => {
    const { name, outcome } = each;
    if (each.outcome === "done") return { name, outcome, ...documentOf(each.value) };
    if (each.outcome === "not_reached") return { name, outcome, ...empty };
    const { code, message, details, result } = each.error;
    return { name, outcome, ...empty, ...result, error: hideValuesIn({ code, message, ...details }) };
  });
}
