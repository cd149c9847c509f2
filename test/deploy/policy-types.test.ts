// The server is asked what each change of type does to awkward values. The policy must foresee every loss.
import { expect, test } from "bun:test";
import { columnOfType } from "../../src/schema/model/column.ts";
import { lossesOf } from "../../src/schema/model/conversion.ts";
import { capabilitiesOf } from "../../src/server/capabilities.ts";
import { project, server } from "../support/shared.ts";

const capabilities = capabilitiesOf((await server.sql("SELECT VERSION()"))[0][0]);

const TYPES = {
  TINYINT: "-128",
  "INT UNSIGNED": "4294967295",
  BIGINT: "-9223372036854775807",
  "DECIMAL(5,2)": "-999.75",
  "DECIMAL(30,1)": "12345678901234567890123.5",
  FLOAT: "1.5e30",
  DOUBLE: "-1.2345678901234567e-100",
  "DOUBLE(8,1)": "1234567.5",
  YEAR: "2155",
  DATE: "'1900-01-02'",
  "TIME(3)": "'-838:00:00.125'",
  DATETIME: "'2200-01-02 03:04:05'",
  "TIMESTAMP(6) NULL": "'2020-01-02 03:04:05.678901'",
  "CHAR(4)": "'1.75'",
  "VARCHAR(4)": "'007 '",
  "VARCHAR(300)": "REPEAT('😀', 300)",
  "VARCHAR(200) CHARSET latin1": "REPEAT('é', 200)",
  TINYTEXT: "REPEAT('x', 255)",
  "TEXT CHARSET latin1": "REPEAT('é', 40000)",
  TEXT: "REPEAT('x', 300)",
  "BIT(8)": "65",
  "BINARY(4)": "'ab'",
  "VARBINARY(6)": "'abcdef'",
  TINYBLOB: "'abcdefg '",
  "ENUM('a','b')": "'b'",
  "ENUM('1','2','3')": "'1'",
  "ENUM('2','3','a')": "'a'",
  "SET('a','b')": "'a,b'",
};
const PAIRS = Object.keys(TYPES).flatMap((from) => Object.keys(TYPES).map((to) => [from, to]));

function losses(from, to) {
  const columnOf = (type) => columnOfType("c", type, { charset: "utf8mb4" });
  return lossesOf(columnOf(from), columnOf(to), capabilities);
}

/** Zeros that only fill up a fraction or a date make no other value. */
const plain = (text) =>
  text
    ?.replace(/(\.\d*?)0+$/, "$1")
    .replace(/\.$/, "")
    .replace(/ 00:00:00$/, "");

test.each([
  ["", "MyISAM"],
  ["STRICT_TRANS_TABLES", "MyISAM"],
  ["STRICT_TRANS_TABLES", "InnoDB"],
])("no change that the policy lets run alters a value, with sql_mode '%s' on %s", async (mode, engine) => {
  const p = await project();
  const connection = await p.server.connect(p.database);
  const read = async (expression) =>
    Object.values((await connection.query(`SELECT CAST(${expression} AS CHAR) FROM t WHERE id = 2`))[0][0])[0];
  const allowed = PAIRS.filter(
    ([from, to]) => from !== to && losses(from, to).every(({ isRejectedIfStrict }) => mode && isRejectedIfStrict),
  );
  const altered = [];
  for (const [from, to] of allowed) {
    await connection.query(`SET sql_mode = '${mode}'; DROP TEMPORARY TABLE IF EXISTS t;
      CREATE TEMPORARY TABLE t (id INT, c ${from}) ENGINE = ${engine}; INSERT INTO t VALUES (1, NULL), (2, ${TYPES[from]})`);
    const asBytes = /latin1/.test(from) && /BLOB|BINARY/.test(to);
    const valueAs = (type) => read(asBytes ? "HEX(c)" : type.startsWith("BIT") ? "c + 0" : "c");
    const before = await valueAs(from);
    const isRejected = await connection.query(`ALTER TABLE t MODIFY c ${to}`).then(
      () => false,
      () => true,
    );
    const after = isRejected ? before : await valueAs(to);
    const isSame =
      plain(before) === plain(after) ||
      (/FLOAT|DOUBLE/.test(from + to) && Math.abs(before / after - 1) < (from === "FLOAT" ? 1e-7 : 1e-15));
    if (!isSame) altered.push(`${from} to ${to}: ${before.slice(0, 30)} became ${after?.slice(0, 30)}`);
  }
  await connection.end();
  expect(allowed.length).toBeGreaterThan(50);
  expect(altered).toEqual([]);
});

test.each([
  ["INT(11)", "INTEGER"],
  ["TINYINT(1)", "BOOLEAN"],
  ["INT UNSIGNED", "BIGINT"],
  ["INT", "DECIMAL(12,2)"],
  ["INT", "DOUBLE PRECISION"],
  ["INT", "VARCHAR(11)"],
  ["FLOAT", "FLOAT(30)"],
  ["DATE", "DATETIME"],
  ["TIMESTAMP", "DATETIME(6)"],
  ["CHAR(9)", "CHARACTER VARYING(9)"],
  ["VARCHAR(255)", "TEXT"],
  ["VARCHAR(9) CHARSET latin1", "VARCHAR(9) COLLATE utf8_bin"],
  ["TEXT", "BLOB"],
  ["LONGTEXT", "JSON"],
  ["ENUM('a','b')", "ENUM('b','c','a')"],
  ["ENUM('a','b')", "VARCHAR(1)"],
  ["INT NOT NULL", "BIGINT NOT NULL AUTO_INCREMENT"],
])("%s to %s loses nothing in any mode", (from, to) => {
  expect(losses(from, to)).toEqual([]);
});
