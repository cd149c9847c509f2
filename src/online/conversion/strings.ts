/** Conversions to text, bytes, and the types that are parsed from them. Outside strict mode, what does not fit is cut off. */
import { bytesPerCharacter } from "../../schema/model/encoding.ts";
import { type ConversionRule, type ConvertedColumn, sameBytes, type TypeChange } from "./rule.ts";

const BLOB_BYTES: Record<string, number> = {
  tiny: 2 ** 8 - 1,
  "": 2 ** 16 - 1,
  medium: 2 ** 24 - 1,
  long: 2 ** 32 - 1,
};

export const toText: ConversionRule = (change) => {
  const { from, to, isStrict, capabilities } = change;
  const isString = from.family === "text" || from.family === "bytes" || from.family === "json";
  // INSERT would store a number as a number: without its ZEROFILL, and with as many digits as there is room for.
  const printed = (sql: string) => (isString ? sql : `CONCAT(${sql})`);
  const converted = (sql: string) => `CONVERT(${printed(sql)} USING ${to.charset ?? "binary"})`;
  const room = blobBytes(to);
  const shrinks = room && from.collation === to.collation && room < (blobBytes(from) ?? 0);
  const cutsBytes = shrinks && to.family === "text" && capabilities.cutsTextByBytes;
  if (!isStrict && (cutsBytes || (shrinks && capabilities.wrapsBlobLengths))) return "inStrictMode";
  // A compressed VARCHAR takes more characters than it says, if their bytes fit.
  const isElastic = to.isCompressed && !room;
  if (isElastic && !(from.type.endsWith("char") && from.size <= to.size)) return "never";
  return {
    value: (sql) => {
      if (isStrict && countsSpaces(change)) return `IF(CHAR_LENGTH(${sql}) > ${to.size}, CONCAT(${sql}, '.'), ${sql})`;
      if (cutsBytes) return `IF(LENGTH(${sql}) > ${room}, CONCAT(LEFT(${sql}, ${room}), '.'), ${sql})`;
      // From a bare column, INSERT may keep only the low bytes of a length that is too great, and give no warning.
      const mayOverflow = room && room < (blobBytes(from) ?? bytesOfSize(from));
      return isString && mayOverflow ? `SUBSTRING(${sql}, 1)` : printed(sql);
    },
    matches: (before, after) => {
      const whole = converted(before);
      if (room) {
        const oneMore = `LEFT(${whole}, CHAR_LENGTH(${after}) + 1)`;
        const isCut = `LENGTH(${oneMore}) > ${room} AND ${sameBytes(after, `LEFT(${whole}, CHAR_LENGTH(${after}))`)}`;
        return `${sameBytes(after, whole)} OR ${isCut}`;
      }
      if (isElastic) return sameBytes(after, whole);
      if (to.type === "binary") return sameBytes(after, `RPAD(${whole}, ${to.size}, x'00')`);
      const cut = `LEFT(${whole}, ${to.size})`;
      return to.type === "char" ? sameBytes(`RTRIM(${after})`, `RTRIM(${cut})`) : sameBytes(after, cut);
    },
  };
};

export const toJson: ConversionRule = () => ({
  matches: (before, after) => sameBytes(after, `CAST(${before} AS JSON)`),
});

/** UUID, INET4 and INET6. */
export const toAddress: ConversionRule = ({ to, isStrict }) =>
  isStrict ? { matches: (before, after) => `${after} = CAST(${before} AS ${to.type})` } : "inStrictMode";

/** INSERT drops the spaces that do not fit. Between like VARCHARs, ALTER TABLE fails on them. */
function countsSpaces({ from, to }: TypeChange): boolean {
  const isLong = (type: ConvertedColumn) => bytesOfSize(type) > 255;
  const isAlike = from.type === "varchar" && to.type === "varchar" && from.collation === to.collation;
  return isAlike && !from.isCompressed && !to.isCompressed && to.size < from.size && isLong(from) === isLong(to);
}

/** Undefined unless it is a TEXT or a BLOB. */
function blobBytes({ type }: ConvertedColumn): number | undefined {
  return BLOB_BYTES[/^(\w*)(?:text|blob)$/.exec(type)?.[1] ?? "none"];
}

/** The most that a CHAR or a VARCHAR can take. */
function bytesOfSize({ size, charset }: ConvertedColumn): number {
  return size * bytesPerCharacter(charset ?? undefined);
}
