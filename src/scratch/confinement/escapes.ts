/** Knows the kinds of statement that act on the whole server, such as GRANT, and so never run on a scratch database. */

import { type Classified, classifyTokens, headOf, is } from "../../sql/classify.ts";
import { innerStatements } from "../../sql/splitting/blocks.ts";
import { assignmentsOf } from "../../sql/syntax/assignments.ts";
import { hasKeys, type Token, unquote } from "../../sql/tokens.ts";

const LOCAL_OBJECTS = /^(TABLE|INDEX|VIEW|TRIGGER|PROCEDURE|FUNCTION|EVENT|SEQUENCE)$/;
const SERVER_OBJECTS =
  /^(USER|ROLE|DATABASE|SERVER|TABLESPACE|INSTANCE|RESOURCE|LOGFILE|REFERENCE|UNDO|PACKAGE|LIBRARY)$/;
const SERVER_COMMANDS =
  /^(GRANT|REVOKE|FLUSH|KILL|SHUTDOWN|RESTART|INSTALL|UNINSTALL|RESET|PURGE|CHANGE|START|STOP|BINLOG|CACHE|CLONE|BACKUP|IMPORT|LOCK|UNLOCK|SET|XA)$/;
const BODY_STATEMENTS = /^(RETURN|LEAVE|ITERATE|OPEN|FETCH|CLOSE|SIGNAL|RESIGNAL)$/;
export const REMOTE_ENGINE_NAMES = "FEDERATEDX?|CONNECT|SPIDER|SPHINX|S3|OQGRAPH|NDB\\w*";
const REMOTE_ENGINES = new RegExp(`^(${REMOTE_ENGINE_NAMES})$`, "i");
const REPLICATION_SETTINGS = /^(@@(session\.|local\.)?)?`?(sql_log_bin|gtid_\w+|wsrep_\w+|pseudo_\w+)`?$/i;

/** Not a statement that we know, so most likely a typing error. */
export const UNKNOWN = "it is not a known kind of statement";

/**
 * Why a statement of this kind could act beyond the current database, whatever names it holds.
 * Only what is listed as local passes. `isGated` says that dynamic SQL in its body will be checked as it runs.
 */
export function escapeOf(statement: Classified, isGated = false): string | undefined {
  const { tokens } = statement;
  if (hasKeys(tokens, "INTO", "OUTFILE") || hasKeys(tokens, "INTO", "DUMPFILE"))
    return "it writes a file on the server";
  const inner = innerStatements(tokens);
  const isBlock = statement.effect === "opaque" && inner.length > 0;
  const own = isBlock ? undefined : kindEscape(statement);
  return own ?? inner.map((each) => innerEscape(each, isGated)).find(Boolean);
}

export function touchesReplication(tokens: Token[]): boolean {
  return hasKeys(tokens, "SET") && tokens.some(({ text }) => REPLICATION_SETTINGS.test(text));
}

function innerEscape(tokens: Token[], isGated: boolean): string | undefined {
  const statement = classifyTokens(tokens);
  const head = headOf(statement);
  if (head === "PREPARE" || head === "EXECUTE")
    return isGated ? undefined : "its body has dynamic SQL, whose text is not known";
  if (statement.object === "EVENT") return "its body schedules an event";
  return BODY_STATEMENTS.test(head) ? undefined : kindEscape(statement);
}

function kindEscape(statement: Classified): string | undefined {
  const { effect, object, tokens } = statement;
  const head = headOf(statement);
  if (object !== undefined) {
    if (SERVER_OBJECTS.test(object)) return `it changes a ${object.toLowerCase()}, which belongs to the whole server`;
    if (!LOCAL_OBJECTS.test(object)) return UNKNOWN;
    if (hasKeys(tokens, "SONAME")) return "it loads a library into the server";
    return is(statement, "CREATE", "TABLE") || is(statement, "ALTER", "TABLE") ? storageEscape(tokens) : undefined;
  }
  if (head === "SET" && effect !== "ddl") {
    return assignmentsOf(tokens).some(({ scope, name }) => scope === "global" || name === "resource")
      ? "it changes a setting of the whole server"
      : undefined;
  }
  const locksTables = (effect === "lock" && head === "LOCK") || effect === "unlock";
  if (locksTables || effect === "begin" || head === "CALL") return undefined;
  if (SERVER_COMMANDS.test(head)) return "it acts on the whole server or on an account";
  return effect === "opaque" ? UNKNOWN : undefined;
}

function storageEscape(tokens: Token[]): string | undefined {
  const isOutside = tokens.some(({ key }, at) => {
    const value = tokens[tokens[at + 1]?.key === "=" ? at + 2 : at + 1];
    const isOption =
      tokens[at]?.depth === 0
        ? !/^(ADD|COLUMN|MODIFY|CHANGE|DROP|AFTER|TABLE|INDEX|KEY|SELECT|TO|ALTER|EXISTS)$/.test(
            tokens[at - 1]?.key ?? "",
          )
        : tokens[at + 1]?.key === "=";
    if (key === "DIRECTORY") return /^(DATA|INDEX)$/.test(tokens[at - 1]?.key ?? "") && /^['"]/.test(value?.text ?? "");
    if (!isOption || !value) return false;
    if (key === "ENGINE") return REMOTE_ENGINES.test(unquote(value));
    return (
      (key === "CONNECTION" && /^['"]/.test(value.text)) || (key === "TABLESPACE" && !/^innodb_/.test(unquote(value)))
    );
  });
  return isOutside ? "its table keeps its rows outside the database's own folder" : undefined;
}
