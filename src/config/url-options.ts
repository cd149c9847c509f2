/**
 * The options of a DATABASE_URL, under each tool's names. TLS is either verified in full or off, so an option that
 * asks for something between is answered with the former, and reported.
 */

import { MigrateError } from "../errors.ts";

export interface UrlOptions {
  socket?: string;
  database?: string;
  tls?: boolean;
  caFile?: string;
  /** The names of all options about TLS. */
  tlsOptions: string[];
  /** Those that ask for less checking than they get. */
  laxOptions: string[];
  warnings: string[];
}

/** The options of Node's mysql2 that keep a value exact on its way into a code migration. */
export interface ValueOptions {
  supportBigNumbers?: boolean;
  bigNumberStrings?: boolean;
  dateStrings?: boolean | ("DATE" | "DATETIME" | "TIMESTAMP")[];
}

/** `lax` wants TLS with fewer checks. `optional` would go without TLS if the server had none. */
type Wish = "verified" | "off" | "lax" | "optional";

/** By the option's name in lower case, without `-` and `_`. */
const WISHES: Record<string, Record<string, Wish>> = {
  sslaccept: { strict: "verified", acceptinvalidcerts: "lax" },
  tls: { true: "verified", 1: "verified", false: "off", 0: "off", skipverify: "lax", preferred: "optional" },
  sslmode: { verifyidentity: "verified", disabled: "off", required: "lax", verifyca: "lax", preferred: "optional" },
  ssl: { true: "verified", false: "off" },
  xtlsinsecureskipverify: { true: "lax", false: "verified" },
};
const SOCKET = /^(socket|unixsocket|socketpath)$/;
const AUTHORITY = /^(sslca|xtlsca)$/;
const VALUE_OPTIONS = ["supportBigNumbers", "bigNumberStrings", "dateStrings"];
/** For an application's pool or driver, or read by `valueOptionsOf`. They do not change how we connect. */
const HARMLESS =
  /pool|timeout|limit|idle|lifetime|keepalive|cache|reconnect|reaping|^(wait|max|min).*conn|^multi(ple)?statements$|^(parsetime|loc|interpolateparams|serverversion|datestrings|(support)?bignumber.*|decimalnumbers)$/;

export function readUrlOptions(pairs: [string, string][], scheme: string): UrlOptions {
  const options: UrlOptions = { tlsOptions: [], laxOptions: [], warnings: [] };
  const set = <Key extends "socket" | "database" | "tls" | "caFile">(key: Key, value: Required<UrlOptions>[Key]) => {
    if ((options[key] ?? value) !== value) throw invalidUrl("has options that contradict each other");
    Object.assign(options, { [key]: value });
  };
  const keys = pairs.map(([name]) => squeezed(name));
  // To Prisma, sslcert is the authority. To sqlx and Rails, which have these other spellings, it is the client's own.
  const isPrisma = scheme === "mysql" && !keys.some((key) => key === "sslmode" || AUTHORITY.test(key));
  const unused: string[] = [];
  for (const [name, value] of pairs) {
    const key = squeezed(name);
    if (/ssl|tls|cert|verify|secure/.test(key)) options.tlsOptions.push(name);
    if (SOCKET.test(key)) set("socket", value.replace(/^\((.*)\)$/s, "$1"));
    else if (key === "database") set("database", value);
    else if (AUTHORITY.test(key) || (name === "sslcert" && isPrisma)) {
      if (!value) throw invalidUrl(`has ${name} without a file`);
      set("caFile", value);
      set("tls", true);
    } else if (Object.hasOwn(WISHES, key)) {
      const wish = wishOf(key, value);
      if (!wish)
        throw invalidUrl(`has a value of ${name} that is not supported. Use tls=true, with ssl-ca=<file> if need be`);
      if (wish !== "optional") set("tls", wish !== "off");
      if (wish === "lax" || wish === "optional") options.laxOptions.push(key === "ssl" ? name : `${name}=${value}`);
    } else if (options.tlsOptions.includes(name))
      throw invalidUrl(
        `has the option ${name}. Client certificates and other TLS options than the mode and the authority are not supported`,
      );
    else if (/^(host|port|user(name)?|password|dbname)$/.test(key))
      throw invalidUrl(`has the option ${name}. Write it as mysql://user:password@host:port/database`);
    else if (!HARMLESS.test(key) && !(/^(charset|encoding)$/.test(key) && value.startsWith("utf8mb4")))
      unused.push(name);
  }
  if (unused.length > 0) options.warnings.push(`These options of DATABASE_URL are not used: ${unused.join(", ")}.`);
  return options;
}

export function valueOptionsOf(url = ""): ValueOptions {
  const options: ValueOptions = {};
  for (const [name, value] of new URLSearchParams(/\?(.*)/s.exec(url.trim())?.[1])) {
    const option = VALUE_OPTIONS.find((each) => squeezed(each) === squeezed(name));
    const types = value.startsWith("[") ? (value.match(/[A-Z]+/g) ?? []) : undefined;
    if (option) Object.assign(options, { [option]: types ?? !/^(false|0|)$/i.test(value) });
  }
  return options;
}

export function invalidUrl(problem: string): MigrateError {
  return new MigrateError("invalid_value", `DATABASE_URL ${problem}.`);
}

function wishOf(key: string, value: string): Wish | undefined {
  const known = Object.entries(WISHES[key] ?? {}).find(([word]) => word === squeezed(value));
  return known?.[1] ?? (key === "ssl" ? wishOfJson(value) : undefined);
}

/** Node's mysql2 takes the options of a TLS socket. */
function wishOfJson(text: string): Wish | undefined {
  try {
    if (!text.startsWith("{")) return undefined;
    const { rejectUnauthorized = true, verifyIdentity = true, minVersion = "TLSv1.2", ...others } = JSON.parse(text);
    if (Object.keys(others).length > 0 || minVersion !== "TLSv1.2") return undefined;
    return rejectUnauthorized === true && verifyIdentity === true ? "verified" : "lax";
  } catch {
    return undefined;
  }
}

function squeezed(text: string): string {
  return text.toLowerCase().replace(/[-_]/g, "");
}
