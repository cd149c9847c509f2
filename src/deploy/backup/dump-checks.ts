/**
 * What a dump program gets wrong while it reports success. A dump that would not load, or would lack rows, is
 * refused. One that loads but lacks something else comes with a warning.
 */

import { hiddenObjects, hiddenWarning } from "../../schema/visibility.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import type { Database } from "../../server/database.ts";
import { literal } from "../../sql/quote.ts";

export interface DumpTool {
  path: string;
  /** Whose it is, whatever it is called. */
  vendor: Capabilities["vendor"];
}

/** Returns the warnings, or throws the reason for a refusal. */
export async function checkBackup(database: Database, tool: DumpTool): Promise<string[]> {
  const { control, server } = database;
  if (server.selectLimit !== undefined) {
    throw new Error(
      `the server's sql_select_limit would cut each table of the dump to ${server.selectLimit} rows. Set it to DEFAULT for the run.`,
    );
  }
  const obstacle = tool.vendor === server.capabilities.vendor ? undefined : await foreignToolObstacle(database);
  if (obstacle) {
    const [own, other] =
      tool.vendor === "MySQL" ? ["MariaDB's mariadb-dump", "MySQL's"] : ["MySQL's mysqldump", "MariaDB's"];
    throw new Error(
      `${tool.path} is ${other} program, whose dump of ${obstacle} would not load as it was. Put ${own} on the PATH.`,
    );
  }
  const versioned = await control.query(
    `SELECT table_name FROM information_schema.tables WHERE table_schema = ${literal(database.name)} AND table_type = 'SYSTEM VERSIONED'`,
  );
  return [
    ...(await hiddenObjects(database)).map((hidden) => hiddenWarning(hidden, "the backup")),
    ...versioned.map(
      ([name]) => `The backup has the current rows of ${name}, but not the history that its SYSTEM VERSIONING keeps.`,
    ),
  ];
}

/**
 * A number that rises with each dump of this server. A dump program cannot be asked which server it has reached, but
 * it sends these two statements, and applications do not.
 */
export async function countDumps({ control }: Database): Promise<string> {
  const counters = await control.query(
    "SHOW GLOBAL STATUS WHERE Variable_name IN ('Com_show_function_status', 'Com_show_procedure_status')",
  );
  return counters.join();
}

/** The first thing in the database that only the server's own program knows how to dump. */
async function foreignToolObstacle({ control, name }: Database): Promise<string | undefined> {
  const schema = literal(name);
  const results = await control.results(
    `SELECT CONCAT('the ', LOWER(table_type), ' table ', table_name) FROM information_schema.tables
      WHERE table_schema = ${schema} AND table_type NOT IN ('BASE TABLE', 'VIEW')`,
    `SELECT CONCAT('the generated column ', table_name, '.', column_name) FROM information_schema.columns
      WHERE table_schema = ${schema} AND generation_expression <> ''`,
    `SELECT CONCAT('the column ', table_name, '.', column_name) FROM information_schema.columns
      WHERE table_schema = ${schema} AND (extra LIKE '%INVISIBLE%' OR data_type = 'vector')`,
    `SELECT CONCAT('the package ', routine_name) FROM information_schema.routines
      WHERE routine_schema = ${schema} AND routine_type = 'PACKAGE'`,
  );
  return results.flatMap(({ rows }) => rows)[0]?.[0] ?? undefined;
}
