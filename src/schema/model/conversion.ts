/**
 * Tells what an ALTER does to the values of a column whose definition changes. Strict mode rejects a value that does
 * not fit, but it rounds, trims and reinterprets without an error. A change that is not known to be safe counts as that.
 */

import type { Capabilities } from "../../server/capabilities.ts";
import type { ColumnDomain, Domain } from "./column-domain.ts";

export interface Loss {
  /** What may happen to the values. */
  what: string;
  /** Strict mode fails the statement instead. */
  isRejectedIfStrict: boolean;
}

type Of<Family> = Extract<Domain, { family: Family }>;

const silently = (what: string): Loss => ({ what, isRejectedIfStrict: false });
const unlessStrict = (what: string): Loss => ({ what, isRejectedIfStrict: true });
const ROUNDED = silently("values may be rounded");
const REINTERPRETED = silently("values may not survive the conversion");
const CUT = unlessStrict("values that do not fit are cut");
const WRAPPED = silently("MySQL 5.7 cuts values that do not fit, even in strict mode");

const BLOB_TYPE = /TEXT|BLOB|^LONG/i;
const ALL_OF_UNICODE = /^(utf8mb4|utf16|utf16le|utf32|gb18030)$/;
const BASIC_PLANE = /^(utf8mb3|ucs2)$/;
const GEOMETRY = /^(GEOM\w+|(MULTI)?(POINT|LINESTRING|POLYGON))$/;
/** The characters that a value takes as text, without a fraction. */
const TEXT_LENGTHS: Record<string, number> = {
  YEAR: 4,
  DATE: 10,
  TIME: 10,
  DATETIME: 19,
  TIMESTAMP: 19,
  UUID: 36,
  INET4: 15,
  INET6: 39,
};

export function lossesOf(old: ColumnDomain, next: ColumnDomain, server?: Capabilities): Loss[] {
  // The values of a generated column can be computed again.
  if (old.isGenerated) return [];
  if (next.isGenerated) return [silently("its values are replaced by computed ones")];
  const nulls = old.isNullable && !next.isNullable && (next.fillsNulls ? silently : unlessStrict)("NULLs are replaced");
  const characters = !holdsCharacters(next, old) && unlessStrict(`characters that ${next.charset} lacks are replaced`);
  const loss = valueLoss(old, next);
  const wraps = loss === CUT && server?.wrapsBlobLengths && [old, next].every(({ shown }) => BLOB_TYPE.test(shown));
  return [wraps ? WRAPPED : loss, characters, nulls].flatMap((loss) => loss || []);
}

function valueLoss(old: ColumnDomain, next: ColumnDomain): Loss | undefined {
  const [from, to] = [old.domain, next.domain];
  switch (to.family) {
    case "exact":
      if (from.family === "time" && from.name === "YEAR") return to.max < 2155n ? CUT : undefined;
      if (from.family !== "exact") return from.family === "float" ? ROUNDED : REINTERPRETED;
      if (to.scale < from.scale) return ROUNDED;
      if (to.min <= from.min && to.max >= from.max) return undefined;
      return to.isBit && from.min < 0n && to.max >= 2n ** 63n ? REINTERPRETED : CUT;
    case "float":
      return floatLoss(from, to);
    case "time":
      return from.family === "time" ? timeLoss(from, to) : REINTERPRETED;
    case "string":
      return stringLoss(old, next, to);
    case "members":
      return from.family === "members" ? memberLoss(from, to) : REINTERPRETED;
    case "other":
      if (from.family !== "other") return from.family === "string" ? CUT : REINTERPRETED;
      if (GEOMETRY.test(from.name) && GEOMETRY.test(to.name)) return undefined;
      return from.name === to.name && from.parameters === to.parameters ? undefined : REINTERPRETED;
  }
}

function floatLoss(from: Domain, to: Of<"float">): Loss | undefined {
  const room = to.digits === undefined ? Number.POSITIVE_INFINITY : to.digits - (to.scale ?? 0);
  if (from.family === "float") {
    if (to.bits < from.bits || (to.scale ?? 99) < (from.scale ?? 99)) return ROUNDED;
    const needed = from.digits === undefined ? Number.POSITIVE_INFINITY : from.digits - (from.scale ?? 0);
    return room < needed || (to.unsigned && !from.unsigned) ? CUT : undefined;
  }
  if (from.family !== "exact") return REINTERPRETED;
  const digits = String(from.max).length;
  if (digits + from.scale > (to.bits === 24 ? 6 : 15) || (to.scale ?? 99) < from.scale) return ROUNDED;
  return room < digits || (to.unsigned && from.min < 0n) ? CUT : undefined;
}

function timeLoss(from: Of<"time">, to: Of<"time">): Loss | undefined {
  const holdsMoment = (name: string) => name === "DATETIME" || name === "TIMESTAMP";
  if (from.name !== to.name && !(holdsMoment(to.name) && (holdsMoment(from.name) || from.name === "DATE")))
    return holdsMoment(from.name) ? silently("a part of each value is dropped") : REINTERPRETED;
  if (to.fraction < from.fraction) return silently("fractions of a second are dropped");
  return to.name === "TIMESTAMP" && from.name !== to.name ? CUT : undefined;
}

function memberLoss(from: Of<"members">, to: Of<"members">): Loss | undefined {
  const missing = from.members.filter((member) => !to.members.includes(member));
  // The server takes a number that is no member for the position of one.
  if (missing.some((member) => /^\s*[+-]?\d+$/.test(member))) return REINTERPRETED;
  if (missing.length > 0) return unlessStrict(`the member '${missing[0]}' is lost`);
  return from.isSet && !to.isSet ? CUT : undefined;
}

function stringLoss(old: ColumnDomain, next: ColumnDomain, to: Of<"string">): Loss | undefined {
  const from = old.domain;
  const isBinary = next.charset === "binary";
  // A number is rounded to the room that it gets, and a FLOAT to six digits.
  if (from.family === "float") return from.bits === 53 && to.size >= 64 && !from.scale ? undefined : ROUNDED;
  if (from.family === "exact" && from.isBit) return REINTERPRETED;
  const wasFixed = from.family === "string" && from.isFixed;
  if (to.isFixed && isBinary && !(wasFixed && old.charset === "binary" && from.size >= to.size))
    return from.family === "other" ? undefined : silently("values are padded with zero bytes");
  if (to.isFixed && from.family === "string" && !wasFixed) return silently("trailing spaces are dropped");
  const length = lengthAsText(from);
  if (!to.inBytes && !isBinary) return to.size < length ? CUT : undefined;
  const keepsBytes = isBinary || old.charset === next.charset || !old.charset || !next.charset;
  const isCounted = from.family === "string" && from.inBytes && keepsBytes;
  const needed = isCounted ? length : length * widthOf((isBinary ? old : next).charset);
  return to.size >= needed || to.size >= 2 ** 32 - 1 ? undefined : CUT;
}

function lengthAsText(domain: Exclude<Domain, Of<"float">>): number {
  switch (domain.family) {
    case "string":
      return domain.size;
    case "exact":
      return String(domain.max).length + Number(domain.min < 0n) + (domain.scale && domain.scale + 1);
    case "members":
      return domain.isSet ? domain.members.join().length : Math.max(...domain.members.map(({ length }) => length));
    case "time":
      return (TEXT_LENGTHS[domain.name] ?? 0) + (domain.fraction && domain.fraction + 1);
    case "other":
      return TEXT_LENGTHS[domain.name] ?? 2 ** 32 - 1;
  }
}

/** The most bytes that a character takes. */
function widthOf(charset = "binary"): number {
  if (/^(binary|ascii|latin\d|cp(8|125)\d+|koi8.|greek|hebrew)$/.test(charset)) return 1;
  return BASIC_PLANE.test(charset) ? 3 : 4;
}

function holdsCharacters({ charset: next }: ColumnDomain, { charset: old }: ColumnDomain): boolean {
  if (!old || !next || old === next || next === "binary") return true;
  if (old === "binary") return false;
  return (
    ALL_OF_UNICODE.test(next) ||
    (BASIC_PLANE.test(next) && !ALL_OF_UNICODE.test(old)) ||
    (old === "ascii" && next !== "swe7")
  );
}
