/** Turns the migrations folder into an ordered list: in the layout of the tool that made it, or else as plain files. */

import { MigrateError } from "../errors.ts";
import { keepReadable, secretValues } from "../sql/secrets/values.ts";
import type { Format, Layout } from "./formats/format.ts";
import { FORMATS } from "./formats/index.ts";
import { holdsMigrations, type Listing, listFolder } from "./listing.ts";
import { isCreatedByUs, type Migration, writtenAt } from "./migration.ts";
import { historyKey } from "./names.ts";

export { isDownPath } from "./listing.ts";
export { type Migration, migrationAt } from "./migration.ts";

export interface Folder {
  exists: boolean;
  /** The tool whose layout it has. Files that run as plain ones, such as goose's, have none. */
  format: Format | undefined;
  migrations: Migration[];
  /** Files that the tool would not run. One that is in our history already stays a migration like any other. */
  passedOver: Migration[];
  /** What lies there and is not run, though its author may expect it to be. */
  warnings: string[];
  /** How it reads for a database into which the history of that folder's tool was imported. */
  onceImported?: Folder | undefined;
}

export function readFolder(dir: string, isRecursive = false): Folder {
  const top = listFolder(dir, false);
  let listing = top;
  let format = formatOf(top);
  if (isRecursive && top.folders.length > 0 && (!format || format.layout?.allowsSubFolders)) {
    listing = listFolder(dir, true);
    format = FORMATS.findLast(({ layout }) => layout?.allowsSubFolders && layout.claims(listing));
  }
  const possible = format ? undefined : FORMATS.find(({ layout }) => layout?.claimsOnceImported?.(top));
  return { ...folderOf(listing, format, listing !== top), onceImported: possible && folderOf(top, possible, false) };
}

function folderOf(listing: Listing, format: Format | undefined, hasSubFolders: boolean): Folder {
  const layout = format?.layout;
  const { migrations, passedOver } = layout ? arranged(layout, listing) : { migrations: listing.loose, passedOver: [] };
  refuseSameNames(migrations);
  if (secretValues().size > 0)
    for (const { name, path, downPath = path } of migrations)
      for (const text of [name, path, downPath]) keepReadable(text);
  const warnings = [
    ...listing.warnings,
    ...passedOver.flatMap((file) => (layout?.whyNotRun ? `${file.path} is not run: ${layout.whyNotRun(file)}` : [])),
    ...(layout?.warnings?.(listing) ?? []),
    ...(hasSubFolders ? [] : subFolderWarnings(listing, format, migrations)),
  ];
  const helper = migrations.length === 0 && listing.otherFiles.find((name) => /^\w.*\.(ts|[mc]?js)$/.test(name));
  if (helper && warnings.length === 0)
    warnings.push(`${listing.prefix}${helper} is not run: a code migration's name starts with a version.`);
  return { exists: listing.exists, format, migrations, passedOver, warnings };
}

function formatOf(listing: Listing): Format | undefined {
  return FORMATS.findLast(({ layout }) => layout?.claims(listing));
}

/** The tool's migrations, and among them those of `migrate create`, each after all that was there before it. */
function arranged(layout: Layout, listing: Listing): Pick<Folder, "migrations" | "passedOver"> {
  const migrations = [...layout.migrations(listing)];
  const taken = new Set(migrations.map(({ path }) => path));
  const rest = listing.loose.filter(({ path }) => !taken.has(path));
  for (const ours of rest.filter(isCreatedByUs)) {
    const time = writtenAt(ours) ?? Number.POSITIVE_INFINITY;
    const before = migrations.findLastIndex((other) => !other.repeatable && (writtenAt(other) ?? 0) <= time);
    migrations.splice(before + 1, 0, layout.isSnapshot?.(ours) ? { ...ours, isSnapshot: true } : ours);
  }
  return { migrations, passedOver: rest.filter((file) => !isCreatedByUs(file)) };
}

function subFolderWarnings(
  { prefix, folders }: Listing,
  format: Format | undefined,
  migrations: Migration[],
): string[] {
  if (folders.length === 0) return [];
  const used = new Set(migrations.map(({ path }) => path.slice(prefix.length).split("/")[0]));
  const reason =
    !format || format.layout?.allowsSubFolders
      ? "sub-folders are not searched for migrations. Set MIGRATE_RECURSIVE=true to run their files."
      : `this folder has the layout of ${format.name}, which would not run it, so MIGRATE_RECURSIVE does not apply.`;
  return folders
    .filter((folder) => !used.has(folder) && holdsMigrations(prefix + folder))
    .map((folder) => `${prefix}${folder} is not run: ${reason}`);
}

function refuseSameNames(migrations: Migration[]): void {
  const seen = new Map<string, string>();
  for (const { name, path } of migrations) {
    const key = historyKey(name).trimEnd();
    const other = seen.get(key);
    if (other)
      throw new MigrateError("duplicate_name", `${other} and ${path} would have one name in the history. Rename one.`);
    seen.set(key, path);
  }
}
