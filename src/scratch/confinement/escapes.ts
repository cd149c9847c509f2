/** Knows the kinds of statement that act on the whole server, such as GRANT, and so never run on a scratch database. */

import { type Classified, headOf, is } from "../../sql/classify.ts";
import { statementsIn } from "../../sql/syntax/programs/program-nodes.ts";
import { loadsLibrary, storageOptionsIn, writesFile } from "../../sql/syntax/scope/server-files.ts";
import { assignmentsIn, statementSettings } from "../../sql/syntax/session/statements.ts";
import { settingsIn } from "../../sql/syntax/session/variable-uses.ts";
import { spanOf } from "../../sql/syntax/span.ts";

const LOCAL_OBJECTS = /^(TABLE|INDEX|VIEW|TRIGGER|PROCEDURE|FUNCTION|EVENT|SEQUENCE)$/;
const HAS_BODY = /^(TRIGGER|PROCEDURE|FUNCTION|EVENT)$/;
const SERVER_OBJECTS =
  /^(USER|ROLE|DATABASE|SERVER|TABLESPACE|INSTANCE|RESOURCE|LOGFILE|REFERENCE|UNDO|PACKAGE|LIBRARY)$/;
const SERVER_COMMANDS =
  /^(GRANT|REVOKE|FLUSH|KILL|SHUTDOWN|RESTART|INSTALL|UNINSTALL|RESET|PURGE|CHANGE|START|STOP|BINLOG|CACHE|CLONE|BACKUP|IMPORT|LOCK|UNLOCK|SET|XA)$/;
const BODY_STATEMENTS = /^(RETURN|LEAVE|ITERATE|OPEN|FETCH|CLOSE|SIGNAL|RESIGNAL)$/;
export const REMOTE_ENGINE_NAMES = "FEDERATEDX?|CONNECT|SPIDER|SPHINX|S3|OQGRAPH|NDB\\w*";
const REMOTE_ENGINES = new RegExp(`^(${REMOTE_ENGINE_NAMES})$`, "i");
const REPLICATION_SETTINGS = /^(sql_log_bin|gtid_\w+|wsrep_\w+|pseudo_(thread_id|slave_mode|replica_mode))$/;

/** Not a statement that we know, so most likely a typing error. */
export const UNKNOWN = "it is not a known kind of statement";

/**
 * Why a statement of this kind could act beyond the current database, whatever names it holds.
 * Only what is listed as local passes. `isGated` says that dynamic SQL in its body will be checked as it runs.
 */
export function escapeOf(statement: Classified, isGated = false): string | undefined {
  if (writesFile(statement)) return "it writes a file on the server";
  const inner = statementsIn(statement).map(({ kind }) => kind);
  const isBlock = statement.effect === "opaque" && inner.length > 0 && !isOracleBlock(statement);
  const own = isBlock ? undefined : kindEscape(statement);
  return own ?? inner.map((each) => innerEscape(each, isGated)).find(Boolean);
}

/** Whether it sets how its connection replicates, or saves such a setting to put it back, as a dump does. */
export function touchesReplication(statement: Classified): boolean {
  return [statement, ...statementsIn(statement).map(({ kind }) => kind)].some((each) => {
    const assignments = [...statementSettings(each), ...assignmentsIn(each)];
    const names = assignments.flatMap(({ scope, name, value }) => [
      ...(scope === "user" ? [] : [name]),
      ...settingsIn(value).map((setting) => setting.name),
      // One SET STATEMENT may follow another.
      ...(name === "statement" ? value.names : []),
    ]);
    return names.some((name) => REPLICATION_SETTINGS.test(name));
  });
}

/** Its statements cannot be told apart reliably, and the mode that allows it may have been set unseen. */
function isOracleBlock(statement: Classified): boolean {
  const head = headOf(statement);
  return head === "DECLARE" || (head === "BEGIN" && spanOf(statement).names[1] !== "not");
}

function innerEscape(statement: Classified, isGated: boolean): string | undefined {
  const head = headOf(statement);
  if (head === "PREPARE" || head === "EXECUTE")
    return isGated ? undefined : "its body has dynamic SQL, whose text is not known";
  if (statement.object === "EVENT") return "its body schedules an event";
  return BODY_STATEMENTS.test(head) ? undefined : kindEscape(statement);
}

function kindEscape(statement: Classified): string | undefined {
  const { effect, object } = statement;
  const head = headOf(statement);
  if (object !== undefined) {
    if (SERVER_OBJECTS.test(object)) return `it changes a ${object.toLowerCase()}, which belongs to the whole server`;
    if (!LOCAL_OBJECTS.test(object)) return UNKNOWN;
    // Where a program's name cannot be read, as in double quotes, its body cannot be found.
    if (HAS_BODY.test(object) && head !== "DROP" && statement.targets.length === 0) return UNKNOWN;
    if (loadsLibrary(statement)) return "it loads a library into the server";
    return is(statement, "CREATE", "TABLE") || is(statement, "ALTER", "TABLE") ? storageEscape(statement) : undefined;
  }
  if (head === "SET" && effect !== "ddl") {
    return assignmentsIn(statement).some(({ scope, name }) => scope === "global" || name === "resource")
      ? "it changes a setting of the whole server"
      : undefined;
  }
  const locksTables = (effect === "lock" && head === "LOCK") || effect === "unlock";
  if (locksTables || effect === "begin" || head === "CALL") return undefined;
  if (SERVER_COMMANDS.test(head)) return "it acts on the whole server or on an account";
  return effect === "opaque" ? UNKNOWN : undefined;
}

function storageEscape(statement: Classified): string | undefined {
  const isOutside = storageOptionsIn(statement).some(({ option, value }) => {
    if (option === "ENGINE") return REMOTE_ENGINES.test(value);
    return option !== "TABLESPACE" || !value.startsWith("innodb_");
  });
  return isOutside ? "its table keeps its rows outside the database's own folder" : undefined;
}
