import type { Migration } from "../../migrations/folder.ts";
import { canonicalVersion, versionOf } from "../../migrations/names.ts";

export const DUPLICATE_VERSION = "duplicate-version";

/** For each file whose version an earlier file has too, the message. */
export function duplicateVersions(migrations: Migration[]): Map<Migration, string> {
  const first = new Map<string, Migration>();
  const messages = new Map<Migration, string>();
  for (const migration of migrations) {
    // In 2024_01_31_120000_name, all the leading numbers are the version.
    const version =
      /^\d{4}([_-]\d\d){2}([_-]\d+)*|^\d{8}[_-]\d{4,6}(?=[_-])/.exec(migration.name)?.[0] ?? versionOf(migration.name);
    if (version === undefined || migration.isSnapshot) continue;
    const other = first.get(canonicalVersion(version));
    if (!other) first.set(canonicalVersion(version), migration);
    else
      messages.set(
        migration,
        `${other.path} has version ${version} too, so only their titles decide which runs first. Give the one that is not applied yet a new version.`,
      );
  }
  return messages;
}
