/** What one part of an ALTER asks of the server. */

export interface AlterWork {
  /**
   * From the lightest to the heaviest, on the supported server that does worst:
   * - `metadata`: only the definition changes.
   * - `in-place`: InnoDB does it while writes go on, and without a rebuild. Other engines copy the table.
   * - `rebuild`: the table is rebuilt in place, which lets writes go on for most tables.
   * - `locked`: it is done in place, but writes wait.
   * - `copy`: the table is copied while writes wait, except on MariaDB 11.2 and later.
   * - `locked-copy`: likewise, on every server.
   */
  algorithm: "metadata" | "in-place" | "rebuild" | "locked" | "copy" | "locked-copy";
  /** The subject of a sentence, such as "changing the type of c". Names are in lower case. */
  what: string;
  /** What must hold for it to block, where the files do not tell. */
  condition?: string;
  /** MariaDB accepts ALGORITHM=INSTANT for it, and copies the table all the same. */
  ignoresInstant?: boolean;
  /** `-- migrate:online` would refuse it. */
  cannotRunOnline?: boolean;
}
