import { closeSync, mkdirSync, openSync, writeFileSync, writeSync } from "node:fs";
import { random } from "../support/faults.ts";

/**
 * Each writes its files, in dbmate's format, and returns a query that shows the work done, with its answer.
 * `rival` is the tool to beat, if that is not dbmate.
 */
export const WORKLOADS = {
  idle: { rounds: 101, isIdle: true, title: (scale) => `up with ${1000 * scale} applied`, write: tables },
  long: { rounds: 101, isIdle: true, title: (scale) => `up with ${10_000 * scale} applied`, write: longHistory },
  tables: { rounds: 11, title: (scale) => `${1000 * scale} files of one CREATE TABLE`, write: tables },
  inserts: { rounds: 11, title: (scale) => `${30_000 * scale} one-row inserts`, write: inserts },
  dump: { rounds: 9, rival: "client", title: (scale) => `a ${100 * scale} MB dump`, write: dump },
};

const COLUMNS = "(id INT PRIMARY KEY, name VARCHAR(100) NOT NULL, note TEXT, created_at DATETIME)";

function tables(dir, scale) {
  for (let at = 0; at < 1000 * scale; at++) writeMigration(dir, at, [`CREATE TABLE t${at} ${COLUMNS};\n`]);
  return [
    "SELECT COUNT(*) FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name LIKE 't%'",
    1000 * scale,
  ];
}

/** A run with nothing pending opens at most the newest file, so these hold what is quickest to apply. */
function longHistory(dir, scale) {
  writeMigration(dir, 0, ["CREATE TABLE t (id INT PRIMARY KEY);\n"]);
  for (let at = 1; at < 10_000 * scale; at++) writeMigration(dir, at, [`INSERT INTO t VALUES (${at});\n`]);
  return ["SELECT COUNT(*) + 1 FROM t", 10_000 * scale];
}

function inserts(dir, scale) {
  const rows = Array.from(
    { length: 30_000 * scale },
    (_, id) => `INSERT INTO t VALUES (${id}, 'name ${id}', 'a short note', '2026-01-01 00:00:00');\n`,
  );
  // In the inserts' own file, the CREATE would end the transaction that makes dbmate and knex quick.
  writeMigration(dir, 0, [`CREATE TABLE t ${COLUMNS};\n`]);
  writeMigration(dir, 1, [rows.join("")]);
  return ["SELECT COUNT(*) FROM t", rows.length];
}

/** As mysqldump writes one: inserts of 1 MB under LOCK TABLES. */
function dump(dir, scale) {
  const next = random(1);
  const word = () =>
    next()
      .toString(36)
      .slice(2, 4 + next() * 8);
  const notes = Array.from({ length: 1000 }, () => `${Array.from({ length: 20 }, word).join(" ")}; it\\'s`);
  let id = 0;
  function* parts() {
    yield "/*!40101 SET NAMES utf8mb4 */;\n/*!40014 SET @OLD_FOREIGN_KEY_CHECKS=@@FOREIGN_KEY_CHECKS, FOREIGN_KEY_CHECKS=0 */;\n";
    yield `CREATE TABLE t ${COLUMNS};\nLOCK TABLES t WRITE;\n`;
    for (let megabyte = 0; megabyte < 100 * scale; megabyte++) {
      let values = "";
      while (values.length < 1_000_000) values += `,(${++id},'name ${id}','${notes[id % 1000]}','2026-01-01 00:00:00')`;
      yield `INSERT INTO t VALUES ${values.slice(1)};\n`;
    }
    yield "UNLOCK TABLES;\n/*!40014 SET FOREIGN_KEY_CHECKS=@OLD_FOREIGN_KEY_CHECKS */;\n";
  }
  writeMigration(dir, 0, parts());
  return ["SELECT COUNT(*) FROM t", id];
}

/** Beside it goes a knex migration that sends the file as one query. */
function writeMigration(dir, number, parts) {
  const name = `${20260101000000 + number}_step`;
  for (const folder of ["migrations", "knex"]) mkdirSync(`${dir}/${folder}`, { recursive: true });
  const path = `${dir}/migrations/${name}.sql`;
  const fd = openSync(path, "w");
  writeSync(fd, "-- migrate:up\n");
  for (const part of parts) writeSync(fd, part);
  writeSync(fd, "-- migrate:down\n");
  closeSync(fd);
  const read = `require("fs").readFileSync(${JSON.stringify(path)}, "utf8")`;
  writeFileSync(`${dir}/knex/${name}.js`, `exports.up = (knex) => knex.raw(${read});\nexports.down = () => {};\n`);
}
