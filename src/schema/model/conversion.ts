/**
 * Tells what an ALTER does to the values of a column whose definition changes. Strict mode rejects a value that does
 * not fit, but it rounds, trims and reinterprets without an error. A change that is not known to be safe counts as that.
 */

import type { Capabilities } from "../../server/capabilities.ts";
import type { Column } from "./column.ts";
import { type ColumnType, charsetOf, familyOf, isText } from "./column-type.ts";
import { bytesPerCharacter, holdsCharacters } from "./encoding.ts";
import { type ValueRange, valueRangeOf } from "./value-range.ts";

export interface Loss {
  /** What may happen to the values. */
  what: string;
  /** Strict mode fails the statement instead. */
  isRejectedIfStrict: boolean;
}

type Of<Family> = Extract<ValueRange, { family: Family }>;

const silently = (what: string): Loss => ({ what, isRejectedIfStrict: false });
const unlessStrict = (what: string): Loss => ({ what, isRejectedIfStrict: true });
const ROUNDED = silently("values may be rounded");
const REINTERPRETED = silently("values may not survive the conversion");
const CUT = unlessStrict("values that do not fit are cut");
const WRAPPED = silently("MySQL 5.7 cuts values that do not fit, even in strict mode");

const BLOB_TYPE = /(text|blob)$/;
/** The characters that a value takes as text, without a fraction. */
const TEXT_LENGTHS: Record<string, number> = {
  year: 4,
  date: 10,
  time: 10,
  datetime: 19,
  timestamp: 19,
  uuid: 36,
  inet4: 15,
  inet6: 39,
};

export function lossesOf(old: Column, next: Column, server?: Capabilities): Loss[] {
  // The values of a generated column can be computed again.
  if (old.generated) return [];
  if (next.generated) return [silently("its values are replaced by computed ones")];
  // These two put a value of their own in the place of NULL, in any mode.
  const fillsNulls = next.isAutoIncrement || next.type === "timestamp";
  const nulls = old.isNullable && !next.isNullable && (fillsNulls ? silently : unlessStrict)("NULLs are replaced");
  const wraps = server?.wrapsBlobLengths && [old, next].every(({ type }) => BLOB_TYPE.test(type));
  return [...typeLosses(old, next).map((loss) => (wraps && loss === CUT ? WRAPPED : loss)), ...(nulls ? [nulls] : [])];
}

/**
 * Whether the new type holds every value of the old one, so that the change neither alters a value nor fails on one. If
 * the old type is not known, only the widest types surely do.
 */
export function holdsAllValues(next: ColumnType, old: ColumnType | undefined): boolean {
  if (!old) return next.type === "longtext" || next.type === "longblob";
  // A character set that is not known may be the largest.
  const from = isText(old) ? { ...old, charset: old.charset ?? "utf8mb4" } : old;
  const to = isText(next) ? { ...next, charset: next.charset ?? charsetOf(from) ?? "utf8mb4" } : next;
  return typeLosses(from, to).length === 0 && !mayBeRejected(old, next);
}

/** The server checks these values in every mode, so the statement fails and nothing is lost. */
function mayBeRejected(old: ColumnType, next: ColumnType): boolean {
  if (old.type === next.type) return false;
  if (next.type === "binary") return valueRangeOf(old).family === "other";
  return next.type === "json" || (familyOf(next) === "geometry" && next.type !== "geometry");
}

function typeLosses(old: ColumnType, next: ColumnType): Loss[] {
  const [from, to] = [charsetOf(old), charsetOf(next)];
  const characters = from && !holdsCharacters(to, from) && unlessStrict(`characters that ${to} lacks are replaced`);
  return [valueLoss(old, next), characters].flatMap((loss) => loss || []);
}

function valueLoss(old: ColumnType, next: ColumnType): Loss | undefined {
  const [from, to] = [valueRangeOf(old), valueRangeOf(next)];
  switch (to.family) {
    case "exact":
      if (from.family === "time" && from.name === "year") return to.max < 2155n ? CUT : undefined;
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
      if (familyOf(old) === "geometry" && familyOf(next) === "geometry") return undefined;
      return from.name === to.name && from.parameters === to.parameters ? undefined : REINTERPRETED;
  }
}

function floatLoss(from: ValueRange, to: Of<"float">): Loss | undefined {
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
  const holdsMoment = (name: string) => name === "datetime" || name === "timestamp";
  if (from.name !== to.name && !(holdsMoment(to.name) && (holdsMoment(from.name) || from.name === "date")))
    return holdsMoment(from.name) ? silently("a part of each value is dropped") : REINTERPRETED;
  if (to.fraction < from.fraction) return silently("fractions of a second are dropped");
  return to.name === "timestamp" && from.name !== to.name ? CUT : undefined;
}

function memberLoss(from: Of<"members">, to: Of<"members">): Loss | undefined {
  const missing = from.members.filter((member) => !to.members.includes(member));
  // The server takes a number that is no member for the position of one.
  if (missing.some((member) => /^\s*[+-]?\d+$/.test(member))) return REINTERPRETED;
  if (missing.length > 0) return unlessStrict(`the member '${missing[0]}' is lost`);
  return from.isSet && !to.isSet ? CUT : undefined;
}

function stringLoss(old: ColumnType, next: ColumnType, to: Of<"string">): Loss | undefined {
  const from = valueRangeOf(old);
  const [oldCharset, nextCharset] = [charsetOf(old), charsetOf(next)];
  const isBinary = nextCharset === "binary";
  // A number is rounded to the room that it gets, and a FLOAT to six digits.
  if (from.family === "float") return from.bits === 53 && to.size >= 64 && !from.scale ? undefined : ROUNDED;
  if (from.family === "exact" && from.isBit) return REINTERPRETED;
  const wasFixed = from.family === "string" && from.isFixed;
  if (to.isFixed && isBinary && !(wasFixed && oldCharset === "binary" && from.size >= to.size))
    return from.family === "other" ? undefined : silently("values are padded with zero bytes");
  if (to.isFixed && from.family === "string" && !wasFixed) return silently("trailing spaces are dropped");
  const length = lengthAsText(from);
  if (!to.inBytes && !isBinary) return to.size < length ? CUT : undefined;
  const isCounted = from.family === "string" && from.inBytes && keepsBytes(oldCharset, nextCharset);
  const needed = isCounted ? length : length * bytesPerCharacter(isBinary ? oldCharset : nextCharset);
  return to.size >= needed || to.size >= 2 ** 32 - 1 ? undefined : CUT;
}

function lengthAsText(range: Exclude<ValueRange, Of<"float">>): number {
  switch (range.family) {
    case "string":
      return range.size;
    case "exact":
      return String(range.max).length + Number(range.min < 0n) + (range.scale && range.scale + 1);
    case "members":
      return range.isSet ? range.members.join().length : Math.max(...range.members.map(({ length }) => length));
    case "time":
      return (TEXT_LENGTHS[range.name] ?? 0) + (range.fraction && range.fraction + 1);
    case "other":
      return TEXT_LENGTHS[range.name] ?? 2 ** 32 - 1;
  }
}

/** Whether each character has the same bytes in both. A character set that is not known counts as unchanged. */
function keepsBytes(old: string | undefined, next: string | undefined): boolean {
  if (!old || !next || old === next || next === "binary") return true;
  return (old === "utf8mb3" && next === "utf8mb4") || (old === "ascii" && next.startsWith("utf8"));
}
