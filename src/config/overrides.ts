/** Warns of the settings in the process environment that lose to the env file. Most tools have it the other way round. */
import type { ConnectionSettings, Environment } from "./connection.ts";
import { isMysqlUrl } from "./database-url.ts";
import type { EnvFile } from "./env-file.ts";
import { withHome } from "./paths.ts";
import { DB_SETTINGS, isSetting } from "./setting-names.ts";

const MAY_BE_SECRET = /^(DB_PASS|DATABASE_URL|MIGRATE_(VAR_|BEFORE|AFTER))/;
/** Anything else could be a URL with a password, under the wrong name. */
const PLAIN_VALUE = /^[\p{L}\p{N}_./~$, -]*$/u;
/** Two ways to say one thing. If the file has either, the environment's is not used. */
const ALTERNATIVES = [
  ["DB_SOCK", "DB_HOST"],
  ["DB_PASS", "DB_PASS_FILE"],
];

/** A warning for each setting that the two give differently. */
export function overriddenSettings(file: EnvFile, processEnv: Environment, matters: (name: string) => boolean) {
  return Object.entries(file.values).flatMap(([name, used]) => {
    const lost = processEnv[name];
    if (!lost || !isSetting(name) || !matters(name) || withHome(lost) === withHome(used)) return [];
    return MAY_BE_SECRET.test(name) || !PLAIN_VALUE.test(lost + used)
      ? `${name} differs between ${file.path} and the environment. The file wins.`
      : `${name} is "${used}" in ${file.path} and "${lost}" in the environment. The file wins${flagHint(name)}.`;
  });
}

/** Whether the setting has a part in this connection. Those of the other kind have a warning of their own. */
export function appliesTo({ isFromUrl }: ConnectionSettings, name: string): boolean {
  return isFromUrl ? !DB_SETTINGS.includes(name) : name !== "DATABASE_URL";
}

/** A warning for each setting of the connection that loses to one of another name, from the other source. */
export function displacedSettings({ path, values }: EnvFile, processEnv: Environment, connection: ConnectionSettings) {
  if (connection.isFromUrl) return [];
  const warnings = ALTERNATIVES.flatMap((names) => {
    const winner =
      names.find((name) => values[name]) ?? (names.includes("DB_PASS") && "DB_PASS" in values && "DB_PASS");
    const loser = names.find((name) => processEnv[name] && !(name in values));
    return winner && loser ? `${loser} in the environment is not used: ${path} has ${winner}, and the file wins.` : [];
  });
  const fileNamesServer = !!(values.DB_SOCK || values.DB_HOST);
  const [urlSource, serverSource] = fileNamesServer ? ["the environment", path] : [path, "the environment"];
  const url = (fileNamesServer ? processEnv : values).DATABASE_URL ?? "";
  // An environment that was filled from this file says nothing new.
  if (isMysqlUrl(url) && processEnv.DATABASE_URL !== values.DATABASE_URL)
    warnings.push(`DATABASE_URL in ${urlSource} is not used: the DB_ settings in ${serverSource} name a server.`);
  return warnings;
}

function flagHint(name: string): string {
  const flag = { DB_NAME: "--database", MIGRATE_DIR: "--dir", MIGRATE_TABLE: "--table" }[name];
  return flag ? `; to choose another, use ${flag}` : "";
}
