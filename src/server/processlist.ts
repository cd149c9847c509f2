/** What the server's processlist says of a connection, and how to cancel its statement or end it. */

import type { Connection } from "./connection.ts";

export interface Process {
  /** `user@host` */
  account: string;
  state: string;
  /** The start of its statement. */
  query: string;
  /** Only where the server can cancel one query by its id. */
  queryId: string | undefined;
  /** How long it has been idle. Undefined while it is at work. */
  idleSeconds: number | undefined;
}

export const WAITS_FOR_LOCK = /^(Waiting for .*(lock|flush)|User lock)/;
const READS_REQUEST = /^(Reading from net|Receiving from client)/;

/** Undefined if the connection is gone, or the account may not see it. */
export async function readProcess(asker: Connection, id: number, hasQueryIds = false): Promise<Process | undefined> {
  const [row] = await asker.tryQuery(
    `SELECT user, host, command, time, state, LEFT(info, 40), ${hasQueryIds ? "query_id" : "NULL"}
      FROM information_schema.processlist WHERE id = ${id} LIMIT 1`,
  );
  if (!row) return undefined;
  const [user, host, command, seconds, state = "", query = "", queryId] = row.map((value) => value ?? undefined);
  // MariaDB shows `Killed` during a rollback, and also for an idle connection that a cancel has reached too late.
  const isIdle = (command === "Sleep" || (command === "Killed" && !query)) && !READS_REQUEST.test(state);
  return { account: `${user}@${host}`, state, query, queryId, idleSeconds: isIdle ? Number(seconds) : undefined };
}

/** ProxySQL answers a request that starts with KILL by itself, and takes the id for one of its own clients. */
export function killSql(what: "CONNECTION" | "QUERY" | "QUERY ID", id: number): string {
  return `DO 0; KILL ${what} ${id}`;
}
