// When a value counts as the plain statement's. The few differences that are allowed are in docs/online-types.md.
import { isMariadb, isMysqlSince } from "../server.ts";

export const ERROR = "an error";

/** Takes stored values, as `stored` shows them, or `ERROR`. */
export function isAsPlain({ from, to, definition }, { before, plain, ours, isDualWrite }) {
  if (ours === plain) return true;
  // MySQL 5.7's ALTER mangles a value that a smaller TEXT or BLOB cannot hold. A copy fails, as later servers do.
  if (
    ours === ERROR &&
    !isMariadb &&
    !isMysqlSince(8, 0) &&
    [from, to].every(({ column }) => /text|blob/.test(column.type))
  )
    return plain !== before;
  // MySQL's ALTER moves a TIMESTAMP of the hour that comes twice. A copy may leave it, and the dual write keeps a zero.
  if (from.column.type === "timestamp" && to.column.type === "timestamp")
    return ours === before && (ours - plain === 3600 || (isDualWrite && from === to && Number(ours) === 0));
  if (!isDualWrite || from !== to || !/^date/.test(to.column.type)) return false;
  // The dual write keeps a date whose type stays, and may reject a NULL, as the new table would a moment later.
  return before === null ? ours === ERROR && definition.endsWith("NOT NULL") : ours === before;
}

/** Whether the comparison may take `other` for `right`. */
export function mayPass({ from, to }, { before, right, other }) {
  if (other === right) return true;
  if (to.column.type !== "timestamp" || other === null || right === null) return false;
  const isTimeOfWrite = before === null && Number(other) >= Math.floor(right);
  const isSameLocalTime = from.column.type === "timestamp" && right - other === 3600;
  // MariaDB may keep the fraction of a TIMESTAMP that it sets to zero.
  return isTimeOfWrite || isSameLocalTime || (right < 1 && other < 1);
}
