// Databases as the released versions leave them. `make` runs such a version; test/fixtures/release holds the same rows.
import { cutOff } from "./cut-off.ts";
import { until } from "./project.ts";

const LOG = "CREATE TABLE log (n INT AUTO_INCREMENT PRIMARY KEY, what VARCHAR(200)) AUTO_INCREMENT = 41;\n";
const BEFORE = `${LOG}INSERT INTO log (what) VALUES ('first');
SET @int = -7, @decimal = 1.50, @double = 0.25e0, @bytes = X'ff00', @text = _latin1 X'e9' COLLATE latin1_bin, @none = NULL;
SET time_zone = '+05:00', foreign_key_checks = 0, sql_mode = 'ANSI_QUOTES';
SET @sql = CONCAT('INSERT INTO log (what) VALUES (', @int, ')');
PREPARE computed FROM @sql;
PREPARE written FROM 'INSERT INTO log (what) VALUES (''written'')';
SET @sql = 'DO 0';
`;
const AFTER = `INSERT INTO "log" (what) VALUES (CONCAT_WS(' ', LAST_INSERT_ID(), @decimal, @double, HEX(@bytes), @text,
  COLLATION(@text), @none IS NULL, @@time_zone, @@foreign_key_checks + 0));
EXECUTE computed;
EXECUTE written;
`;
const batch = (pause) => `CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL DEFAULT 0);
INSERT INTO t (id) VALUES (1), (2), (3), (4), (5), (6), (7);
-- migrate:batch size=3 pause=${pause}
UPDATE t SET n = n + 1;
`;

const FILLED = {
  "1_table.sql": `${LOG}INSERT INTO log (what) VALUES ('\${word}'), ('$\${word}');
CREATE TABLE \`\${table}\` (k VARCHAR(\${width}), id INT, n INT NOT NULL DEFAULT 0, PRIMARY KEY (k, id));
INSERT INTO \${table} (k, id) VALUES ('\${word}', 1), ('\${word}', 2), ('\${word}', 3);
`,
  "2_state.sql": `SET @word = '\${word}';
SET time_zone = '\${zone}';
PREPARE written FROM 'INSERT INTO log (what) VALUES (\${width})';
-- migrate:batch size=2 pause=0ms
UPDATE \${table} SET n = n + 1;
INSERT INTO log (what) VALUES (@word), (@@time_zone);
EXECUTE written;
`,
};

/** `files` are as the next run finds them. `since` is the first release that can make a case. */
export const cases = {
  history: {
    files: {
      "1_table.sql": `-- a remark\n${LOG}-- migrate:down\nDROP TABLE log;\n`,
      "2_text.sql":
        "INSERT INTO `log` (what) VALUES ('é;🦆'), (\"it\\'s\") /* more */;\r\n/*!40101 SET @a = 1.5e3 */;\nDELIMITER //\nDO 1//\n",
      "3_code.ts": 'export async function up(db: any) {\n  await db("log").insert({ what: "code" }); // a remark\n}\n',
      "4_code.js": 'exports.up = (db) => db.raw("DO 1");\n',
      "R__view.sql": "INSERT INTO log (what) VALUES ('repeatable');\n",
    },
    async make(p, released) {
      p.write(this.files);
      await p.ok("up", released);
    },
  },
  failed: {
    files: { "1_state.sql": BEFORE + AFTER },
    async make(p, released) {
      p.write({ "1_state.sql": `${BEFORE}INSERT INTO typo VALUES (1);\n${AFTER}` });
      await p.fails("up", released);
      p.write(this.files);
    },
  },
  batch: {
    files: { "1_batch.sql": batch("0ms") },
    async make(p, released) {
      p.write({ "1_batch.sql": batch("1m") });
      const run = p.start("up", released);
      await until(async () => (await p.tables()).includes("t") && (await p.column("SELECT MAX(n) FROM t"))[0]);
      run.child.kill("SIGKILL");
      await run.done;
      p.write(this.files);
    },
  },
  variables: {
    since: "428cccf",
    files: FILLED,
    env: {
      MIGRATE_VAR_word: "it's a secret",
      MIGRATE_VAR_table: "hidden_name",
      MIGRATE_VAR_width: "40",
      MIGRATE_VAR_zone: "+03:17",
    },
    async make(p, released) {
      p.write(this.files);
      await cutOff(p, [/"key":/, /UPDATE `?hidden_name/], released);
    },
  },
};

/** Every field of a JSON document, as `path: type`. */
export function fieldsOf(value, path = "") {
  if (Array.isArray(value)) return [`${path}: array`, ...value.flatMap((item) => fieldsOf(item, `${path}[]`))];
  if (value === null || typeof value !== "object") return [`${path}: ${value === null ? "null" : typeof value}`];
  const isWord = (key) => /^(code|status|problem|rule|resolution|action|change|type|algorithm|way|outcome)$/.test(key);
  return Object.entries(value).flatMap(([key, item]) =>
    isWord(key) ? `${path}.${key}: ${item}` : fieldsOf(item, `${path}.${key}`),
  );
}
