/**
 * Atlas: files in the order of their names as text, beside atlas.sum, and checkpoints from which an empty database
 * starts. What its comments say about one file is read in reading/pieces/.
 */
import { readFileSync } from "node:fs";
import type { Listing } from "../listing.ts";
import { fileNameOf, isCreatedByUs, type Migration, writtenAt } from "../migration.ts";
import { isCheckpoint } from "../reading/pieces/atlas-markers.ts";
import { headOf } from "../reading/source.ts";
import type { Files } from "./files.ts";
import type { ForeignRow, Format, Target } from "./format.ts";

const SUM = "atlas.sum";
const BASELINE = 1;
const SET_BY_HAND = 4;

export const atlas: Format = {
  name: "atlas",
  layout: {
    // Atlas also writes folders for golang-migrate and Flyway, which keep those tools' order.
    claims: ({ otherFiles, loose }) =>
      otherFiles.includes(SUM) && !loose.some(({ name }) => /\.up$|^V\d[\d._]*__/.test(name)),
    migrations,
    isSnapshot,
    warnings: sumWarnings,
    choose: fromCheckpoint,
    newName,
  },
  history: {
    table: "atlas_schema_revisions",
    ownDatabase: "atlas_schema_revisions",
    columns: ["version", "type", "applied", "total"],
    optionalColumns: ["error"],
    counts: isMigration,
    appliedBy,
  },
};

function versionOf({ name }: Migration): string {
  return name.split("_")[0] as string;
}

function inTextOrder(files: Migration[]): Migration[] {
  const keyed = files.map((file) => ({ file, key: Buffer.from(fileNameOf(file.path)) }));
  return keyed.sort((a, b) => a.key.compare(b.key)).map(({ file }) => file);
}

function migrations(listing: Listing): Migration[] {
  const sums = readSums(listing);
  // Unless Atlas has seen it, a file of `migrate create` goes by its time: as text, it would precede `3_c`.
  const own = listing.loose.filter(
    (file) => !file.repeatable && (!isCreatedByUs(file) || sums.has(`${file.name}.sql`)),
  );
  return [
    ...inTextOrder(own).map((file) => ({ ...file, isSnapshot: isSnapshot(file) })),
    ...listing.loose.filter(({ repeatable }) => repeatable),
  ];
}

function isSnapshot({ language, path }: Migration): boolean {
  return language === "sql" && isCheckpoint(headOf(path));
}

/** The hash of each file that atlas.sum lists, in its order. */
function readSums({ prefix }: Listing): Map<string, string> {
  const lines = readFileSync(prefix + SUM, "utf8").matchAll(/^(.+) h1:(\S*)/gm);
  return new Map([...lines].map(([, file = "", hash = ""]) => [file, hash]));
}

/** Atlas refuses a folder that does not fit its sum. We only warn, since nothing keeps the sum up after a switch. */
function sumWarnings(listing: Listing): string[] {
  const problem = misfit(listing, readSums(listing));
  if (!problem) return [];
  return [
    `${listing.prefix}${SUM} does not fit the folder: ${problem}. If that is meant, run \`atlas migrate hash\`, or empty ${SUM} to end this check.`,
  ];
}

function misfit({ prefix, loose, downFiles }: Listing, sums: Map<string, string>): string | undefined {
  if (sums.size === 0) return undefined;
  const isAtlases = (file: Migration) => file.language === "sql" && !file.repeatable && !isCreatedByUs(file);
  const present = new Set([...loose.map(({ path }) => path), ...downFiles].map(fileNameOf));
  const gone = [...sums.keys()].find((name) => !present.has(name));
  if (gone) return `${gone} is gone`;
  const names = new Set([...sums.keys(), ...loose.filter(isAtlases).map(({ path }) => fileNameOf(path))]);
  const running = new Bun.CryptoHasher("sha256");
  for (const name of [...names].sort()) {
    const bytes = readFileSync(prefix + name);
    running.update(name);
    if (/^[ -~]*atlas:sum +ignore/.test(bytes.toString("latin1", 0, 200))) continue;
    if (!sums.has(name)) return `${name} is not listed`;
    if (running.update(bytes).copy().digest("base64") !== sums.get(name)) return `${name} has changed`;
  }
  return undefined;
}

/** An empty database starts from the last checkpoint, and never runs what precedes it. Any other skips them all. */
function fromCheckpoint(migrations: Migration[], { isEmpty, isRecorded }: Target): Migration[] {
  const first = isEmpty ? migrations.findLast(({ isSnapshot }) => isSnapshot) : migrations.find(isRecorded);
  const start = first?.isSnapshot ? migrations.indexOf(first) : 0;
  return migrations.filter((file, at) => file === first || isRecorded(file) || (at >= start && !file.isSnapshot));
}

/** Where versions are no times, the next one that sorts after the last. */
function newName(migrations: Migration[], _stamp: string, title: string): string | undefined {
  const last = migrations.findLast(({ repeatable }) => !repeatable);
  if (!last || writtenAt(last) !== undefined || isCreatedByUs(last)) return undefined;
  const version = versionOf(last);
  const [, stem = "", digits = ""] = /^(.*?)(\d*)$/.exec(version) ?? [];
  const next = digits && String(BigInt(digits) + 1n).padStart(digits.length, "0");
  // As text, `10_` precedes `9_`, while a letter follows it.
  return `${next && next.length === digits.length ? stem + next : `${version}a001`}_${title}`;
}

function isMigration({ version }: ForeignRow): boolean {
  return version !== ".atlas_cloud_identifier";
}

function appliedBy(rows: ForeignRow[], files: Files): Migration[] {
  const ordered = inTextOrder(files.all.filter(({ repeatable }) => !repeatable));
  const byVersion = Map.groupBy(ordered, versionOf);
  const covered = rows.filter(isMigration).flatMap(({ version, type, applied, total, error }) => {
    if (!(Number(type) & SET_BY_HAND) && (Number(applied) < Number(total) || error))
      throw files.refusal(
        `version ${version} ran only in part (${applied} of ${total} statements${error ? ", with an error" : ""}). Finish it with Atlas, or settle it with \`atlas migrate set\`, first`,
      );
    const file = files.only(byVersion.get(String(version)), `version ${version}`);
    if (!(Number(type) & BASELINE) || file.isSnapshot) return file;
    // A checkpoint stands for the files before it only once those are removed.
    return ordered.slice(0, ordered.indexOf(file) + 1).filter(({ isSnapshot }, at) => !isSnapshot || at === 0);
  });
  return files.inFolderOrder(covered);
}
