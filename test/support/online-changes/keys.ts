/** The kinds of key. A column's `of` makes its value from a row's number, and keeps their order. */

import { HAS } from "../versions.ts";
import { RANGE } from "./ranges.ts";

const padded = (i) => String(i).padStart(6, "0");
const id = (type, of = (i) => i, more = {}) => ({ name: "id", type, of, ...more });
const INT = id("INT");
/** Not in the order of the alphabet, since an index goes by the position. */
const KINDS = [..."zaybxcwdve"];

export const KEYS = {
  integer: { columns: [INT] },
  "auto-increment": { columns: [id("INT", undefined, { attributes: "AUTO_INCREMENT" })], drawsIds: true },
  "large unsigned": {
    columns: [id("BIGINT UNSIGNED", undefined, { place: "18000000000000000000 + CAST(? AS UNSIGNED)" })],
  },
  composite: {
    columns: [id("INT", (i) => i >> 1), { name: "part", type: "CHAR(2)", of: (i) => (i % 2 ? "y" : "x") }],
  },
  descending: { columns: [INT], index: "PRIMARY KEY (id DESC)" },
  "ascending and descending": {
    columns: [{ name: "part", type: "INT", of: (i) => Math.floor(i / RANGE) }, INT],
    index: "PRIMARY KEY (part, id DESC)",
  },
  text: { columns: [id("VARCHAR(20)", (i) => `é${padded(i)}`)] },
  "text, _bin": { columns: [id("VARCHAR(20) COLLATE utf8mb4_bin", (i) => padded(i >> 1) + (i % 2 ? "ab" : "Ab"))] },
  "text, _ci": { columns: [id("VARCHAR(20)", (i, random) => padded(i) + (random?.pick(["ab", "Ab", "áb"]) ?? "ab"))] },
  binary: {
    columns: [id("VARBINARY(8)", (i) => `ff${padded(i)}${["00", "5c27", "20"][i % 3]}`, { place: "UNHEX(?)" })],
  },
  date: { columns: [id("DATE", (i) => `${i}-${i % 4 ? "03-04" : "00-00"}`)], hasZeroDates: true },
  "zero date": {
    columns: [
      id("INT", (i) => i >> 1),
      { name: "day", type: "DATE", of: (i) => (i % 2 ? "2020-02-29" : "0000-00-00") },
    ],
    hasZeroDates: true,
  },
  timestamp: {
    columns: [
      id("TIMESTAMP(3)", (i) => 1_600_000_000 + i * 900.5, {
        place: "FROM_UNIXTIME(?)",
        attributes: "DEFAULT '2001-01-01'",
      }),
    ],
  },
  decimal: { columns: [id("DECIMAL(12,4)", (i) => (i / 8 - 300).toFixed(4), { place: "CAST(? AS DECIMAL(12,4))" })] },
  enum: {
    columns: [{ name: "kind", type: `ENUM('${KINDS.join("','")}')`, of: (i) => KINDS[Math.floor(i / RANGE)] }, INT],
  },
  prefix: {
    columns: [id("VARCHAR(40)", (i) => `${padded(i)}-tail`)],
    index: "PRIMARY KEY (id(6))",
    // To find a row by such a key, MySQL scans and locks the whole table.
    foundBy: [{ name: "u", of: (i) => i }],
    isOdd: true,
  },
  // Exact in binary, but with more digits than the server prints.
  float: { columns: [id("FLOAT", (i) => i + 0.125)], isOdd: true },
  "stored generated": {
    columns: [INT],
    index: "twice INT AS (id * 2) STORED NOT NULL, PRIMARY KEY (twice)",
    foundBy: [{ name: "twice", of: (i) => i * 2 }],
    isOdd: true,
    isThere: HAS.generatedKeys,
  },
  "unique only": { columns: [INT], index: "UNIQUE KEY by_id (id)" },
  "generated invisible": {
    columns: [{ name: "my_row_id", of: (i) => i }],
    index: "",
    isInvisible: true,
    isOdd: true,
    isThere: HAS.invisibleKeys,
  },
  // A cascade from the parent moves this key, and fires no trigger.
  "parent first": { columns: [INT], index: "PRIMARY KEY (p, id), UNIQUE KEY by_id (id)", holdsParent: true },
};

export const namesOf = (columns) => columns.map(({ name }) => name).join(", ");
export const placesOf = (columns) => columns.map(({ place = "?" }) => place).join(", ");
export const valuesOf = (columns, i, random) => columns.map(({ of }) => (i === null ? null : of(i, random)));
export const pairsOf = (columns, between) => columns.map(({ name, place = "?" }) => `${name} = ${place}`).join(between);

/** Whether the table can be partitioned by ranges of `id`. */
export const hasIntegerId = ({ columns, isOdd }) =>
  !isOdd && columns.some((each) => each.name === "id" && each.type === "INT");
