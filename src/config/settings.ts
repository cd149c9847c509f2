/**
 * Turns flags, the env file and the environment into typed settings; of these, the earlier wins. A mistyped setting is
 * refused, since ignoring it could switch a safeguard off.
 */
import { MigrateError } from "../errors.ts";
import { type Connecting, connectingOf, type Environment } from "./connection.ts";
import { type EnvFile, readEnvFile } from "./env-file.ts";
import { checkLines } from "./env-lines.ts";
import { appliesTo, displacedSettings, overriddenSettings } from "./overrides.ts";
import { parsePath } from "./paths.ts";
import { MIGRATE_SETTINGS } from "./setting-names.ts";
import { didYouMean, editDistance, shellWord } from "./suggest.ts";
import { parseBoolean, parseDuration } from "./values.ts";
import { readVariables, VARIABLE_PREFIX } from "./variables.ts";

export interface Flags {
  env?: string | undefined;
  dir?: string | undefined;
  table?: string | undefined;
  databases?: string | undefined;
  wait?: string | undefined;
  "lock-timeout"?: string | undefined;
}

export interface Settings extends Connecting {
  dir: string;
  /** Whether the user chose the folder. It must then exist, while the default one need not. */
  isDirNamed: boolean;
  /** Files in sub-folders run too. */
  isRecursive: boolean;
  table: string;
  waitMs: number;
  lockTimeoutMs: number;
  networkTimeoutMs: number;
  ddlWaitMs: number;
  ddlRetryMs: number;
  /** Every ALTER TABLE and index statement runs as under `-- migrate:online`. */
  online: boolean;
  /** Copies and batches pause while a replica is further behind. */
  maxLagMs: number;
  allowDown: boolean;
  allowDestructive: boolean;
  requireApproval: boolean;
  backupDir: string | undefined;
  before: string | undefined;
  after: string | undefined;
  /** What fills `${name}` in SQL files. */
  variables: Map<string, string>;
  /** The flags that a suggested command must repeat to reach the same project, with a leading space. */
  repeatedFlags: string;
  /** All that the env file holds, for code migrations. */
  fileValues: Record<string, string>;
}

/** The variables that we set for hooks. A hook may run `migrate` itself, which must not refuse them as unknown. */
const HOOK_VARIABLES = /^MIGRATE_(OUTCOME|COMMAND|DATABASE|PLANNED|COMPLETED)$/;
// The longest suffix of our own tables must still fit the server's 64 characters.
const MAX_TABLE_NAME = 56;

export function loadSettings(flags: Flags, processEnv: Environment): Settings {
  const file = readEnvFile(flags.env);
  const env = { ...processEnv, ...file.values };
  refuseUnknownNames(env, file);
  const repeated = checkLines(file, () => true);
  const read = <T>(name: string, parse: (text: string, source: string) => T, fallback: string) =>
    parse(env[name] ?? fallback, name);
  const settings: Settings = {
    dir: dirOf(flags, env),
    isDirNamed: !!(flags.dir ?? env.MIGRATE_DIR),
    isRecursive: recursiveSetting(env),
    table: tableName(flags.table ?? (env.MIGRATE_TABLE || "migrations")),
    waitMs: parseDuration(flags.wait ?? "0", "--wait"),
    lockTimeoutMs: parseDuration(flags["lock-timeout"] ?? "10m", "--lock-timeout"),
    networkTimeoutMs: read("MIGRATE_NETWORK_TIMEOUT", parseNetworkTimeout, "60s"),
    ddlWaitMs: read("MIGRATE_DDL_WAIT", parseDuration, "1s"),
    ddlRetryMs: read("MIGRATE_DDL_RETRY", parseDuration, "5m"),
    online: read("MIGRATE_ONLINE", parseBoolean, "false"),
    maxLagMs: read("MIGRATE_MAX_LAG", parseDuration, "2s"),
    allowDown: read("MIGRATE_ALLOW_DOWN", parseBoolean, "false"),
    allowDestructive: read("MIGRATE_ALLOW_DESTRUCTIVE", parseBoolean, "true"),
    requireApproval: read("MIGRATE_REQUIRE_APPROVAL", parseBoolean, "false"),
    backupDir: env.MIGRATE_BACKUP_DIR ? parsePath(env.MIGRATE_BACKUP_DIR, "MIGRATE_BACKUP_DIR") : undefined,
    before: env.MIGRATE_BEFORE || undefined,
    after: env.MIGRATE_AFTER || undefined,
    ...connectingOf(env, file, flags.databases === undefined),
    variables: readVariables(env, file),
    fileValues: file.values,
    repeatedFlags: (["env", "dir", "table"] as const)
      .map((name) => (flags[name] ? ` --${name} ${shellWord(flags[name])}` : ""))
      .join(""),
  };
  const { connection, warnings } = settings;
  warnings.push(
    ...repeated,
    ...overriddenSettings(file, processEnv, (name) => !isSetByFlag(name, flags) && appliesTo(connection, name)),
    ...displacedSettings(file, processEnv, connection),
  );
  return settings;
}

/** The folder, for a command that needs no database. Mistakes in the other settings do not concern it. */
export function folderSetting(flags: Flags, processEnv: Environment, file: EnvFile) {
  const matters = (name: string) => /^MIGRATE_(DIR|RECURSIVE)$/.test(name) && !isSetByFlag(name, flags);
  const warnings = [...checkLines(file, matters), ...overriddenSettings(file, processEnv, matters)];
  return { dir: dirOf(flags, { ...processEnv, ...file.values }), warnings };
}

export function recursiveSetting(env: Environment): boolean {
  return parseBoolean(env.MIGRATE_RECURSIVE ?? "false", "MIGRATE_RECURSIVE");
}

function dirOf({ dir }: Flags, env: Environment): string {
  return dir === undefined ? parsePath(env.MIGRATE_DIR || "migrations", "MIGRATE_DIR") : parsePath(dir, "--dir");
}

function isSetByFlag(name: string, { databases, dir, table }: Flags): boolean {
  return { DB_NAME: databases, MIGRATE_DIR: dir, MIGRATE_TABLE: table }[name] !== undefined;
}

function refuseUnknownNames(env: Environment, file: EnvFile): void {
  for (const name of Object.keys(env)) {
    if (MIGRATE_SETTINGS.includes(name) || HOOK_VARIABLES.test(name) || name.startsWith(VARIABLE_PREFIX)) continue;
    const isNearMiss =
      name in file.values &&
      MIGRATE_SETTINGS.some(
        (known) => /^MI/i.test(name) && name.toUpperCase().endsWith(known.slice(7)) && name.length <= known.length + 1,
      );
    if (!/^MIGRATE[_.-]/i.test(name) && !isNearMiss) continue;
    // Platforms and pipelines set names of their own, such as MIGRATE_SERVICE_HOST.
    if (!(name in file.values) && !MIGRATE_SETTINGS.some((known) => isMistypingOf(known, name))) continue;
    const where = name in file.values ? file.path : "the environment";
    throw new MigrateError(
      "unknown_setting",
      `Unknown setting ${name} in ${where}.${didYouMean(name, MIGRATE_SETTINGS)}`,
    );
  }
}

/** Whether a name is a setting's in another case or order of words, cut short, or with a typo or two. */
function isMistypingOf(known: string, name: string): boolean {
  const wordsOf = (text: string) =>
    text
      .toUpperCase()
      .split(/[_.-]+/)
      .slice(1);
  const [wanted, typed] = [wordsOf(known).join(""), wordsOf(name).join("")];
  const lettersOf = (text: string) => [...text].sort().join("");
  if (lettersOf(typed) === lettersOf(wanted)) return true;
  if (typed.length >= 6 && wanted.startsWith(typed)) return true;
  if (wanted.length >= 9 && typed.startsWith(wanted)) return true;
  return editDistance(typed, wanted) <= (wanted.length >= 9 ? 2 : 1);
}

function parseNetworkTimeout(text: string, source: string): number {
  const ms = parseDuration(text, source);
  if (ms >= 1000) return ms;
  throw new MigrateError("invalid_value", `${source} must be at least 1s.`);
}

function tableName(name: string): string {
  if (name.length <= MAX_TABLE_NAME && /^[^\p{Cc}]*[^\p{Cc} ]$/u.test(name)) return name;
  throw new MigrateError(
    "invalid_value",
    `--table and MIGRATE_TABLE take a name of 1 to ${MAX_TABLE_NAME} characters.`,
  );
}
