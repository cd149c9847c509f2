/** Finds the files of a folder that no database will run, such as a plain twin beside one for MySQL. Lint leaves them out. */

import type { Folder, Migration } from "../migrations/folder.ts";

/** With no server to ask, a file counts as running if it would on either vendor's, in a new database or an older one. */
export function neverRun({ format, migrations, passedOver }: Folder): Migration[] {
  const choose = format?.layout?.choose;
  if (!choose) return passedOver;
  const chosen = (["MySQL", "MariaDB"] as const).flatMap((vendor) =>
    [true, false].flatMap((isEmpty) => choose(migrations, { vendor, isEmpty, isRecorded: () => false })),
  );
  const paths = new Set(chosen.map(({ path }) => path));
  return [...passedOver, ...migrations.filter(({ path }) => !paths.has(path))];
}
