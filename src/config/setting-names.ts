/** The names of all settings. */
import { VARIABLE_PREFIX } from "./variables.ts";

export const DB_SETTINGS = "SOCK HOST PORT NAME USER PASS PASS_FILE SSL SSL_CA".split(" ").map((name) => `DB_${name}`);

export const MIGRATE_SETTINGS =
  "DIR RECURSIVE TABLE NETWORK_TIMEOUT DDL_WAIT DDL_RETRY ONLINE REPLICAS MAX_LAG ALLOW_DOWN ALLOW_DESTRUCTIVE REQUIRE_APPROVAL BACKUP_DIR BEFORE AFTER"
    .split(" ")
    .map((name) => `MIGRATE_${name}`);

export function isSetting(name: string): boolean {
  return (
    name === "DATABASE_URL" ||
    name.startsWith(VARIABLE_PREFIX) ||
    DB_SETTINGS.includes(name) ||
    MIGRATE_SETTINGS.includes(name)
  );
}
