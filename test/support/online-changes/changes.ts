/**
 * The clauses of the online statement. One that `fits` a recipe suits its table. Most give the same result whether a write
 * comes before or after them. For one that `changesWrites`, the twin must be altered at the very point of the cutover.
 */
import { isMariadb } from "../server.ts";
import { HAS } from "../versions.ts";
import { FEATURES } from "./features.ts";
import { hasIntegerId, KEYS } from "./keys.ts";
import { foreignKey } from "./table.ts";

const on = (feature, sql, more) => ({ sql, fits: ({ features }) => features.includes(feature), ...more });
const whole = ({ partitions }) => !partitions;
const hasNoReferrers = ({ children, self, refersToUnique }) =>
  refersToUnique || (children.length === 0 && self === undefined);
const hasKey =
  (...names) =>
  (recipe) =>
    names.includes(recipe.key) && hasNoReferrers(recipe);
const hasParent = ({ parents, key }) => parents.length > 0 && !KEYS[key].holdsParent;
const dropParent = ({ parents: [{ name, isNamed }] }) => `DROP FOREIGN KEY ${isNamed ? `to_${name}` : "t_ibfk_1"}`;
const onParentKey = (more) => ({
  sql: (recipe) => [dropParent(recipe), more?.(recipe.parents[0].name, recipe)].filter(Boolean).join(", "),
  fits: hasParent,
  group: "parent",
  changesWrites: true,
});

export const CHANGES = {
  "add a column": { sql: "ADD COLUMN added VARCHAR(9) NOT NULL DEFAULT 'né'" },
  "add a first column": { sql: "ADD COLUMN front INT FIRST" },
  "add a column without a default": { sql: "ADD COLUMN bare INT NOT NULL", changesWrites: true },
  "add a stored column": { sql: "ADD COLUMN thrice BIGINT AS (n * 3) STORED" },
  "add an index": { sql: "ADD INDEX added_index (u)" },
  "add a unique index": { sql: "ADD UNIQUE added_unique (u)", fits: whole },
  "add a CHECK": { sql: "ADD CHECK (n >= 0)", fits: () => HAS.checks },
  "add a named CHECK": { sql: "ADD CONSTRAINT not_negative CHECK (n + 1 > 0)", fits: () => HAS.checks },
  "set options": { sql: "COMMENT 'it''s new', ROW_FORMAT=DYNAMIC" },
  "raise the counter": { sql: "AUTO_INCREMENT = 900000", fits: ({ key }) => KEYS[key].drawsIds, changesWrites: true },

  "drop a column": on("unwritten column", "DROP COLUMN spare", { group: "spare" }),
  "rename a column": on("unwritten column", "CHANGE spare renamed BIGINT DEFAULT 7", { group: "spare" }),
  "change a default": on("unwritten column", "ALTER spare SET DEFAULT 8", { group: "spare", changesWrites: true }),
  "to utf8mb4": on("latin1 text", "MODIFY label VARCHAR(80) CHARACTER SET utf8mb4"),
  "ENUM to text": on("enum", "MODIFY state VARCHAR(9) NOT NULL DEFAULT 'off'"),
  "text to JSON": on("JSON in text", "MODIFY doc JSON"),
  "to DATETIME(6)": on("datetime", "MODIFY due DATETIME(6)"),
  "TIMESTAMP to DATETIME": on("timestamp", "MODIFY seen DATETIME", { changesWrites: true }),
  "drop a zero default": on("zero date default", "MODIFY since DATE NULL", { changesWrites: true }),
  "drop a stored column": on("stored column", "DROP COLUMN kept"),
  "drop an index": on("index", "DROP INDEX by_n"),
  "drop a unique index": on("second unique", "DROP INDEX by_code", { changesWrites: true }),
  "drop a CHECK": on("named CHECK", `DROP ${isMariadb ? "CONSTRAINT" : "CHECK"} not_round`, { changesWrites: true }),

  "widen the key": {
    sql: "MODIFY id BIGINT NOT NULL",
    fits: hasKey("integer", "composite", "descending"),
    group: "key",
  },
  "widen the counter": {
    sql: "MODIFY id BIGINT UNSIGNED AUTO_INCREMENT",
    fits: hasKey("auto-increment"),
    group: "key",
  },
  "lengthen the key": { sql: "MODIFY id VARCHAR(80) NOT NULL", fits: hasKey("text", "text, _ci"), group: "key" },
  "add a primary key": { sql: "ADD PRIMARY KEY (id)", fits: hasKey("unique only"), group: "key" },
  "reorder the key": {
    sql: "DROP PRIMARY KEY, ADD PRIMARY KEY (id, kind)",
    fits: hasKey("enum"),
    group: "key",
  },

  "drop a foreign key": onParentKey(),
  "drop a foreign key, and widen its column": onParentKey((name) => `MODIFY ${name} BIGINT`),
  "replace a foreign key": onParentKey(
    (name, { newActions }) => `ADD ${foreignKey("replaced", name, `${name} (id)`, newActions)}`,
  ),
  "add a foreign key": {
    sql: ({ parents: [{ name }], newActions }) =>
      `ADD COLUMN link INT DEFAULT 1000, ADD ${foreignKey("added_key", "link", `${name} (id)`, newActions)}`,
    fits: hasParent,
  },
  "drop the key into itself": {
    sql: "DROP FOREIGN KEY to_self",
    fits: ({ self }) => self !== undefined,
    changesWrites: true,
  },

  // The fences hold these duplicates, so the plain statement fails at any moment.
  "fail on a duplicate": { sql: "ADD UNIQUE impossible (n)", fits: whole, weight: 0.3 },
  "remove partitioning": { sql: "REMOVE PARTITIONING", fits: isRepartitionable, group: "partitions", isLast: true },
  repartition: {
    sql: "PARTITION BY HASH (id) PARTITIONS 2",
    fits: isRepartitionable,
    group: "partitions",
    isLast: true,
  },
};

function isRepartitionable({ partitions, key, disturbance }) {
  return partitions && hasIntegerId(KEYS[key]) && !disturbance?.ddl?.includes("PARTITION");
}

/** Each statement also changes `n`, which shows whether it has taken effect. */
export const WAYS = {
  "shadow copy": "ALGORITHM=COPY, LOCK=SHARED, MODIFY n BIGINT NOT NULL",
  "as written": "MODIFY n BIGINT NOT NULL",
  "in place": "MODIFY n INT NULL",
};

export function fitting(names, recipe) {
  return names.filter((name) => !CHANGES[name].fits || CHANGES[name].fits(recipe));
}

export function hasZeroDates({ key, features }) {
  return [KEYS[key], ...features.map((name) => FEATURES[name])].some((each) => each.hasZeroDates);
}

/** The statement, and the `SET` that goes before it in its file. */
export function changeOf(recipe) {
  const changes = fitting(recipe.changes, recipe).map((name) => CHANGES[name]);
  const clauses = (isLast) =>
    changes.filter((each) => Boolean(each.isLast) === isLast).map(({ sql }) => (sql.call ? sql(recipe) : sql));
  const settings = ["timestamp = 1700000000", ...recipe.fileSettings];
  return {
    set: `SET ${settings.join(", ")}`,
    alter: [`ALTER TABLE t ${[WAYS[recipe.way], ...clauses(false)].join(", ")}`, ...clauses(true)].join(" "),
    changesWrites: changes.some((each) => each.changesWrites),
  };
}
