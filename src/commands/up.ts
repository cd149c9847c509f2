/** `migrate up`: applies the pending migrations, or with `--dry-run` prints them. */

import { parseCount } from "../config/values.ts";
import { dryRunOf } from "../deploy/dry-run.ts";
import type { Selection } from "../deploy/many/selection.ts";
import { dryRunUp, type UpOptions, up } from "../deploy/up.ts";
import { MigrateError } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import type { Folder } from "../migrations/folder.ts";
import { upDryRunResult, upResult } from "../output/runs.ts";
import type { Database } from "../server/database.ts";
import { command, DATABASES_ARG, settingsOf, withProject, withSelection } from "./command.ts";

export default command({
  name: "up",
  purpose: "everyday",
  summary: "apply the pending migrations",
  examples: ["migrate up", "migrate up --dry-run", "migrate up --resume --env .env.production"],
  args: {
    name: { type: "positional", required: false, description: "stop after this migration (a name or a version)" },
    step: { type: "string", valueHint: "N", description: "apply at most N migrations" },
    "dry-run": { type: "boolean", description: "print the statements and change nothing" },
    resume: { type: "boolean", description: "go on from the statement where a migration stopped" },
    yes: { type: "boolean", description: "approve the plan (MIGRATE_REQUIRE_APPROVAL)" },
    "create-database": { type: "boolean", description: "create the database, as utf8mb4, if it is missing" },
    ...DATABASES_ARG,
  },
  run(args, operator) {
    const step = args.step === undefined ? undefined : parseCount(args.step, "--step");
    const createsDatabase = !!args["create-database"];
    if (createsDatabase && /[,*?]/.test(args.database ?? ""))
      throw new MigrateError("usage", "--database takes one name. For a list or a pattern, use --databases.");
    const options = { through: args.name, step, resume: !!args.resume, yes: !!args.yes, createsDatabase };
    const opening = { mayBeMissing: createsDatabase };
    const onOne = async (database: Database, folder: Folder) => {
      if (args["dry-run"]) return upDryRunResult(await dryRun(database, folder, operator, options));
      if (!database.isMissing) return upResult({ applied: await up(database, folder, operator, options) }, folder);
      const { createAndUp } = await import("../deploy/many/checked-up.ts");
      return upResult(await createAndUp(database, folder, operator, options), folder);
    };
    if (args.databases === undefined) return withProject(settingsOf(args, operator), operator, onOne, opening);
    const onMany = async (selection: Selection, folder: Folder) => {
      const { dryRunEachResult, upEachResult } = await import("../output/many.ts");
      if (args["dry-run"]) {
        const { doEach } = await import("../deploy/many/outcomes.ts");
        return dryRunEachResult(await doEach(selection, (database, own) => dryRun(database, folder, own, options)));
      }
      const { upEach } = await import("../deploy/many/up-each.ts");
      return upEachResult(await upEach(selection, folder, operator, options), folder);
    };
    return withSelection(settingsOf(args, operator), args.databases, operator, onMany, opening);
  },
});

async function dryRun(database: Database, folder: Folder, operator: Operator, options: UpOptions) {
  const { isMissing } = database;
  const plan = await dryRunUp(database, folder, operator, options);
  const { forecastOnline } = await import("../rehearse/online-forecast.ts");
  const forecasts = isMissing ? [] : await forecastOnline(database, plan, operator);
  return { planned: plan.map((planned, at) => dryRunOf(planned, forecasts[at])), isMissing };
}
