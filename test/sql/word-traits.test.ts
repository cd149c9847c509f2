import { expect, test } from "bun:test";
import { modeOf } from "../../src/sql/mode.ts";
import { splitText } from "../../src/sql/splitting/splitter.ts";
import { READS_DIAGNOSTICS, Trait } from "../../src/sql/statement.ts";

const traitsOf = (sql) => splitText(sql, modeOf()).at(0).traits & (READS_DIAGNOSTICS | Trait.MayBeSlow);

test.each([
  ["DO ROW_COUNT()", Trait.ReadsRowCount],
  ["DO row_count ( )", Trait.ReadsRowCount],
  ["DO ROW_COUNT/* a */(/* b */)", Trait.ReadsRowCount],
  ["DO /*!50000 FOUND_ROWS*/()", Trait.ReadsFoundRows],
  [`DO FOUND_ROWS${" ".repeat(200)}()`, Trait.ReadsFoundRows],
  ["SHOW /* a */ WARNINGS", Trait.ReadsWarnings],
  ["SHOW COUNT(*) WARNINGS", Trait.ReadsWarnings],
  ["SHOW /*!50000WARNINGS */", Trait.ReadsWarnings],
  ["GET CURRENT DIAGNOSTICS @n = NUMBER", Trait.ReadsWarnings],
  ["UPDATE t JOIN u ON SLEEP(1) SET a = 1", Trait.MayBeSlow],
  ["UPDATE t SET row_count = found_rows, warnings = diagnostics + sleep WHERE get_lock = 1", 0],
  ["INSERT INTO row_count (warnings) VALUES (1)", 0],
  ["CREATE TABLE sleep (diagnostics INT, KEY found_rows (diagnostics))", 0],
])("the traits of %s", (sql, expected) => expect(traitsOf(sql)).toBe(expected));
