/** Refuses servers that speak MySQL's protocol but are neither MySQL nor MariaDB. Their locks and DDL work differently. */

import { MigrateError } from "../../errors.ts";
import type { Connection } from "../connection.ts";
import { Errno, errnoOf } from "../errno.ts";

const LOOK_ALIKES =
  /\b(TiDB|Vitess|PlanetScale|OceanBase|SingleStore(?:DB)?|MemSQL|Doris|StarRocks|ClickHouse|Dolt|TDDL|PolarDB-X|Manticore|Databend|MatrixOne|Xpand|Clustrix)(?![a-z])/i;
const UNKNOWN_SQL = [
  Errno.Syntax,
  Errno.UnknownError,
  Errno.UnknownVariable,
  Errno.NotSupportedYet,
  Errno.NoSuchRoutine,
];

/** The texts are what the server says of itself: its greeting, VERSION() and @@version_comment. */
export function refuseLookAlike(...texts: (string | null | undefined)[]): void {
  const [, name] = LOOK_ALIKES.exec(texts.join(" ")) ?? [];
  if (name) throw unsupported(`The server is ${name} (version ${texts[0]}), which is not supported.`);
}

/** For an error in our first statements, which every MySQL and MariaDB takes. */
export async function explainSetUpError(connection: Connection, error: Error): Promise<never> {
  const [[version] = []] = await connection.tryQuery("SELECT VERSION()");
  const [[comment] = []] = await connection.tryQuery("SELECT @@version_comment LIMIT 1");
  refuseLookAlike(version ?? connection.greeting.version, comment);
  if (!UNKNOWN_SQL.includes(errnoOf(error) as Errno)) throw error;
  const name = [version ?? connection.greeting.version, comment].filter(Boolean).join(", ");
  throw unsupported(`The server (${name}) is not supported: ${error.message}.`);
}

function unsupported(problem: string): MigrateError {
  return new MigrateError("unsupported_server", `${problem} migrate works with MySQL and MariaDB only.`);
}
