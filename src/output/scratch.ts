/** The results of `rehearse` and `drift`, as text and as JSON. */

import type { Drift } from "../drift/drift.ts";
import { type CheckFinding, type Counts, checkFindings, countsOf, describeBreak } from "../rehearse/check.ts";
import type { Rehearsal, RehearsedStatement } from "../rehearse/report.ts";
import { formatBytes } from "../rehearse/sizes.ts";
import type { ObjectDifference } from "../schema/compare.ts";
import type { Warner } from "../schema/live.ts";
import type { Skipped } from "../scratch/sandbox.ts";
import { hideValuesIn } from "../sql/secrets/values.ts";
import { describeAlgorithm, describeCaveats } from "./online.ts";
import { formatDuration } from "./progress.ts";
import { type CommandResult, indented } from "./result.ts";
import type { Line } from "./terminal.ts";

const METHODS = { instant: "instant", inplace: "in place", copy: "copy" };
const DOWN_NOTES = {
  restores: ", and its down restores the schema",
  differs: ", but its down does not restore the schema",
  none: "; it has no down part",
};

/** With `checks`, what may block writes or breaks a stored object is a finding. */
export function rehearsalResult(rehearsal: Rehearsal, checks: boolean): CommandResult {
  const report = hideValuesIn(rehearsal);
  const { failure, migrations, notRehearsed, downDifferences, broken = [] } = report;
  const message = failure && `${failure.file}:${failure.line}: ${failure.message}`;
  const counts = countsOf(report);
  const findings = checks ? checkFindings(report) : [];
  return {
    json: () => ({
      ...report,
      counts,
      ...(checks && { findings }),
      ...(failure && { error: { code: "rehearsal_failed", message, file: failure.file, line: failure.line } }),
    }),
    *text(): Generator<Line> {
      for (const { name, durationMs, down } of migrations) {
        yield `${name}: ran in ${formatDuration(durationMs)}${down ? DOWN_NOTES[down] : ""}`;
        yield* report.statements.filter(({ migration }) => migration === name).flatMap(statementLines);
        yield* downDifferences
          .filter(({ migration }) => migration === name)
          .flatMap((difference) => differenceLines(difference, "after the down"));
      }
      yield* skippedLines(notRehearsed, "Not rehearsed");
      yield* checks
        ? findingLines(findings, findings.length > broken.length)
        : report.unchecked.map(
            ({ file, line, statement }): Line => ["yellow", "May block writes:", ` ${file}:${line}: ${statement}`],
          );
      for (const each of checks ? [] : broken)
        yield ["yellow", `${each.file}:${each.line}:`, ` ${describeBreak(each)}`];
      if (broken.length > 0) yield "Redefine or drop each broken object in a pending migration.";
      if (failure) {
        yield ["red", `${failure.migration} would fail${failure.phase === "up" ? "" : ` (${failure.phase})`}:`];
        yield* indented(`${message}\n${failure.statement}`.trimEnd(), "  ");
        if (notRehearsed.length > 0) yield "  What was not rehearsed may be the cause.";
        if (counts.statements + counts.unknown > 0) yield `Before that: ${describeCounts(counts)}`;
      } else if (migrations.length === 0) yield "Nothing to rehearse. All migrations are up to date.";
      else
        yield `Rehearsed ${migrations.length} migration(s) on a copy${notRehearsed.length > 0 ? `, except for the ${notRehearsed.length} item(s) above` : ""}. ${describeCounts(counts)}`;
    },
    hasFindings: failure !== undefined || downDifferences.length > 0 || findings.length > 0,
  };
}

export function driftResult(drift: Drift): CommandResult {
  const report = hideValuesIn(drift);
  const { differences, notReplayed, unseen } = report;
  return {
    json: () => report,
    text: () => [
      ...differences.flatMap((difference) => differenceLines(difference, "in the live database")),
      ...skippedLines(notReplayed, "Not replayed"),
      differences.length > 0
        ? `${differences.length} object(s) differ (- expected, + live).`
        : unseen
          ? `The comparison is incomplete: this account cannot see all ${unseen.join(", ")}. What it sees is as expected.`
          : notReplayed.length > 0
            ? `No drift found, but the ${notReplayed.length} item(s) above could not be checked in full.`
            : "No drift: the live schema is as expected.",
    ],
    hasFindings: differences.length > 0,
  };
}

/** For `drift --sql`, whose stdout may be fed to the client. All else is said on stderr. */
export function repairResult(drift: Drift, operator: Warner): CommandResult {
  const { sql = "", inexpressible = [], notReplayed } = drift;
  for (const { file, line, statement, reason } of notReplayed)
    operator.warn(`Not replayed: ${file}:${line}: ${statement}: ${reason}`);
  if (sql && notReplayed.length > 0)
    operator.warn("The SQL may undo what was not replayed. Read it before you run it.");
  for (const each of inexpressible) operator.warn(`Not in the SQL: ${each}`);
  return {
    ...driftResult(drift),
    json: () => ({ ...hideValuesIn(drift), sql }),
    text: () => (sql ? [{ unbroken: sql.trimEnd() }] : []),
    verbatim: sql,
  };
}

function describeCounts({ statements, blocking, blockingWithRows, waived, unknown }: Counts): string {
  const details = [`${blockingWithRows} on a table with rows`, ...(waived > 0 ? [`${waived} of them waived`] : [])];
  return `${blocking} of ${statements} table statement(s) block writes${blocking > 0 ? ` (${details.join(", ")})` : ""}${unknown > 0 ? `, and ${unknown} more may` : ""}.`;
}

function findingLines(findings: CheckFinding[], someBlock: boolean): Line[] {
  return [
    ...findings.flatMap(({ file, line, statement, message }): Line[] => [
      ["red", `${file}:${line}:`, ` ${message}`],
      `  ${statement}`,
    ]),
    ...(someBlock
      ? [
          'Put `-- migrate:online` above an ALTER TABLE to let writes go on. To accept the wait, put `-- migrate:allow blocks-writes` above the statement or its CALL; in code, export allow = ["blocks-writes"].',
        ]
      : []),
  ];
}

function statementLines({
  file,
  line,
  statement,
  table,
  algorithm,
  blocksWrites,
  rows,
  bytes,
  hasRows,
  waived,
  procedure,
  durationMs,
  online,
}: RehearsedStatement): Line[] {
  const method =
    blocksWrites === null
      ? "the server does not tell how it runs this"
      : `${algorithm ? `${METHODS[algorithm]}, ` : ""}${blocksWrites ? "blocks writes" : "writes go on"}`;
  const waiver = waived && blocksWrites !== false ? " (waived)" : "";
  const byThen = hasRows === null ? "may have some" : hasRows ? "has some" : "is empty";
  const change = (hasRows === null ? rows === 0 : hasRows !== rows > 0) ? `, but ${byThen} by then` : "";
  const time = durationMs === null ? "" : `, took ${formatDuration(durationMs)}`;
  return [
    `  ${file}:${line}: ${procedure === undefined ? "" : `in ${procedure}(): `}${statement}`,
    [
      blocksWrites === false ? "green" : "yellow",
      `    ${online ? describeAlgorithm(online) : method}${waiver}`,
      `; ${table} has ${rows} rows (${formatBytes(bytes)})${change}${time}`,
    ],
    ...describeCaveats(online).map((note) => `    ${note}`),
  ];
}

function differenceLines({ type, name, change, diff }: ObjectDifference, where: string): Line[] {
  const verdict = { missing: `is missing ${where}`, extra: `exists only ${where}`, changed: `differs ${where}` }[
    change
  ];
  const lines = diff
    .split("\n")
    .map(
      (line): Line => ({ unbroken: line[0] === " " ? `  ${line}` : [line[0] === "+" ? "green" : "red", `  ${line}`] }),
    );
  return [["yellow", `${type} ${name} ${verdict}:`], ...lines];
}

function skippedLines(skipped: Skipped[], title: string): Line[] {
  return skipped.map(({ file, line, statement, reason }) => [
    "yellow",
    `${title}:`,
    ` ${file ? `${file}:${line}: ` : "the scratch database lacks the "}${statement}: ${reason}`,
  ]);
}
