/** Reads OPTIMIZE TABLE and its kin, which have one form with LOCK TABLES and FLUSH TABLES: a verb and a list of tables. */
import { type Classified, listedNames } from "../classify.ts";
import type { ObjectName } from "../text.ts";
import { hasKeys } from "../tokens.ts";
import { Cursor } from "./cursor.ts";

export function listedTables({ tokens }: Classified): ObjectName[] {
  const cursor = new Cursor(tokens, 1);
  cursor.skip("NO_WRITE_TO_BINLOG", "LOCAL");
  if (!cursor.take("TABLE") && !cursor.take("TABLES")) return [];
  // What follows UPDATE or DROP HISTOGRAM is a list of columns.
  return listedNames(cursor.rest()).slice(0, hasKeys(tokens, "HISTOGRAM", "ON") ? 1 : undefined);
}
