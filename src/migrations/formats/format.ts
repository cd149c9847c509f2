/** What there is to know of another tool. Each has a file here that fills this in, and none of them talks to a server. */
import type { Listing } from "../listing.ts";
import type { Migration } from "../migration.ts";
import type { Files } from "./files.ts";

export interface Format {
  /** As `baseline --from` takes it. */
  name: string;
  /** Absent if its files run as those of a plain folder. */
  layout?: Layout;
  markers?: Markers;
  /** Absent if it cannot be imported. */
  history?: ForeignHistory;
  /** Why not, and what to do instead. */
  whyNoImport?: string;
}

export interface Layout {
  /** Every folder is asked this, so it must be quick, and read no file of a plain one. */
  claims(listing: Listing): boolean;
  /** For a folder that shows no sign of the tool, but has its layout once the tool's history has been imported. */
  claimsOnceImported?(listing: Listing): boolean;
  /**
   * What the tool would run, in its order. Throws if the folder cannot be used. Of the loose files that it leaves out,
   * those of `migrate create` are put in by their time, and the others are passed over.
   */
  migrations(listing: Listing): Migration[];
  /** Whether a file of `migrate create`, which the tool has not seen, is marked as a whole schema. */
  isSnapshot?(file: Migration): boolean;
  /** Ends the warning "<path> is not run: ". Without it, files are passed over with no such warning. */
  whyNotRun?(file: Migration): string;
  /** What else is amiss with the folder. */
  warnings?(listing: Listing): string[];
  /** MIGRATE_RECURSIVE applies, and the listing then has the files of sub-folders too. */
  allowsSubFolders?: boolean;
  /** Those that belong to one database, if not all do. It must keep those that are recorded. */
  choose?(migrations: Migration[], target: Target): Migration[];
  /** The name for a new file, without its extension, if ours would not keep its turn. */
  newName?(migrations: Migration[], stamp: string, title: string): string | undefined;
}

/** The database that a folder is set against. */
export interface Target {
  vendor: "MySQL" | "MariaDB";
  /** Our history has no row. */
  isEmpty: boolean;
  isRecorded(migration: Migration): boolean;
}

/** The tool's `--` comments. They count in any folder. */
export interface Markers {
  /** A comment line that ends the statement before it, even without a semicolon. */
  boundary?: RegExp;
  /** The part that a comment starts, if any. Throws, without a place, at one of the tool's that we cannot honour. */
  read(comment: string): "up" | "down" | undefined;
}

export type ForeignRow = Record<string, string | null>;

export interface ForeignHistory {
  /** The default name. */
  table: string;
  /** A database of its own, where the table may be instead. */
  ownDatabase?: string;
  /** The columns that tell it from the others. Rows are read in the order of the first. */
  columns: string[];
  /** Read too, if the table has them. */
  optionalColumns?: string[];
  /** A column that shows the table to be another tool's. */
  foreignColumn?: string;
  /** The table that shows a run at work, and the column that is then true. */
  lock?(table: string): { table: string; column: string };
  /** Whether a row shows that the tool has migrated the database. By default each does. */
  counts?(row: ForeignRow): boolean;
  /** The files that the rows say are applied, in the order of applying as far as they tell. Throws `files.refusal`. */
  appliedBy(rows: ForeignRow[], files: Files): Migration[];
}
