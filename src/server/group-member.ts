/** Asks a member of MySQL's Group Replication for its state and its lag, which SHOW REPLICA STATUS does not give. */

import type { Connection } from "./connection.ts";
import { Errno } from "./errno.ts";

/** The setting is there only with the plugin. It stays set when the server leaves its group. */
export const GROUP_NAME = "group_replication_group_name";

export interface Member {
  /** ONLINE, RECOVERING, ERROR or OFFLINE. */
  state: string;
  isSecondary: boolean;
  /** Whether it reaches a majority of the group. One that is cut off still calls itself ONLINE. */
  hasQuorum: boolean;
  isApplying: boolean;
  /** The age of the oldest transaction that it is applying. */
  lagSeconds: number;
}

const APPLIER = "channel_name = 'group_replication_applier'";
const QUESTIONS = [
  "SELECT member_state, member_role FROM performance_schema.replication_group_members WHERE member_id = @@server_uuid",
  "SELECT 2 * SUM(member_state <> 'UNREACHABLE') > COUNT(*) FROM performance_schema.replication_group_members",
  `SELECT service_state FROM performance_schema.replication_applier_status WHERE ${APPLIER}`,
  // The commit is timed by another member's clock. The start of applying is a floor where that clock is ahead.
  `SELECT FLOOR(@@timestamp - MIN(LEAST(UNIX_TIMESTAMP(applying_transaction_start_apply_timestamp),
      IFNULL(NULLIF(UNIX_TIMESTAMP(applying_transaction_original_commit_timestamp), 0), @@timestamp))))
    FROM performance_schema.replication_applier_status_by_worker
    WHERE ${APPLIER} AND UNIX_TIMESTAMP(applying_transaction_start_apply_timestamp) > 0`,
];

/** Undefined for a server that is not set up for a group. */
export async function readMember(connection: Connection): Promise<Member | undefined> {
  const [[group] = []] = await connection.tryQuery(`SELECT @@global.${GROUP_NAME}`);
  if (!group && !connection.closed) return undefined;
  const { results, error } = await connection.send(QUESTIONS);
  if (error?.errno === Errno.TableDenied)
    throw new Error("it is a member of a group, so the account needs SELECT on performance_schema there");
  if (error?.errno === Errno.UnknownColumn) throw new Error("a member of a group tells it only from MySQL 8.0 on");
  if (error) throw error;
  const [[state, role] = [], [quorum] = [], [applier] = [], [lag] = []] = results.map(({ rows }) => rows[0]);
  return {
    state: state ?? "OFFLINE",
    isSecondary: role === "SECONDARY",
    hasQuorum: quorum === "1",
    isApplying: applier === "ON",
    lagSeconds: Math.max(0, Number(lag ?? 0)),
  };
}
