/** Reads a setting or a flag that is a path. No shell has seen an env file, so `~` and `$HOME` are still in it. */
import { existsSync } from "node:fs";
import { MigrateError } from "../errors.ts";

const HOME = /^(~|\$HOME|\$\{HOME\})(?=\/|$)/;
const OTHER_SHELL_SYNTAX = /^~|\$[A-Za-z_{(]|%[A-Za-z_]{3,}%/;

/** The path with the home folder filled in. The error does not repeat it, in case it is a misplaced secret. */
export function parsePath(text: string, source: string): string {
  const path = withHome(text);
  const typed = path === text ? text : text.replace(HOME, ".");
  if (!OTHER_SHELL_SYNTAX.test(typed) || (!HOME.test(path) && existsSync(path))) return path;
  const problem = HOME.test(path)
    ? "starts at the home folder, but HOME is not set"
    : "has a variable or a ~user, and only a leading ~ or $HOME is filled in";
  throw new MigrateError("invalid_value", `The path in ${source} ${problem}. Write the whole path.`);
}

export function withHome(text: string): string {
  return text.replace(HOME, (written) => process.env.HOME || written);
}
