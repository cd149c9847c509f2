/** Finds the statements of a plan that lose data or block writes, going by the live tables. Waivers hide nothing here. */

import { isOnline } from "../../executor/online-statements.ts";
import { Examiner } from "../../lint/examiner.ts";
import { BLOCKING_RULES, UNSEEN_SQL } from "../../lint/rules/index.ts";
import type { Script } from "../../migrations/reading/script.ts";
import { listTables } from "../../server/catalog.ts";
import type { Database } from "../../server/database.ts";
import { classify } from "../../sql/classify.ts";
import { modeOf } from "../../sql/mode.ts";
import { quoteName } from "../../sql/quote.ts";
import { spanOf } from "../../sql/syntax/span.ts";
import { sqlOf } from "../../sql/text.ts";
import { Policy } from "../policy/policy.ts";
import type { PlannedMigration } from "../preflight/plan.ts";
import { ServerVerdict } from "./server-verdict.ts";

export type Risk = "loses data" | "may lose data" | "blocks writes";

/** For each migration, the risks by the number of the statement. */
export async function risksOf(database: Database, plan: PlannedMigration[]): Promise<Map<number, Risk[]>[]> {
  const policy = new Policy(database);
  const examiner = await examinerOfLiveTables(
    database,
    plan.flatMap(({ script }) => script ?? []),
  );
  const server = new ServerVerdict(database);
  const all: Map<number, Risk[]>[] = [];
  for (const { script, earlier } of plan) {
    const risks = new Map<number, Risk[]>();
    all.push(risks);
    examiner.startFile();
    server.startFile(!script);
    if (!script) {
      policy.foreseeAnything();
      continue;
    }
    const done = earlier?.done ?? 0;
    for (const [number, rules] of await policy.rulesBrokenBy(script, done))
      risks.set(number, [rules.every((rule) => rule === UNSEEN_SQL) ? "may lose data" : "loses data"]);
    for (const statement of script.skim()) {
      const { number } = statement;
      if (number <= done) {
        if (statement.kind.effect !== "ddl") server.observe(statement);
        continue;
      }
      const online = isOnline(statement, database.settings);
      const mayBlock = examiner.examine({ ...statement, online, allowed: [] }).length > 0;
      if (mayBlock && !(await server.allowsWrites(statement)))
        risks.set(number, [...(risks.get(number) ?? []), "blocks writes"]);
      server.observe(statement);
    }
  }
  return all;
}

/** The live definitions are read in place of the earlier files, which may be gone or may never have told all. */
async function examinerOfLiveTables(database: Database, scripts: Script[]): Promise<Examiner> {
  const named = new Set<string>();
  for (const script of scripts)
    for (const { kind } of script.skim())
      if (kind.effect !== "write") for (const name of spanOf(kind).names) named.add(name);
  const examiner = new Examiner(BLOCKING_RULES);
  examiner.startFile();
  for (const { name, isView } of await listTables(database.control, database.name)) {
    if (isView || !named.has(name.toLowerCase())) continue;
    const [[, definition] = []] = await database.control.tryQuery(`SHOW CREATE TABLE ${quoteName(name)}`);
    if (!definition) continue;
    const sql = sqlOf(definition, modeOf());
    examiner.examine({ ...sql, kind: classify(sql), allowed: [], batch: undefined });
  }
  return examiner;
}
