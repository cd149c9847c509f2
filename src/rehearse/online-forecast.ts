/** Finds, for a dry run, the algorithm that each online statement will take. It asks the server on a scratch database if it may. */

import type { Forecast } from "../deploy/dry-run.ts";
import type { PlannedMigration } from "../deploy/preflight/plan.ts";
import { MigrateError } from "../errors.ts";
import { isCopyOf, isOnline } from "../executor/online-statements.ts";
import type { Operator } from "../executor/operator.ts";
import { invalidFile, type ScriptStatement } from "../migrations/reading/script.ts";
import { isEmpty, isSmall, partitionWork, tableOf } from "../online/algorithms.ts";
import { caveatsOfCopy } from "../online/caveats.ts";
import { obstacleToCopy } from "../online/obstacles.ts";
import { readTable } from "../online/table-definition.ts";
import { replayable } from "../scratch/replay.ts";
import type { Database } from "../server/database.ts";
import { rehearse } from "./rehearse.ts";
import type { RehearsedStatement } from "./report.ts";

/** For each migration of the plan, by the number of the statement. */
export async function forecastOnline(
  database: Database,
  plan: PlannedMigration[],
  operator: Operator,
): Promise<Map<number, Forecast>[]> {
  const forecasts: Map<number, Forecast>[] = [];
  const touched = new Set<string>();
  for (const planned of plan) {
    const { script, resumePlan, earlier } = planned;
    const own = new Map<number, Forecast>();
    for (const statement of resumePlan?.remaining() ?? script ?? []) {
      const isCopying = !!earlier?.copy && statement.number === earlier.done + 1 && isCopyOf(earlier.copy, statement);
      const names = statement.kind.targets.map(({ name }) => name.toLowerCase());
      if (isCopying || isOnline(statement, database.settings))
        own.set(statement.number, await fromCatalog(database, statement, isCopying, !touched.has(names[0] ?? "")));
      if (statement.kind.effect === "ddl") for (const name of names) touched.add(name);
    }
    forecasts.push(own);
  }
  // Code is not run, and half a file cannot be. What the schema is after either is not known.
  const unknownAt = plan.findIndex(({ script, earlier }) => !script || earlier);
  const known = forecasts.slice(0, unknownAt < 0 ? undefined : unknownAt);
  const asked = plan.slice(0, known.findLastIndex(({ size }) => size > 0) + 1);
  for (const { migration, online } of await askServer(database, asked, operator)) {
    const own = forecasts[plan.findIndex(({ name }) => name === migration)];
    if (!online) continue;
    const { statement, ...forecast } = online;
    own?.set(statement, forecast);
  }
  return forecasts;
}

async function fromCatalog(
  database: Database,
  statement: ScriptStatement,
  isCopying: boolean,
  isUnchangedByPlan: boolean,
): Promise<Forecast> {
  const table = tableOf(statement.kind, database.name, database);
  const definition = await readTable(database.control, table);
  const diskBytes = definition?.bytes ?? 0;
  const caveats = async () => definition && caveatsOfCopy(database, statement.kind, table, definition);
  if (isCopying) return { way: "shadow", diskBytes, ...(await caveats()) };
  if (!definition || !isUnchangedByPlan) return { way: null, diskBytes, ...(await caveats()) };
  if (partitionWork(statement.kind, definition) === "quick") return { way: "direct", diskBytes: 0 };
  if (!statement.online && (await isSmall(database.control, table, definition))) return { way: "direct", diskBytes };
  const obstacle = await obstacleToCopy(database, statement, table, definition);
  if (obstacle?.kind === "privilege" && (await isEmpty(database.control, table)))
    return { way: "direct", diskBytes, obstacle: obstacle.reason };
  return { way: null, diskBytes, ...(obstacle ? { obstacle: obstacle.reason } : await caveats()) };
}

async function askServer(
  database: Database,
  plan: PlannedMigration[],
  operator: Operator,
): Promise<RehearsedStatement[]> {
  const pending = plan.map((planned) => ({ up: replayable(planned, operator, undefined), down: undefined }));
  const waiter = { signal: operator.signal, notice: (text: string) => operator.notice(text), warn() {} };
  let isRefused = false;
  const onOnlineRefusal = () => {
    isRefused = true;
  };
  const report = await rehearse(database, pending, waiter, { data: false, down: false, onOnlineRefusal }).catch(
    (error) => {
      if (!(error instanceof MigrateError) || !/^(scratch_denied|schema)$/.test(error.code)) throw error;
      operator.notice(`The server could not be asked which algorithm an online statement takes. ${error.message}`);
      return undefined;
    },
  );
  const failure = report?.failure;
  if (failure && isRefused) throw invalidFile(failure.file, failure.line, failure.message);
  if (failure)
    operator.warn(`${failure.file}:${failure.line}: this failed on an empty scratch database: ${failure.message}`);
  return report?.statements ?? [];
}
