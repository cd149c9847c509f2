/** `migrate schema`: prints the live schema as SQL that can be loaded again. */
import { plainResult } from "../output/result.ts";
import { liveSchema, warnOfHidden } from "../schema/live.ts";
import { printSchema } from "../schema/print.ts";
import { command, settingsOf, withDatabase } from "./command.ts";

export default command({
  name: "schema",
  purpose: "inspect",
  summary: "print the schema as loadable SQL",
  examples: ["migrate schema > schema.sql"],
  args: {},
  async run(args, operator) {
    const { objects, unseen } = await withDatabase(settingsOf(args, operator), operator, async (database) => ({
      unseen: await warnOfHidden(database, operator, "this schema"),
      objects: await liveSchema(database),
    }));
    const schema = printSchema(objects);
    const listed = objects.map(({ type, name, sql }) => ({ type: type.toLowerCase(), name, sql }));
    return {
      ...plainResult({ schema, objects: listed, ...(unseen.length > 0 && { unseen }) }, { unbroken: schema.trimEnd() }),
      verbatim: schema,
    };
  },
});
