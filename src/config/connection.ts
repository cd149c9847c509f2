/** Which server, database and account to use: from the DB_ settings or from DATABASE_URL, and never from both. */

import { MigrateError } from "../errors.ts";
import { type Address, type TcpRules, tcpAddress } from "./address.ts";
import { isMysqlUrl, parseDatabaseUrl } from "./database-url.ts";
import { type EnvFile, readSecretFile } from "./env-file.ts";
import { otherNamesFor } from "./other-names.ts";
import { parsePath } from "./paths.ts";
import { DB_SETTINGS } from "./setting-names.ts";
import { parseBoolean, parseCount } from "./values.ts";

export type Environment = Record<string, string | undefined>;

export interface ConnectionSettings {
  address: Address;
  /** Empty for a run on many databases. */
  database: string;
  user: string;
  password: string;
  /** The env file has DB_PASS unquoted with a `#`, where dotenv cuts it. */
  passwordWasCut: boolean;
  /** So that an error can name the setting to check. */
  isFromUrl: boolean;
  /** The database is that of `--database` or `--databases`. */
  isNamedByFlag?: boolean;
}

export interface Connecting {
  connection: ConnectionSettings;
  replicas: Address[];
  /** What the settings ask for and do not get. */
  warnings: string[];
}

/** `env` is the file's values over the environment's. */
export function connectingOf(env: Environment, file: EnvFile, needsDatabase: boolean): Connecting {
  return usesUrl(env, file) ? fromUrl(env, needsDatabase) : fromDbSettings(env, file, needsDatabase);
}

/** A server that is left in the shell must not redirect a file whose URL is all that it says of the connection. */
function usesUrl(env: Environment, { values }: EnvFile): boolean {
  if (!namesServer(env)) return !!env.DATABASE_URL;
  return isMysqlUrl(values.DATABASE_URL ?? "") && !DB_SETTINGS.some((name) => values[name]);
}

function namesServer(env: Environment): boolean {
  return !!(env.DB_SOCK || env.DB_HOST);
}

function fromUrl(env: Environment, needsDatabase: boolean): Connecting {
  const { address, rules, warnings, ...login } = parseDatabaseUrl(env.DATABASE_URL as string);
  if (needsDatabase && !login.database)
    throw new MigrateError("missing_settings", "DATABASE_URL names no database. Add it, as in mysql://…/shop.");
  const wantsTls = env.DB_SSL ? parseBoolean(env.DB_SSL, "DB_SSL") : !!env.DB_SSL_CA;
  if (wantsTls && "tls" in address && !address.tls)
    throw new MigrateError(
      "invalid_value",
      "DB_SSL and DB_SSL_CA do not apply to DATABASE_URL, which would connect without TLS. Put tls=true or ssl-ca=<file> in the URL.",
    );
  const unused = DB_SETTINGS.filter((name) => env[name]);
  if (unused.length > 0) warnings.push(`The connection is that of DATABASE_URL alone. Not used: ${unused.join(", ")}.`);
  return {
    connection: { address, ...login, passwordWasCut: false, isFromUrl: true },
    replicas: replicaAddresses(env, () => rules),
    warnings,
  };
}

function fromDbSettings(env: Environment, file: EnvFile, needsDatabase: boolean): Connecting {
  // A DB_SOCK left in the shell must not redirect a file that names a host, nor the reverse.
  const { DB_SOCK: socket, DB_HOST: host } = namesServer(file.values) ? file.values : env;
  const password = passwordOf(file.values) ?? passwordOf(env);
  const missing = [
    ...(socket || host ? [] : ["DB_SOCK"]),
    ...[...(needsDatabase ? ["DB_NAME"] : []), "DB_USER"].filter((name) => !env[name]),
    ...(password === undefined ? ["DB_PASS"] : []),
  ];
  if (missing.length > 0) {
    const where = file.exists ? `Add them to ${file.path}` : "There is no .env here: write one, name one with --env";
    throw new MigrateError(
      "missing_settings",
      [
        `Missing settings: ${missing.join(", ")}. ${where}, or set them in the environment.`,
        ...otherNamesFor(missing, env),
      ].join("\n"),
    );
  }
  const rules = (): TcpRules => ({
    port: parseCount(env.DB_PORT || "3306", "DB_PORT", 65535),
    tls: env.DB_SSL ? parseBoolean(env.DB_SSL, "DB_SSL") : undefined,
    caFile: env.DB_SSL_CA ? parsePath(env.DB_SSL_CA, "DB_SSL_CA") : undefined,
  });
  return {
    connection: {
      address: socket ? { socket: parsePath(socket, "DB_SOCK") } : tcpAddress(host as string, rules()),
      database: env.DB_NAME ?? "",
      user: env.DB_USER as string,
      password: password as string,
      passwordWasCut: /^[ \t]*(export[ \t]+)?DB_PASS[ \t]*=[ \t]*([^'"`\s][^\r\n]*)?#/m.test(file.text),
      isFromUrl: false,
    },
    replicas: replicaAddresses(env, rules),
    warnings: [],
  };
}

function passwordOf({ DB_PASS: given, DB_PASS_FILE: path }: Environment): string | undefined {
  if (!path) return given;
  const read = readSecretFile(parsePath(path, "DB_PASS_FILE"), "DB_PASS_FILE");
  if (given && given !== read)
    throw new MigrateError("invalid_value", "DB_PASS and DB_PASS_FILE give different passwords. Remove one of them.");
  return read;
}

/** `rules` is asked only for a TCP address, since a run over sockets does not read those settings. */
function replicaAddresses({ MIGRATE_REPLICAS: list }: Environment, rules: () => TcpRules): Address[] {
  if (!list?.trim()) return [];
  return list.split(",").map((item) => {
    const text = item.trim();
    if (/^[^:@]*\//.test(text)) return { socket: parsePath(text, "MIGRATE_REPLICAS") };
    const [, host, port] = /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d+))?$/i.exec(text) ?? [];
    // The text is not repeated, since a URL could hold a password.
    if (!host)
      throw new MigrateError("invalid_value", "MIGRATE_REPLICAS must be a comma list of socket paths or host[:port].");
    return tcpAddress(host, {
      ...rules(),
      ...(port && { port: parseCount(port, "A port in MIGRATE_REPLICAS", 65535) }),
    });
  });
}
