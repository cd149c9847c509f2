/** Reads the env file. Its values are returned, and not put into the process's environment. */
import { closeSync, openSync, readSync } from "node:fs";
import { parse } from "dotenv";
import { codeOf, MigrateError, systemReason } from "../errors.ts";
import { parsePath } from "./paths.ts";

export interface EnvFile {
  path: string;
  exists: boolean;
  values: Record<string, string>;
  /** The whole file, to find mistakes that dotenv ignores, such as a name without a value. */
  text: string;
}

export const NO_ENV_FILE: EnvFile = { path: ".env", exists: false, values: {}, text: "" };

const OUR_SETTING = /^(MIGRATE_|DB_(SOCK|HOST|NAME|USER|PASS|PASS_FILE|SSL_CA)$)/;
const MAX_SIZE = 2 ** 20;

/** Reads the named file, which must exist, or `.env`, which need not. */
export function readEnvFile(named: string | undefined): EnvFile {
  const path = named === undefined ? ".env" : parsePath(named, "--env");
  try {
    const text = decode(readSmallFile(path));
    const values = parse(text);
    // The file may be an application's too, whose own values are no concern of ours.
    const garbled = Object.keys(values).find((name) => OUR_SETTING.test(name) && values[name]?.includes("\uFFFD"));
    if (garbled) throw new Error(`the value of ${garbled} is not UTF-8; save the file as UTF-8`);
    return { path, exists: true, values, text };
  } catch (error) {
    // Python projects often have a folder named .env.
    const isAbsent = codeOf(error) === "ENOENT" || codeOf(error) === "EISDIR";
    if (isAbsent && named === undefined) return NO_ENV_FILE;
    throw new MigrateError("env_file", `Cannot read the env file ${path}: ${systemReason(error)}. Check --env.`);
  }
}

/** A mounted secret, less its last line break. The path is not repeated, in case it is the secret itself. */
export function readSecretFile(path: string, setting: string): string {
  try {
    const text = decode(readSmallFile(path));
    if (text.includes("\uFFFD")) throw new Error("it is not UTF-8");
    return text.replace(/\r?\n$/, "");
  } catch (error) {
    throw new MigrateError("invalid_value", `Cannot read the file that ${setting} names: ${systemReason(error)}.`);
  }
}

/** Reads up to the limit instead of asking for the size, because the file may be a pipe. */
function readSmallFile(path: string): Buffer {
  const fd = openSync(path, "r");
  try {
    const bytes = Buffer.allocUnsafe(MAX_SIZE + 1);
    for (let length = 0; length <= MAX_SIZE; ) {
      const count = readSync(fd, bytes, length, bytes.length - length, null);
      if (count === 0) return bytes.subarray(0, length);
      length += count;
    }
    throw new Error("it is larger than the limit of 1 MB");
  } finally {
    closeSync(fd);
  }
}

function decode(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  if (bytes.includes(0)) throw new Error("it is not text; save it as UTF-8");
  return bytes.toString().replace(/^\uFEFF/, "");
}
