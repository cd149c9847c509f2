/**
 * Reads DATABASE_URL in the forms that other tools write. Some of those are no valid URLs, so `URL` cannot. No message
 * repeats a part of the text: with one character unescaped, any part may be the password.
 */

import { type Address, isLoopback, type TcpRules, tcpAddress } from "./address.ts";
import { parsePath } from "./paths.ts";
import { invalidUrl, readUrlOptions } from "./url-options.ts";

export interface DatabaseUrl {
  address: Address;
  rules: TcpRules;
  /** Empty if the URL names none. */
  database: string;
  user: string;
  password: string;
  warnings: string[];
}

const SCHEME = /^(mysql2?|maria(db)?)(\+unix)?:\/\//i;
/** The account runs to the last `@` before the path. Go's driver wraps the place in `tcp()` or `unix()`. */
const PARTS =
  /^(?:(?<user>[^:/?#]*)(?::(?<password>[^/?#]*))?@)?(?:unix\((?<socket>[^)]+)\)|tcp\((?<wrapped>[^)]*)\)|(?<place>[^/?#@]*))(?<path>\/[^?#@]*)?(?:\?(?<query>[^#]*))?$/;
const PLACE = /^(\[[\da-f:.]+\]|[\w.-]*)(?::(\d*))?$/i;
const MALFORMED =
  "is not of the form mysql://user:password@host:port/database. Percent-encode any of @ : / ? # % in the user and the password";

export function isMysqlUrl(text: string): boolean {
  return SCHEME.test(text.trim());
}

export function parseDatabaseUrl(text: string): DatabaseUrl {
  const [start, scheme = "", , overSocket] = SCHEME.exec(text.trim()) ?? [];
  if (!start) throw invalidUrl("must start with mysql://, mysql2://, mariadb://, maria:// or mysql+unix://");
  if (/\$\{\w+\}/.test(text)) throw invalidUrl("refers to another variable, which is not filled in. Write its value");
  const parts = PARTS.exec(text.trim().slice(start.length))?.groups;
  const place = parts && PLACE.exec(parts.wrapped ?? parts.place ?? "");
  if (!parts || !place) throw invalidUrl(MALFORMED);
  const [, host = "", portText] = place;
  const port = Number(portText || 3306);
  const pairs = (parts.query ?? "").split("&").filter(Boolean).map(pairOf);
  const path = parts.path ?? "";
  const isCutShort = (!overSocket && path.lastIndexOf("/") > 0) || pairs.some(([name]) => !/^[\w.-]+$/.test(name));
  if (isCutShort) throw invalidUrl(MALFORMED);
  if (!parts.user)
    throw invalidUrl(
      "names no user, or an unescaped character has cut it short. Write it as mysql://user:password@host/database",
    );
  if (port < 1 || port > 65535) throw invalidUrl("has a port that is not from 1 to 65535");

  const options = readUrlOptions(pairs, scheme.toLowerCase());
  const socket = overSocket ? decoded(path) : (parts.socket ?? options.socket);
  if (!socket && !host) throw invalidUrl("names neither a host nor a socket");
  const named = overSocket ? "" : decoded(path.slice(1));
  if (named && options.database && named !== options.database) throw invalidUrl("names two databases");
  const rules = { port, tls: options.tls, caFile: options.caFile && parsePath(options.caFile, "DATABASE_URL") };
  const address = socket ? { socket: parsePath(socket, "DATABASE_URL") } : tcpAddress(host, rules);
  const { warnings, tlsOptions, laxOptions } = options;
  if ("socket" in address) {
    if (tlsOptions.length > 0 && options.tls !== false)
      warnings.push(`DATABASE_URL names a socket, which has no TLS. Not used: ${tlsOptions.join(", ")}.`);
  } else if (laxOptions.length > 0) {
    const instead = address.tls ? "the certificate and the host name are verified" : "a loopback host gets no TLS";
    warnings.push(`DATABASE_URL has ${laxOptions.join(", ")}, which is not obeyed: ${instead}.`);
  } else if (!address.tls && !isLoopback(host))
    warnings.push(`DATABASE_URL turns TLS off (${tlsOptions.join(", ")}), so the connection is not encrypted.`);
  return {
    address,
    rules,
    database: named || options.database || "",
    user: decoded(parts.user),
    password: decoded(parts.password ?? ""),
    warnings,
  };
}

function pairOf(option: string): [string, string] {
  const [name = "", ...value] = option.split("=");
  return [name, decoded(value.join("="))];
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw invalidUrl("has a % that starts no escape of UTF-8. Write a percent sign as %25");
  }
}
