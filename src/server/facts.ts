/** Sets a control connection up, and reads the facts about the server that the rest of a command relies on. */

import { type Mode, modeOf } from "../sql/mode.ts";
import { type Capabilities, capabilitiesOf } from "./capabilities.ts";
import { type Connection, HANDSHAKE_COLLATION } from "./connection.ts";
import { explainSetUpError, refuseLookAlike } from "./link/look-alikes.ts";
import { FINGERPRINT, MARK_SESSION } from "./link/same-server.ts";

export interface Server {
  version: string;
  capabilities: Capabilities;
  /** The mode in which a file is tokenized, until the file sets another. */
  mode: Mode;
  /** The collation that the server gives a new connection, as through init_connect; undefined for utf8mb4's default. */
  collation: string | undefined;
  /** The sql_select_limit of a new connection, if it has one. */
  selectLimit: string | undefined;
  maxPacket: number;
  defaultEngine: string;
  /** Whether a new connection starts with unique_checks on. */
  uniqueChecks: boolean;
  /** The name of a table or a database as the server compares it: in lower case if lower_case_table_names is 1 or 2. */
  foldName(name: string): string;
  identity: ServerIdentity;
  /** What every further connection must find, to be on this server. */
  fingerprint: string;
}

/** Stored in the journal, to tell later whether the same server process is still running. */
export interface ServerIdentity {
  node: string;
  /** In seconds since 1970. */
  startedAt: number;
}

// For a connection that holds our named locks and nothing that the application could wait for.
export const NEVER_IDLE_OUT = "wait_timeout = 2147483";
// A backup's lock must delay our own writes, not fail them. A year is the most that the server takes.
export const OUTWAIT_LOCKS = "lock_wait_timeout = 31536000";
const NO_LIMIT = "18446744073709551615";

export function isSameProcess(earlier: ServerIdentity, now: ServerIdentity): boolean {
  return earlier.node === now.node && earlier.startedAt === now.startedAt;
}

/** `name` is that of its database, as the server spells it. */
export async function setUpControl(control: Connection): Promise<{ server: Server; name: string }> {
  const { results, error } = await control.send([
    // What a file's connection starts with. That is not the global value where init_connect sets another.
    "SELECT @@session.sql_mode, @@collation_connection, @@sql_select_limit, @@global.init_connect, @@unique_checks LIMIT 1",
    // Our own SQL must mean the same on every server, whatever limits and modes it sets for applications.
    `SET NAMES utf8mb4, sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', autocommit = 1, ${NEVER_IDLE_OUT},
      sql_select_limit = ${NO_LIMIT}, sql_safe_updates = 0, sql_quote_show_create = 1,
      max_join_size = ${NO_LIMIT}, sql_big_selects = 1, sql_auto_is_null = 0, completion_type = 0, ${OUTWAIT_LOCKS},
      ${MARK_SESSION}
      /*M! , max_statement_time = 0 */ /*!50708 , max_execution_time = 0 */`,
    // A binary log of statements refuses writes to InnoDB at a lower level.
    "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    // Unlike Uptime, the start time inside UUID_SHORT() does not waver by a second.
    `SELECT VERSION(), DATABASE(), @@max_allowed_packet, @@default_storage_engine,
      (UUID_SHORT() >> 24) & 4294967295,
      CONCAT_WS(':', @@hostname, @@port, @@datadir), @@lower_case_table_names`,
    `SELECT CONNECTION_ID(), ${FINGERPRINT}, @@version_comment`,
  ]);
  if (error) return explainSetUpError(control, error);
  const [initial, , , facts, whereabouts] = results;
  const [version = "", name = "", maxPacket, defaultEngine = "", startedAt, node = "", nameCase] = (
    facts?.rows[0] ?? []
  ).map((value) => value ?? "");
  const [id, fingerprint, comment] = whereabouts?.rows[0] ?? [];
  refuseLookAlike(version, comment);
  control.id = Number(id);
  const [sqlMode, given = "", limit, initConnect = "", uniqueChecks] = (initial?.rows[0] ?? []).map(
    (value) => value ?? "",
  );
  const isServersChoice = given !== HANDSHAKE_COLLATION || initConnect.toLowerCase().includes(given);
  const collation = isServersChoice && given.startsWith("utf8mb4_") ? given : undefined;
  const selectLimit = limit === NO_LIMIT ? undefined : limit;
  const capabilities = capabilitiesOf(version);
  const mode = modeOf(sqlMode, capabilities.dialect);
  const identity = { node, startedAt: Number(startedAt) };
  return {
    name,
    server: {
      version,
      capabilities,
      mode,
      collation,
      selectLimit,
      maxPacket: Number(maxPacket),
      defaultEngine,
      uniqueChecks: uniqueChecks === "1",
      foldName: (text) => (nameCase === "0" ? text : text.toLowerCase()),
      identity,
      fingerprint: String(fingerprint),
    },
  };
}
