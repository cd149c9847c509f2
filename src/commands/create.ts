/** `migrate create`: writes a new migration file, empty or with what leads to a wanted schema. */
import { type EnvFile, NO_ENV_FILE, readEnvFile } from "../config/env-file.ts";
import { parsePath } from "../config/paths.ts";
import { MigrateError, messageOf } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import { createMigration } from "../migrations/create.ts";
import { plainResult } from "../output/result.ts";
import { command, dirOf, folderAt, settingsOf, withDatabase } from "./command.ts";

export default command({
  name: "create",
  purpose: "everyday",
  summary: "write a new migration: empty, or from a schema",
  examples: [
    "migrate create add_users",
    "migrate create backfill_locales --ts",
    "migrate create add_email --from schema.sql",
  ],
  args: {
    name: { type: "positional", required: true, description: "what it does, as in add_users" },
    ts: { type: "boolean", description: "write a TypeScript code migration" },
    js: { type: "boolean", description: "write a JavaScript code migration" },
    from: { type: "string", valueHint: "path", description: "write what leads to this schema (file or folder)" },
    rename: { type: "string", valueHint: "list", description: "with --from: what is renamed, as in t=u,t.a=b" },
  },
  async run(args, operator) {
    const { from, rename } = args;
    if (args.ts && args.js) throw new MigrateError("usage", "Give --ts or --js, not both.");
    const language = args.ts ? "ts" : args.js ? "js" : "sql";
    if (from === undefined) {
      if (rename !== undefined) throw new MigrateError("usage", "--rename goes with --from <file or folder>.");
      const file = args.dir === undefined ? envFileIfReadable(args.env, operator) : NO_ENV_FILE;
      const path = createMigration(dirOf(args, file, operator), args.name, language);
      return plainResult({ created: path }, `Created: ${path}`);
    }
    if (language !== "sql") throw new MigrateError("usage", `--from writes SQL, so it does not go with --${language}.`);
    const { requestOf, writeFromSchema } = await import("../generate/write-migration.ts");
    const { writtenResult } = await import("../output/written.ts");
    const settings = settingsOf(args, operator);
    const request = requestOf(args.name, parsePath(from, "--from"), rename, settings);
    const folder = folderAt(settings, operator);
    const written = await withDatabase(settings, operator, (real) => writeFromSchema(real, folder, request, operator));
    return writtenResult(written, from, rename);
  },
});

/** Whoever writes migrations need not have the right to read the file with the password. */
function envFileIfReadable(named: string | undefined, operator: Operator): EnvFile {
  try {
    return readEnvFile(named);
  } catch (error) {
    operator.warn(`${messageOf(error)} If it sets MIGRATE_DIR, move the new file there.`);
    return NO_ENV_FILE;
  }
}
