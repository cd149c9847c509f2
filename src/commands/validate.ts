/** `migrate validate`: checks that the history and the files agree. */
import { validate } from "../deploy/validate.ts";
import { validateResult } from "../output/status.ts";
import { command, DATABASES_ARG, settingsOf, withProject, withSelection } from "./command.ts";

export default command({
  name: "validate",
  purpose: "check",
  summary: "check the history against the files",
  examples: ["migrate validate"],
  args: DATABASES_ARG,
  async run(args, operator) {
    const settings = settingsOf(args, operator);
    if (args.databases === undefined)
      return validateResult(
        await withProject(settings, operator, (database, folder) => validate(database, folder, operator)),
      );
    const { readEach } = await import("../deploy/many/outcomes.ts");
    const report = await withSelection(settings, args.databases, operator, (selection, folder) =>
      readEach(selection, (database, own) => validate(database, folder, own)),
    );
    return (await import("../output/many.ts")).eachResult(report, validateResult);
  },
});
