/**
 * The reasons to refuse a shadow copy that can be known without starting it. Those that show only on the shadow table
 * are thrown as `CannotCopy`, most of them in shadow/shadow-table.ts.
 */

import { Stop, type StopPlace } from "../executor/stop.ts";
import { privilegesOf } from "../schema/visibility.ts";
import { workNamesOf } from "../schema/work-names.ts";
import type { Database } from "../server/database.ts";
import type { Classified } from "../sql/classify.ts";
import { alterOf, renamedTables } from "../sql/syntax/tables/questions.ts";
import { partitionWork } from "./algorithms.ts";
import { usableRowKeys, whyNoRowKey } from "./shadow/columns.ts";
import { followsTable } from "./shadow/shadow-statement.ts";
import type { TableDefinition, TableName } from "./table-definition.ts";
import { obstacleInRoutines } from "./writing-routines.ts";

const RIGHTS = ["SELECT", "INSERT", "UPDATE", "DELETE", "CREATE", "DROP", "ALTER", "TRIGGER", "LOCK TABLES"];
const LONGEST_NAME = 64;

/** A reason why a statement cannot run by a shadow copy. */
export interface Obstacle {
  /** Privileges are checked last, so `privilege` also says that nothing else was found. */
  kind: "unsupported" | "privilege";
  /** For the user, with the remedy if there is one. */
  reason: string;
}

export const RESULT_IS_READ = "a later statement reads its ROW_COUNT() or its warnings";

/** The statement would block writes, and no shadow copy can replace it. */
export class OnlineRefusal extends Stop {
  /** Without the advice, and with secrets hidden as in the message. */
  readonly reason: string;

  constructor(reason: string, at: StopPlace, options?: Stop["options"]) {
    super("failed", refusalOf(reason), at, options);
    this.reason = new Stop("failed", reason, at).message;
  }
}

export function refusalOf(reason: string): string {
  return `cannot alter this table online: ${reason}. Or let it block writes: run it without -- migrate:online and MIGRATE_ONLINE`;
}

/** For a statement whose turn has come. `locked` are the tables that its file holds with LOCK TABLES. */
export function obstacleInFile(kind: Classified, definition: TableDefinition, locked: unknown[]): Obstacle | undefined {
  if (partitionWork(kind, definition) === "blocking")
    return { kind: "unsupported", reason: "no copy can do this to a partition or a tablespace" };
  return locked.length > 0 ? { kind: "unsupported", reason: "the file holds LOCK TABLES" } : undefined;
}

/** `inRoutines` is for a caller that asks ahead of time, when the routines may yet change. */
export async function obstacleToCopy(
  database: Database,
  statement: { head: string; kind: Classified },
  table: TableName,
  definition: TableDefinition,
  inRoutines = obstacleInRoutines,
): Promise<Obstacle | undefined> {
  const unsupported =
    inStatement(statement) ??
    inTable(statement.kind, table, definition) ??
    inChecks(database, table, definition) ??
    (await inRoutines(database, table)) ??
    (await inCluster(database));
  if (unsupported) return { kind: "unsupported", reason: unsupported };
  const variables = await database.variables("log_bin", "binlog_format", "log_bin_trust_function_creators");
  const reason = inBinaryLog(variables);
  if (reason) return { kind: "unsupported", reason };
  const missing = await inPrivileges(database, table, definition, variables);
  return missing ? { kind: "privilege", reason: missing } : undefined;
}

export async function isGalera(database: Database): Promise<boolean> {
  return (await database.variables("wsrep_on")).get("wsrep_on") === "ON";
}

/** The settings outlast the membership, so a server that is seen to have left its group does not count. */
async function isMultiPrimary(database: Database): Promise<boolean> {
  const [mode, group] = ["group_replication_single_primary_mode", "group_replication_group_name"];
  const variables = await database.variables(mode, group);
  if (variables.get(mode) !== "OFF" || !variables.get(group)) return false;
  const [[state] = []] = await database.control.tryQuery(
    "SELECT IFNULL(MAX(member_state <> 'OFFLINE'), 0) FROM performance_schema.replication_group_members",
  );
  return state !== "0";
}

function inStatement({ head, kind }: { head: string; kind: Classified }): string | undefined {
  if (head === "SET") return "SET STATEMENT would not reach the copy; use a SET before it";
  if (renamedTables(kind).length > 0) return "it also renames the table; do that in a statement of its own";
  if (alterOf(kind)?.isIgnore) return "IGNORE drops rows by their order; delete the duplicates first";
  return undefined;
}

function inTable(kind: Classified, { name }: TableName, definition: TableDefinition): string | undefined {
  if (definition.engine !== "InnoDB")
    return `${name} uses ${definition.engine}, whose writes cannot commit together with a log of them`;
  if (definition.isVersioned) return `${name} is system-versioned, and a copy would lose its past rows`;
  if (usableRowKeys(kind, definition).length > 0) return undefined;
  return `${name} has no usable key: ${whyNoRowKey(kind, definition)}; add one first`;
}

/** MySQL renames such a CHECK constraint along with its table, so its name grows in the shadow. */
function inChecks({ server }: Database, table: TableName, { checks }: TableDefinition): string | undefined {
  if (!server.capabilities.sharesCheckNames) return undefined;
  const growth = workNamesOf(table.name).shadow.length - table.name.length;
  const long = checks.find(({ name }) => followsTable(name, table.name) && name.length + growth > LONGEST_NAME);
  return (
    long && `the name of the CHECK constraint ${long.name} would be too long in a copy; give it a shorter one first`
  );
}

async function inCluster(database: Database): Promise<string | undefined> {
  if (await isGalera(database)) return "on Galera, table locks and DDL do not work as the cutover needs";
  if (!(await isMultiPrimary(database))) return undefined;
  return "on multi-primary Group Replication, table locks do not hold back the writes of other members; switch the group to single-primary mode first";
}

function inBinaryLog(variables: Map<string, unknown>): string | undefined {
  if (variables.get("log_bin") !== "ON" || variables.get("binlog_format") !== "STATEMENT") return undefined;
  return "with binlog_format = STATEMENT, the copy would have to lock the rows that it reads; use MIXED or ROW";
}

async function inPrivileges(
  database: Database,
  table: TableName,
  { foreignKeys }: TableDefinition,
  variables: Map<string, unknown>,
): Promise<string | undefined> {
  const holds = await privilegesOf(database, table.database);
  const needsReferences = foreignKeys.length > 0 && database.server.capabilities.needsReferencesRight;
  const missing = [...RIGHTS, ...(needsReferences ? ["REFERENCES"] : [])].filter((right) => !holds.onDatabase(right));
  if (missing.length > 0)
    return `the account lacks ${missing.join(", ")} on the database ${table.database}; grant that`;
  const mayMakeTriggers =
    variables.get("log_bin") !== "ON" ||
    variables.get("log_bin_trust_function_creators") === "ON" ||
    ["SUPER", "SET_USER_ID", "SET_ANY_DEFINER"].some(holds.onServer);
  if (mayMakeTriggers) return undefined;
  return "with the binary log on, its triggers take SUPER, or an administrator's SET GLOBAL log_bin_trust_function_creators = 1 (error 1419)";
}
