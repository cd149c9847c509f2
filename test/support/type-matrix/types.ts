// The column types of the matrix, each with the values that are hard to convert.
import { isMariadb } from "../server.ts";

const quoted = (texts) => texts.map((text) => `'${text}'`);
const words = (text) => text.trim().split(/\s+/);

const INTEGERS = words(`0 1 2 3 -1 70 127 255 2020 2134 -32769 4294967295 9007199254740993 9223372036854775807
  -9223372036854775808 18446744073709551615`);
const FRACTIONS =
  words(`0 1 -1 0.5 1.5 2.5 -0.4 -2.5 0.125 1.005 127.5 999.995 16777217 123456.789 0.1234567890123456789
  9223372036854775807.5 18446744073709551615 -1e25`);
const FLOATS = [...FRACTIONS, ...words("-0e0 1e-40 1e15 3.4028235e38 1.7976931348623157e308 -1e300")];
const DATES = quoted([
  "2020-01-02 03:04:05",
  "2020-01-02 03:04:05.499999",
  "2020-12-31 23:59:59.9996",
  "0000-00-00",
  "2020-00-00 01:02:03.25",
  "2020-02-30 01:02:03",
  "0001-01-01",
  "1969-12-31 23:59:59",
  "1970-01-01 00:00:01",
  "2038-01-19 03:14:07.9",
  "9999-12-31 23:59:59.999999",
  // In the matrix's time zone, the first does not exist, and as UTC the others are the same time of day.
  "2020-03-29 02:30:00",
  "2020-10-25 00:30:00.25",
  "2020-10-25 01:30:00.25",
]);
const TIMES = quoted(
  words("00:00:00 03:04:05.5 -00:00:00.4 -01:02:03.9996 23:59:59.9996 100:00:00 838:59:59 -838:59:59"),
);
/** A text is tried only with the new types that it is hard for, since each rejected value costs an ALTER. */
const only = (types, values) => values.map((sql) => ({ sql, types }));
const TEXTS = [
  ...quoted(["", "a", "02"]),
  ...only(/char|text|binary|blob/, [
    ...quoted([" ", "b ", "é", "ž€", "😀", "abcde", "abcdef", "ab       "]),
    "CONCAT('a', CHAR(0 USING utf8mb4))",
    "CONCAT('a', REPEAT(' ', 299))",
    "REPEAT('é', 290)",
  ]),
  ...only(/enum|set/, quoted(["A", "b ", " a", "é", "b,a,b", "a,x", "a ,b", "0", "1", " 2", "2 ", "-1", "300"])),
  ...only(/int$|decimal|float|double/, quoted([" 2", "2 ", "+2", "-1", "2.5", "-0.4", "1e2", "3x", "300", "1.005"])),
  ...only(/bigint|double/, quoted(words("1e400 9223372036854775808 18446744073709551616 -9223372036854775809"))),
  ...only(/date|time/, quoted(["2020-01-02 03:04:05.6", "2020-02-30", "0000-00-00", "20200102", "2020-01-02x"])),
  ...only(
    /uuid|inet/,
    quoted(["123E4567-e89b-12d3-a456-426614174000", "123e4567e89b12d3a456426614174000", "1.2.3.4", "::1"]),
  ),
  ...only(/json/, quoted(['{"b": 1.0,"a":"é"}', "null", "1e2"])),
];
const BYTES = [
  ...quoted(["", "a", "é", "😀", "1", "abcde", "abcdef", "ab       "]),
  ...words("x'00' x'6100' x'61FF62' x'61C3' REPEAT('é',140)"),
];
const [HUGE] = only(/text|blob/, ["REPEAT('ab', 33000)"]);
const MEMBERS = words("0 1 2 3 4 5 7");
const JSONS = quoted(['{"b": 1.0,"a":"é😀"}', "[1e2, 18446744073709551615]", '"a"', "1", "1.0", "null", "true"]);
const POINTS = ["POINT(1, 2)", "POINT(-0e0, 1e-300)", "ST_GeomFromText('POINT(1 2)', 4326)"];

const STRINGS = /char|text|binary|blob/;

const of = (values, ...types) => types.map((sql) => ({ sql, values }));
/** These differ little from another type, which is where INSERT copies bytes. They meet only the types that match. */
const near = (kin, values, ...types) => types.map((sql) => ({ sql, values, kin }));

/** A server takes part with those that it has. */
export const TYPES = [
  ...of(INTEGERS, "TINYINT", "SMALLINT UNSIGNED", "INT", "INT(5) ZEROFILL", "BIGINT", "BIGINT UNSIGNED"),
  ...near(/int$/, INTEGERS, "MEDIUMINT"),
  ...of(FRACTIONS, "DECIMAL(5,2)", "DECIMAL(6,1) ZEROFILL", "DECIMAL(65,30)"),
  ...near(/decimal|bigint/, FRACTIONS, "DECIMAL(6,2)", "DECIMAL(20,0) UNSIGNED"),
  ...of(FLOATS, "FLOAT", "FLOAT(7,2)", "DOUBLE", "DOUBLE(12,3) ZEROFILL"),
  ...near(/float|double|bigint/, FLOATS, "DOUBLE UNSIGNED"),
  ...of(INTEGERS, "BIT(1)", "BIT(64)", "YEAR"),
  ...near(/bit|bigint/, INTEGERS, "BIT(5)"),
  ...of(DATES, "DATE", "DATETIME", "DATETIME(6)", "TIMESTAMP", "TIMESTAMP(6)"),
  ...near(/date|time/, DATES, "DATETIME(3)", "DATETIME(4)", "TIMESTAMP(3)"),
  ...of(TIMES, "TIME", "TIME(6)"),
  ...near(/^time$/, TIMES, "TIME(3)"),
  ...of(
    TEXTS,
    "CHAR(5)",
    "VARCHAR(5)",
    "VARCHAR(40)",
    "VARCHAR(40) CHARSET latin1",
    "VARCHAR(40) CHARSET utf16",
    "TINYTEXT",
  ),
  ...of([...TEXTS, HUGE], "TEXT"),
  ...near(
    STRINGS,
    TEXTS,
    "CHAR(40)",
    "CHAR(5) CHARSET latin1",
    "CHAR(40) CHARSET latin1",
    "VARCHAR(5) COLLATE utf8mb4_bin",
  ),
  ...near(STRINGS, TEXTS, "VARCHAR(70)", "VARCHAR(300)", "VARCHAR(40) CHARSET utf8", "TEXT CHARSET latin1"),
  ...near(/char|text/, TEXTS, "VARCHAR(5) COMPRESSED", "VARCHAR(40) COMPRESSED", "TEXT COMPRESSED"),
  ...near(/text|blob|json/, [...TEXTS, HUGE], "LONGTEXT"),
  ...of(BYTES, "BINARY(5)", "VARBINARY(300)"),
  ...near(/char|text|binary|blob|uuid|inet/, BYTES, "BINARY(16)", "VARBINARY(5)", "VARBINARY(16)", "TINYBLOB"),
  ...of([...BYTES, HUGE], "MEDIUMBLOB"),
  ...of(
    MEMBERS,
    "ENUM('a','b','é')",
    "ENUM('é','','B','a','it''s')",
    "ENUM('0','1','2')",
    "ENUM('a','A','b') CHARSET latin1 COLLATE latin1_bin",
  ),
  ...of(MEMBERS, "SET('a','b','é')", "SET('B','a','2')"),
  ...near(/enum/, MEMBERS, "ENUM('😀','😁','a')", "ENUM('😁','a','😀')"),
  ...of(JSONS, "JSON"),
  ...of(POINTS, "POINT"),
  ...of([...POINTS, "ST_GeomFromText('LINESTRING(0 0, 1 1)')"], "GEOMETRY"),
  ...of(quoted(["123e4567-e89b-12d3-a456-426614174000", "00000000-0000-0000-0000-000000000000"]), "UUID"),
  ...of(quoted(["::", "::ffff:1.2.3.4", "2001:db8::1"]), "INET6"),
  ...of(quoted(["0.0.0.0", "1.2.3.4"]), "INET4"),
  ...of([isMariadb ? "VEC_FromText('[1,-0.5]')" : "STRING_TO_VECTOR('[1,-0.5]')"], "VECTOR(2)"),
];

const ZEROS = "NO_ZERO_DATE,NO_ZERO_IN_DATE";
const isTime = ({ type }) => /date|time/.test(type);
const hasTime = (from, to) => isTime(to) || (isTime(from) && to.fullType === "varchar(40)");

/** Each sql_mode, with the pairs that it bears on. */
export const MODES = [
  { sqlMode: "STRICT_TRANS_TABLES", bearsOn: () => true },
  { sqlMode: "", bearsOn: () => true },
  { sqlMode: `STRICT_TRANS_TABLES,${ZEROS}`, bearsOn: hasTime },
  { sqlMode: ZEROS, bearsOn: hasTime },
  { sqlMode: "STRICT_ALL_TABLES,ALLOW_INVALID_DATES", bearsOn: hasTime },
  { sqlMode: `STRICT_TRANS_TABLES,TIME_${isMariadb ? "ROUND" : "TRUNCATE"}_FRACTIONAL`, bearsOn: hasTime },
  {
    sqlMode: "STRICT_TRANS_TABLES,PAD_CHAR_TO_FULL_LENGTH",
    bearsOn: (from, to) => from.type === "char" && /char|enum|int/.test(to.type),
  },
];

/** An expression that differs for any two stored values of the type. */
export function stored({ type }, column) {
  if (/float|double/.test(type)) return `CONCAT(${column} + 0e0, IF(ATAN2(${column}, -1) < 0, ' (-)', ''))`;
  if (type === "timestamp") return `CONCAT(UNIX_TIMESTAMP(${column}))`;
  if (/^(enum|set|bit)$/.test(type)) return `CONCAT('#', CAST(${column} AS UNSIGNED))`;
  if (/^(\w*int|decimal|date|datetime|time|year)$/.test(type) && !/point/.test(type)) return `CONCAT(${column})`;
  const bytes = `CAST(${type === "char" ? `RTRIM(${column})` : column} AS BINARY)`;
  return `CONCAT('x', HEX(LEFT(${bytes}, 24)), IF(LENGTH(${bytes}) > 24, CONCAT(' ', LENGTH(${bytes}), ' ', CRC32(${bytes})), ''))`;
}
