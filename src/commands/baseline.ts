/** `migrate baseline`: adopts an existing database, by recording migrations as applied without running them. */
import { didYouMean } from "../config/suggest.ts";
import { baseline } from "../deploy/baseline/baseline.ts";
import { MigrateError } from "../errors.ts";
import { FORMATS } from "../migrations/formats/index.ts";
import { baselineResult } from "../output/runs.ts";
import { toolNames } from "../records/foreign-history.ts";
import { command, DATABASES_ARG, settingsOf, withProject, withSelection } from "./command.ts";

export default command({
  name: "baseline",
  purpose: "repair",
  summary: "record migrations as applied without running them",
  examples: ["migrate baseline 0042 --dry-run", "migrate baseline --from flyway"],
  args: {
    name: { type: "positional", required: false, description: "the last migration that the database already has" },
    from: { type: "string", valueHint: "tool", description: `import the history of ${toolNames().join(", ")}` },
    "from-table": { type: "string", valueHint: "name", description: "that tool's table, if it is not the default" },
    "dry-run": { type: "boolean", description: "show what would be recorded" },
    ...DATABASES_ARG,
  },
  async run(args, operator) {
    const from = toolNames().find((tool) => tool === args.from);
    const whyNot = FORMATS.find(({ name }) => name === args.from)?.whyNoImport;
    if (whyNot) throw new MigrateError("usage", `There is no import from ${args.from}. ${whyNot}`);
    if (args.from !== undefined && !from) {
      throw new MigrateError(
        "usage",
        `--from takes one of ${toolNames().join(", ")}.${didYouMean(args.from, toolNames())}`,
      );
    }
    if (from && args.name !== undefined)
      throw new MigrateError(
        "usage",
        "Give a name or --from, not both: the other tool's history says what is applied.",
      );
    if (!from && args["from-table"]) throw new MigrateError("usage", "--from-table needs --from <tool>.");
    const options = { through: args.name, from, fromTable: args["from-table"], dryRun: !!args["dry-run"] };
    if (args.databases !== undefined) {
      const report = await withSelection(
        settingsOf(args, operator),
        args.databases,
        operator,
        async (selection, folder) =>
          (await import("../deploy/many/baseline-each.ts")).baselineEach(selection, folder, options),
      );
      return (await import("../output/many.ts")).eachResult(report, (names) => baselineResult(names, options.dryRun));
    }
    const names = await withProject(settingsOf(args, operator), operator, (database, folder) =>
      baseline(database, folder, operator, options),
    );
    return baselineResult(names, options.dryRun);
  },
});
