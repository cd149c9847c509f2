/**
 * Which kinds of object the account cannot see. The server leaves those out of its catalog without an error,
 * so a schema, a drift check or a backup would look complete when it is not.
 */

import type { Database } from "../server/database.ts";
import { Errno } from "../server/errno.ts";
import { type Grant, parseGrant } from "../sql/syntax/printed.ts";

export interface Hidden {
  objects: string;
  /** The privilege on the database that would show them. */
  privilege: string;
}

/** Only rights on the whole database count. A right on one object shows that one, and others may stay hidden. */
export async function hiddenObjects(database: Database): Promise<Hidden[]> {
  const { control, server } = database;
  const holds = await privilegesOf(database);
  const readsRoutineTable =
    server.capabilities.hasRoutineTable && !(await control.send(["SELECT 1 FROM mysql.proc LIMIT 0"])).error;
  const seesRoutines =
    readsRoutineTable ||
    ["EXECUTE", "CREATE ROUTINE", "ALTER ROUTINE", "SHOW CREATE ROUTINE", "SHOW_ROUTINE"].some(holds.onDatabase) ||
    (!server.capabilities.hasRoutineTable && holds.onServer("SELECT"));
  return [
    { objects: "tables and views", privilege: "SELECT", isSeen: holds.onDatabase("SELECT") },
    { objects: "routines", privilege: "EXECUTE", isSeen: seesRoutines },
    { objects: "triggers", privilege: "TRIGGER", isSeen: holds.onDatabase("TRIGGER") },
    { objects: "events", privilege: "EVENT", isSeen: holds.onDatabase("EVENT") },
  ].flatMap(({ isSeen, ...hidden }) => (isSeen ? [] : hidden));
}

/** `result` is what comes out incomplete, such as "the backup". */
export function hiddenWarning({ objects, privilege }: Hidden, result: string): string {
  return `This account has no right to see ${objects} throughout the database, so ${result} may lack some. Grant it ${privilege} on the database.`;
}

/** What the account may do on the server, and throughout the database `on`. `account` names another, as SQL. */
export async function privilegesOf(database: Database, on = database.name, account?: string) {
  const fold = database.server.foldName;
  // Without FOR, this includes the roles that are active.
  const { results, error } = await database.control.send([account ? `SHOW GRANTS FOR ${account}` : "SHOW GRANTS"]);
  const variables = await database.variables("partial_revokes");
  // A server that runs with --skip-grant-tables refuses SHOW GRANTS, and hides nothing.
  const checksNothing = error?.errno === Errno.PreventedByOption;
  const grants = (results[0]?.rows ?? []).flatMap(([line]) => parseGrant(String(line)) ?? []);
  const hasPatterns = variables.get("partial_revokes") !== "ON";
  const matching = grants.filter(
    ({ database: named }) =>
      named !== undefined && (hasPatterns ? patternOf(fold(named)).test(fold(on)) : fold(named) === fold(on)),
  );
  const gives = (privilege: string) => (grant: Grant) =>
    grant.privileges.includes(privilege) || grant.privileges.includes("ALL PRIVILEGES");
  const onServer = (privilege: string) =>
    checksNothing ||
    (grants.filter((grant) => grant.database === undefined).some(gives(privilege)) &&
      !matching.filter(({ isRevoke }) => isRevoke).some(gives(privilege)));
  const byGrantee = Map.groupBy(
    matching.filter(({ isRevoke }) => !isRevoke),
    ({ grantee }) => grantee,
  );
  const onDatabase = (privilege: string) =>
    onServer(privilege) || [...byGrantee.values()].some((own) => mostSpecific(own).every(gives(privilege)));
  return { onServer, onDatabase };
}

/** The server does not add up the patterns that match: it takes the one whose first wildcard comes last. */
function mostSpecific(grants: Grant[]): Grant[] {
  const rank = ({ database = "" }: Grant) => {
    const wildcard = database.replace(/\\./g, "x").search(/[%_]/);
    return wildcard < 0 ? Number.POSITIVE_INFINITY : wildcard;
  };
  const best = Math.max(...grants.map(rank));
  return grants.filter((grant) => rank(grant) === best);
}

function patternOf(pattern: string): RegExp {
  const source = pattern.replace(/\\?./gsu, (piece) =>
    piece === "%" ? ".*" : piece === "_" ? "." : `\\u{${[...piece].at(-1)?.codePointAt(0)?.toString(16)}}`,
  );
  return new RegExp(`^${source}$`, "su");
}
