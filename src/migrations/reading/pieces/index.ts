/** Tells from how a file opens whether it has another tool's markers, and cuts it as that tool would. */
import { MigrateError } from "../../../errors.ts";
import type { Mode } from "../../../sql/mode.ts";
import type { Direction } from "../directives.ts";
import type { FileSource } from "../source.ts";
import { cutAtlasFile } from "./atlas-markers.ts";
import type { Cut } from "./cut.ts";
import { cutLiquibaseFile, isFormattedSql } from "./liquibase-changesets.ts";

/** Such a file is held in memory, while any other is streamed. */
const LARGEST_MB = 256;

export function cutFile(path: string, source: FileSource, direction: Direction, mode: Mode): Cut | undefined {
  const whole = () => {
    if (source.size > LARGEST_MB * 2 ** 20)
      throw new MigrateError(
        "unreadable",
        `Cannot read ${path}: with the markers of Atlas or Liquibase, a file may have ${LARGEST_MB} MB. Split it.`,
      );
    const chunk = Buffer.allocUnsafe(1 << 16);
    let text = "";
    for (let count = source.read(chunk, 0); count > 0; count = source.read(chunk, 0))
      text += chunk.toString("latin1", 0, count);
    return text.replace(/^\xEF\xBB\xBF/, "");
  };
  return isFormattedSql(source.head)
    ? cutLiquibaseFile(path, whole(), direction, mode)
    : cutAtlasFile(source.head, whole, direction, mode);
}
