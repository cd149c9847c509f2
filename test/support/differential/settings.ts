/** Chooses the server settings that a case runs under. */
import { isMariadb } from "../server.ts";
import { HAS } from "../versions.ts";

const SQL_MODES = [
  "",
  "ANSI",
  "TRADITIONAL",
  "NO_BACKSLASH_ESCAPES,STRICT_ALL_TABLES",
  "NO_AUTO_VALUE_ON_ZERO,ONLY_FULL_GROUP_BY",
  "ANSI_QUOTES,PAD_CHAR_TO_FULL_LENGTH,HIGH_NOT_PRECEDENCE",
  isMariadb
    ? "EMPTY_STRING_IS_NULL,SIMULTANEOUS_ASSIGNMENT"
    : HAS.timeTruncation
      ? "TIME_TRUNCATE_FRACTIONAL"
      : "NO_UNSIGNED_SUBTRACTION",
  isMariadb ? "ORACLE" : "IGNORE_SPACE",
];

/**
 * `globals` change while a server runs. The binary log and `lower_case_table_names` need a restart,
 * so they are both on in one server and both off in another.
 */
export function chooseSettings(random) {
  const isLoggedAndLowerCase = random.chance(0.4);
  const globals = {};
  if (random.chance(0.4)) globals.sql_mode = random.pick(SQL_MODES);
  if (random.chance(0.3))
    globals[isMariadb ? "tx_isolation" : "transaction_isolation"] = random.pick([
      "READ-UNCOMMITTED",
      "READ-COMMITTED",
      "SERIALIZABLE",
    ]);
  if (isLoggedAndLowerCase) globals.binlog_format = random.pick(["ROW", "MIXED", "STATEMENT"]);
  if (random.chance(0.2)) {
    if (random.chance(0.8)) globals.unique_checks = 0;
    if (random.chance(0.8)) globals.foreign_key_checks = 0;
  }
  if (random.chance(0.15)) globals.autocommit = 0;
  if (random.chance(0.05)) globals.auto_increment_increment = 3;
  return { isLoggedAndLowerCase, globals };
}
