// One schema and one pending file, written with any names and any texts. No verdict may depend on which they are.
import { random } from "./faults.ts";

/** Words that mean something to a server or to us, and yet are legal names without quotes. */
const BARE_NAMES =
  `algorithm serial engine charset comment first after enum text date timestamp time year json partitioning
  columns tables view event value previous next end begin commit rollback temporary prepare execute handler
  names password user role session global status warnings diagnostics autocommit unique_checks wait_timeout row_count
  found_rows last_insert_id sleep get_lock pseudo_id invisible always instant inplace copy shared exclusive none truncate
  modify nowait wait online definer sequence versioning auto_increment row_format storage_engine myisam memory nextval
  checksum data directory tablespace connection owner work transaction savepoint 1st $x é`.split(/\s+/);
const QUOTED_NAMES = [
  ...`select table drop key index foreign unique not null default rename to partition lock call like ignore set
    references check constraint if exists where limit delete as on insert values collate`.split(/\s+/),
  ...["drop table t", "a`b", "a;b", "@v", "/* x", "-- y", "a.b", "it's", "(", "a,b", "ALGORITHM=COPY"],
];
const TEXTS = [
  ...["previous value", "NEXT VALUE FOR s", "DROP TABLE t; --", "ALGORITHM=COPY, LOCK=NONE", "NOT NULL DEFAULT 1"],
  ...["SET @a := ROW_COUNT()", "GET_LOCK(x) SLEEP(1)", "ENGINE=MyISAM", "IDENTIFIED BY x", "autocommit wait_timeout"],
  ...[
    "CALL p(); EXECUTE s",
    "AUTO_INCREMENT=5",
    "mysql.user",
    "PARTITION BY",
    "it's (",
    "é ROWNUM() RAND(1)",
    "COMMIT",
  ],
];
const ROLES = ["parent", "child", "spare", "id", "label", "amount", "extra", "added", "byLabel", "byAmount"];

export const PLAIN = scenario(Object.fromEntries(ROLES.map((role) => [role, role.toLowerCase()])), () => "x");

export function scenarioOf(seed) {
  const next = random(seed);
  const take = (list) => list.splice(Math.floor(next() * list.length), 1)[0];
  const [bare, quoted] = [[...BARE_NAMES], QUOTED_NAMES.map((name) => `\`${name.replaceAll("`", "``")}\``)];
  const names = Object.fromEntries(ROLES.map((role) => [role, take(next() < 0.7 ? bare : quoted)]));
  return scenario(names, () => take([...TEXTS]));
}

/** Each statement has a line of its own, so that verdicts can be compared by line. */
function scenario({ parent, child, spare, id, label, amount, extra, added, byLabel, byAmount }, text) {
  const string = () => `'${text().replaceAll("'", "''")}'`;
  const file = (statements) => statements.map((statement) => `/* ${text()} */ ${statement};\n`).join("");
  const applied = [
    `CREATE TABLE ${parent} (${id} INT PRIMARY KEY, ${label} VARCHAR(40) CHARACTER SET latin1 COMMENT ${string()}, ${amount} INT, ${extra} INT)`,
    `CREATE TABLE ${child} (${id} INT PRIMARY KEY, ${amount} INT, FOREIGN KEY (${amount}) REFERENCES ${parent} (${id})) COMMENT ${string()}`,
    `CREATE TABLE ${spare} (${id} INT PRIMARY KEY, ${label} VARCHAR(40) DEFAULT ${string()})`,
    `CREATE TRIGGER stamp BEFORE INSERT ON ${spare} FOR EACH ROW SET NEW.${label} = ${string()}`,
    `INSERT INTO ${parent} VALUES (1, ${string()}, 1, 1), (2, ${string()}, 2, 2)`,
  ];
  const pending = [
    `ALTER TABLE ${parent} ADD COLUMN ${added} INT NOT NULL COMMENT ${string()} AFTER ${amount}`,
    `CREATE INDEX ${byLabel} ON ${parent} (${label})`,
    `ALTER TABLE ${parent} MODIFY COLUMN ${amount} BIGINT, ADD INDEX ${byAmount} (${amount})`,
    `INSERT INTO ${spare} (${id}, ${label}) VALUES (1, ${string()})`,
    `UPDATE ${parent} SET ${label} = ${string()} WHERE ${id} = 1`,
    `UPDATE ${parent} SET ${amount} = 7`,
    `DROP INDEX ${byLabel} ON ${parent}`,
    `ALTER TABLE ${parent} ALTER COLUMN ${label} SET DEFAULT ${string()}`,
    `ALTER TABLE ${parent} MODIFY COLUMN ${amount} SMALLINT`,
    `ALTER TABLE ${parent} DROP COLUMN ${extra}`,
    `DELETE FROM ${child}`,
    `DROP TABLE ${spare}`,
  ];
  return {
    applied: file(applied),
    pending: file(pending),
    byHand: `ALTER TABLE ${parent} ADD COLUMN by_hand INT`,
  };
}
