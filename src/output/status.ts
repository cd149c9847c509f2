/** The results of `status` and `validate`, as text and as JSON. */

import type { MigrationStatus, StatusReport } from "../deploy/status.ts";
import type { Problem } from "../deploy/validate.ts";
import { adviceOnHolders } from "../records/run-lock.ts";
import { describeCopy } from "../recovery/copy-report.ts";
import { type CommandResult, indented } from "./result.ts";
import { type Colour, type Line, oneLine } from "./terminal.ts";

const COLOURS: Record<string, Colour> = { applied: "green", pending: "yellow", running: "cyan" };

export function statusResult(report: StatusReport, check: boolean): CommandResult {
  const { pending, dirty } = report.summary;
  return {
    json: () => report,
    text: () => [
      ...(report.migrations.length > 0 ? report.migrations.flatMap(linesOf) : ["No migrations found."]),
      "",
      ...zoneLines([report]),
      ...reminders(report),
      ...silentRunLines(report),
      countsOf(report),
    ],
    hasFindings: check && pending + dirty > 0,
  };
}

/** Says in which zone the times of these reports, all from one server, are. */
export function zoneLines(reports: StatusReport[]): Line[] {
  const zone = reports.find(({ migrations }) => migrations.some(({ appliedAt }) => appliedAt))?.timeZone;
  if (!zone) return [];
  if (zone.name === "UTC" || zone.name === "+00:00") return ["Times are in UTC."];
  const offset = `UTC${zone.offset}`;
  return [`Times are in the server's zone, ${zone.name === zone.offset ? offset : `${zone.name} (now ${offset})`}.`];
}

/** The dirty migrations once more, since a long list pushes them out of sight. */
export function reminders({ migrations }: StatusReport, database?: string): Line[] {
  if (database === undefined && migrations.length === 1) return [];
  return migrations
    .filter(({ status }) => status === "dirty")
    .flatMap(({ name, running, nextSteps = [] }): Line[] => [
      [
        running ? "cyan" : "red",
        running ? "Running:" : "Dirty:",
        oneLine(` ${name}${database === undefined ? "" : ` on ${database}`}`),
      ],
      ...nextSteps.flatMap((line) => indented(line, "  ")),
    ]);
}

/** One of many databases: its counts, and only the migrations that call for a look. */
export function briefStatus(database: string, report: StatusReport): Line[] {
  const notable = report.migrations.filter(({ status, edited }) => status !== "applied" || edited);
  return [
    ["cyan", oneLine(`${database}:`), ` ${countsOf(report)}`],
    ...notable.flatMap(linesOf),
    ...silentRunLines(report),
  ];
}

function silentRunLines({ silentHolders }: StatusReport): Line[] {
  return adviceOnHolders(silentHolders).flatMap((line) => indented(line, ""));
}

export function validateResult({
  findings,
  late,
  checked,
}: {
  findings: Problem[];
  late: string[];
  checked: number;
}): CommandResult {
  return {
    json: () => ({ findings, late }),
    text: () => [
      ...findings.flatMap(({ name, problem, message }): Line[] => [
        ["red", problem, oneLine(`  ${name}`)],
        ...indented(message),
      ]),
      ...late.map(
        (name): Line => [
          "yellow",
          "late",
          oneLine(`  ${name} sorts before an applied migration, and will run out of order`),
        ],
      ),
      findings.length > 0
        ? `${findings.length} problem(s) in ${checked} migration(s).`
        : `The history and the files agree: ${checked} migration(s) checked.`,
    ],
    hasFindings: findings.length > 0,
  };
}

function countsOf(report: StatusReport): string {
  const { applied, pending, dirty, missing } = report.summary;
  const counts = [
    `${applied} applied`,
    `${pending} pending`,
    report.running > 0 && `${report.running} running`,
    dirty > report.running && `${dirty - report.running} dirty`,
    missing > 0 && `${missing} missing`,
  ];
  return counts.filter(Boolean).join(", ");
}

function linesOf({
  name,
  status,
  appliedAt,
  edited,
  running,
  late,
  recovery,
  advice = [],
  appliedBy,
  host,
}: MigrationStatus): Line[] {
  const label = running ? "running" : status;
  const marks = `${edited ? "  (edited)" : ""}${late ? "  (late)" : ""}`;
  const position =
    recovery && recovery.total > 0
      ? `At statement ${Math.min(recovery.done + 1, recovery.total)} of ${recovery.total}, started`
      : "Started";
  const details =
    running && recovery
      ? [`${position} by ${appliedBy} on ${host}.`, ...(recovery.copy ? describeCopy(recovery.copy) : [])]
      : advice;
  return [
    [COLOURS[label] ?? "red", label.padEnd(9), oneLine(`${(appliedAt ?? "").padEnd(21)}${name}${marks}`)],
    ...details.flatMap((line) => indented(line)),
  ];
}
