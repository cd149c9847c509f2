/** Turns a failure to connect into a message that names the setting to check, and tells which failures may pass. */

import { accessSync, constants, statSync } from "node:fs";
import type { ConnectionSettings } from "../config/connection.ts";
import { codeOf, MigrateError, messageOf } from "../errors.ts";
import { Errno, errnoOf, isConnectionLimit } from "./errno.ts";

const NOT_UP_YET = [
  "ENOENT",
  "ECONNREFUSED",
  "ECONNRESET",
  "EPIPE",
  "ETIMEDOUT",
  "EHOSTUNREACH",
  "ENOTFOUND",
  "EAI_AGAIN",
  "PROTOCOL_CONNECTION_LOST",
  "connection_lost",
];

/** Whether waiting may help. A container creates the database and the account after its server starts. */
export function mayBeStarting(error: unknown): boolean {
  const errno = errnoOf(error) as Errno;
  return (
    NOT_UP_YET.includes(codeOf(error) ?? "") ||
    isConnectionLimit(error) ||
    [Errno.Shutdown, Errno.UnknownDatabase].includes(errno)
  );
}

/** One line that names the cause and the setting. */
export function connectError(error: unknown, settings: ConnectionSettings): MigrateError {
  if (error instanceof MigrateError) return error;
  const message = explain(error, settings);
  return new MigrateError("connect", settings.isFromUrl ? inTermsOfUrl(message) : message);
}

function inTermsOfUrl(message: string): string {
  return message
    .replace(/\bDB_SSL=(\w+)/g, "tls=$1 in DATABASE_URL")
    .replace(/\bDB_SSL_CA\b/g, "ssl-ca in DATABASE_URL")
    .replace(/\bDB_(SOCK|HOST|NAME|USER)\b( and DB_[A-Z]+)?/g, "DATABASE_URL");
}

function explain(error: unknown, settings: ConnectionSettings): string {
  const { address, user, database, passwordWasCut } = settings;
  const source = settings.isNamedByFlag ? "its name" : "DB_NAME";
  const message = messageOf(error);
  const errno = errnoOf(error) ?? 0;
  if (errno === Errno.AccessDenied || errno === Errno.AccessDeniedWithoutPassword) {
    const cut =
      " DB_PASS has an unquoted #, which starts a comment and cuts the password there: put it in single quotes.";
    const tls = "tls" in address && !address.tls ? " If the server or the account requires TLS, set DB_SSL=true." : "";
    return `Access denied for user ${user}. Check DB_USER and DB_PASS.${passwordWasCut ? cut : ""}${tls}`;
  }
  if (errno === Errno.UnknownDatabase)
    return `Unknown database ${database}. Check ${source}, or create it with \`up --create-database\`.`;
  if (errno === Errno.DatabaseDenied) {
    return `Access denied: user ${user} has no rights on the database ${database}, or it does not exist. Check ${source} and the grants.`;
  }
  if (isConnectionLimit(error)) {
    const limit =
      errno === Errno.TooManyConnections
        ? "the server's max_connections"
        : "the account's MAX_USER_CONNECTIONS, or the limit that is named";
    return `The server refused the connection: ${message}. A run needs 2 connections at once. Close others, or raise ${limit}.`;
  }
  // A server that asks for the oldest plugin gives no name.
  const plugin = /unknown plugin ([\w-]*)|(mysql_clear_password)/.exec(message);
  if (plugin) {
    return `The account ${user} uses the authentication plugin ${plugin[1] || plugin[2] || "mysql_old_password"}, which is not supported. Set DB_USER to an account with mysql_native_password, caching_sha2_password, ed25519 or socket authentication.`;
  }
  if ("socket" in address)
    return errno > 0 ? `The server refused the connection: ${message}` : socketProblem(address.socket, error);
  const server = `${address.host}:${address.port}`;
  if (codeOf(error) === "HANDSHAKE_NO_SSL_SUPPORT") {
    return `The server at ${server} does not offer TLS. Turn it on there, or set DB_SSL=false on a network that you trust.`;
  }
  if (codeOf(error) === "HANDSHAKE_SSL_ERROR") {
    return `The TLS certificate of ${server} is not trusted: ${message}. ${certificateRemedy(message)}`;
  }
  if (
    errno === Errno.InsecureTransport ||
    /public ?key|secure (connection|transport)|insecure transport/i.test(message)
  ) {
    return `The server at ${server} needs TLS to check the password of ${user}. Set DB_SSL=true; the server needs a certificate for its host name, not one that it generated.`;
  }
  if (errno > 0) return `The server at ${server} refused the connection: ${message}`;
  return `Cannot reach the server at ${server} (${codeOf(error) ?? message}). Check DB_HOST and DB_PORT, or wait for it with --wait 30s.`;
}

/** A certificate that the server generated names no host, so no setting of ours can make it pass. */
function certificateRemedy(message: string): string {
  const replace =
    "give the server a certificate of your own for its host name, or set DB_SSL=false on a network that you trust.";
  if (/Auto_Generated|MariaDB Server/.test(message)) return `The server generated it, and it names no host: ${replace}`;
  const remedy = /altnames|hostname|cert's/i.test(message)
    ? "set DB_HOST to a name that it holds"
    : "set DB_SSL_CA to the authority that signed it";
  return `If the server generated it, as MySQL and MariaDB 11.4 or later do by default, it cannot be verified: ${replace} If it is your own, ${remedy}.`;
}

function socketProblem(path: string, error: unknown): string {
  try {
    if (!statSync(path).isSocket()) return `${path} is not a socket. Check DB_SOCK.`;
    accessSync(path, constants.W_OK);
  } catch (cause) {
    return codeOf(cause) === "EACCES"
      ? `Permission denied on the socket ${path} (DB_SOCK). Run as a user who may open it.`
      : `The socket ${path} does not exist. Check DB_SOCK, or wait for the server with --wait 30s.`;
  }
  return `No server answers on the socket ${path} (${codeOf(error) ?? messageOf(error)}). Check DB_SOCK, or wait for it with --wait 30s.`;
}
