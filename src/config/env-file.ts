import { readFileSync } from "node:fs";
import { parse } from "dotenv";
import { codeOf, MigrateError, systemReason } from "../errors.ts";

export interface EnvFile {
  path: string;
  exists: boolean;
  values: Record<string, string>;
  /** The text, for what dotenv passes over in silence. */
  text: string;
}

/** Reads the named file, which must exist, or `.env`, which need not. */
export function readEnvFile(named: string | undefined): EnvFile {
  const path = named ?? ".env";
  try {
    const text = decode(readFileSync(path));
    return { path, exists: true, values: parse(text), text };
  } catch (error) {
    // Python projects often have a folder named .env.
    const isAbsent = codeOf(error) === "ENOENT" || codeOf(error) === "EISDIR";
    if (isAbsent && named === undefined) return { path, exists: false, values: {}, text: "" };
    throw new MigrateError("env_file", `Cannot read the env file ${path}: ${systemReason(error)}. Check --env.`);
  }
}

function decode(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  if (bytes.includes(0)) throw new Error("it is not text; save it as UTF-8");
  return bytes.toString().replace(/^\uFEFF/, "");
}
