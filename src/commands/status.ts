/** `migrate status`: lists each migration with its state, and changes nothing. */
import { status } from "../deploy/status.ts";
import { statusResult } from "../output/status.ts";
import { command, DATABASES_ARG, settingsOf, withProject, withSelection } from "./command.ts";

export default command({
  name: "status",
  purpose: "everyday",
  summary: "list what is applied and what is pending",
  examples: ["migrate status", "migrate status --check --json"],
  args: { check: { type: "boolean", description: "exit 2 if anything is pending or dirty" }, ...DATABASES_ARG },
  async run(args, operator) {
    const settings = settingsOf(args, operator);
    if (args.databases === undefined) return statusResult(await withProject(settings, operator, status), !!args.check);
    const { readEach } = await import("../deploy/many/outcomes.ts");
    const report = await withSelection(settings, args.databases, operator, (selection, folder) =>
      readEach(selection, (database) => status(database, folder)),
    );
    return (await import("../output/many.ts")).statusEachResult(report, !!args.check);
  },
});
