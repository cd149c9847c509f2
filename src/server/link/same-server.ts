/**
 * Checks that all connections of a command reach one server, and that each has a session of its own there. An address can
 * move to another server at any time, and a proxy may share a few sessions among its clients.
 */

import { MigrateError } from "../../errors.ts";
import type { Connection } from "../connection.ts";

/** Differs between any two servers that replicate, and between any two on one machine. */
export const FINGERPRINT = "HEX(CONCAT_WS(':', @@hostname, @@port, @@datadir, @@global.server_id))";
/** An assignment for a connection's first SET. A user variable also makes ProxySQL and RDS Proxy pin the session. */
export const MARK_SESSION = "@migrate_connection = CONNECTION_ID()";

export function refuseOtherServer(expected: string, found: string | null | undefined): void {
  if (found === expected) return;
  const describe = (hex: string) => {
    const [, host, port, dataDir] = /^(.*?):(\d+):(.*):\d+$/s.exec(Buffer.from(hex, "hex").toString()) ?? [];
    return `${host}${port === "0" ? "" : `:${port}`} (${dataDir})`;
  };
  throw new MigrateError(
    "other_server",
    `The address now leads to another server: ${describe(found ?? "")}, not ${describe(expected)}. Nothing was run there. Use an address that always leads to the primary.`,
  );
}

/** Whether the server still has the session that the connection was set up with. */
export async function hasKeptSession(connection: Connection): Promise<boolean> {
  const [[id, mark] = []] = await connection.query("SELECT CONNECTION_ID(), @migrate_connection LIMIT 1");
  return id === mark && Number(id) === connection.id;
}

export function sessionNotKept(): MigrateError {
  return new MigrateError(
    "proxy",
    "A proxy at this address does not keep the session: one connection's queries reach different sessions of the server, or share one with other clients. Locks, transactions and settings would not hold. Connect to the primary directly, or turn off the proxy's multiplexing and read/write splitting for this account.",
  );
}
