/** The table `t` of a recipe, with its relatives and their rows. */
import { format } from "mysql2";
import { isMariadb } from "../server.ts";
import { FEATURES, PARTITIONS, TRIGGERS } from "./features.ts";
import { KEYS, namesOf, placesOf, valuesOf } from "./keys.ts";
import { isFence, isNullFence, numbers, PARENTS, parentOf, RANGE } from "./ranges.ts";

export const CHILD_ROWS = 20;
const U = { name: "u", type: "INT", of: (i) => i };
/** What a child may have that makes it hard to alter. */
export const ODDITIES = {
  "zero date default": "since DATE NOT NULL DEFAULT '0000-00-00'",
  "long unique": "url VARCHAR(2000) UNIQUE",
};

export class Table {
  constructor(recipe) {
    const { key, features = [], parents = [], children = [], triggers = [] } = recipe;
    Object.assign(this, recipe, { parents, children, triggers });
    this.key = KEYS[key];
    this.features = features.map((name) => FEATURES[name]);
    /** The columns that foreign keys refer to. */
    this.target = this.key.isOdd || recipe.refersToUnique ? [U] : this.key.columns;
    this.up = recipe.self === undefined ? [] : this.referring("up");
    // A partition may be without fences. MySQL also locks the gaps of a row that a failed statement took back.
    this.allowsGapLocks = !recipe.partitions && (isMariadb || !this.features.some(({ isUnfenced }) => isUnfenced));
    this.written = this.features.flatMap(({ column }) => column ?? []);
  }

  referring(prefix) {
    return this.target.map(({ name, type, of, place }) => ({ name: `${prefix}_${name}`, type, of, place }));
  }

  /** Needs a session without a strict mode. `definer` owns the triggers. */
  statements(definer) {
    const { key, parents, children, triggers, writers } = this;
    return [
      ...parents.flatMap((parent) => this.parentStatements(parent)),
      ...(key.isInvisible ? withInvisibleKey(this.definition()) : [this.definition()]),
      this.insertSql(numbers(writers, this.rows)),
      ...children.flatMap((child) => this.childStatements(child)),
      ...(triggers.length > 0 ? ["CREATE TABLE audit (what VARCHAR(9), u INT, n INT)"] : []),
      ...triggers.map((name) => `CREATE DEFINER = ${definer} TRIGGER ${name} ${TRIGGERS[name]}`),
    ];
  }

  definition() {
    const { key, parents, up, partitions } = this;
    const elements = [
      ...key.columns.map(({ name, type, attributes = "" }) => type && `${name} ${type} NOT NULL ${attributes}`.trim()),
      "u INT, n INT NOT NULL",
      ...parents.map(({ name }) => `${name} INT`),
      ...up.map(declared),
      key.index ?? `PRIMARY KEY (${namesOf(key.columns)})`,
      `${partitions ? "" : "UNIQUE "}KEY u (u)`,
      ...this.features.map(({ sql }) => sql),
      ...parents.map(({ name, isNamed, actions }) =>
        foreignKey(isNamed && `to_${name}`, name, `${name} (id)`, actions),
      ),
      up.length > 0 && foreignKey("to_self", namesOf(up), `t (${namesOf(this.target)})`, this.self),
    ];
    const options = [this.options, PARTITIONS[partitions]];
    return [`CREATE TABLE t (${elements.filter(Boolean).join(", ")})`, ...options].filter(Boolean).join(" ");
  }

  insertSql(rows) {
    // A tree, since cascades may only go 15 deep.
    const above = (i) => (isFence(i) || i % RANGE < 4 ? i : i - (i % RANGE) + ((i % RANGE) >> 2));
    const columns = [
      ...this.key.columns,
      this.key.isInvisible ? U : nullable(U),
      { name: "n", of: (i) => (i % 400) * 2 },
      ...this.features.flatMap(({ column, filled }) => column ?? filled ?? []),
      ...this.parents
        .map(({ name }) => ({ name, of: parentOf }))
        .map((each) => (this.key.holdsParent ? each : nullable(each))),
      ...this.up.map((column) => nullable({ ...column, of: (i) => column.of(above(i)) })),
    ];
    return insertSql("t", columns, rows);
  }

  parentStatements({ name, hasParent }) {
    const rows = numbers(this.writers, PARENTS + 1);
    const ids = (...names) => names.map((name) => ({ name, of: (i) => i }));
    if (!hasParent) return [`CREATE TABLE ${name} (id INT PRIMARY KEY, g INT)`, insertSql(name, ids("id"), rows)];
    return [
      `CREATE TABLE g${name} (id INT PRIMARY KEY)`,
      insertSql(`g${name}`, ids("id"), rows),
      `CREATE TABLE ${name} (id INT PRIMARY KEY, g INT, ${foreignKey(false, "g", `g${name} (id)`, "ON DELETE CASCADE")})`,
      insertSql(name, ids("id", "g"), rows),
    ];
  }

  childStatements({ name, isNamed, actions, oddity }) {
    const columns = this.referring("t");
    const elements = [
      "id INT PRIMARY KEY",
      ...columns.map(declared),
      ODDITIES[oddity],
      foreignKey(isNamed && `${name}_to_t`, namesOf(columns), `t (${namesOf(this.target)})`, actions),
    ];
    return [
      `CREATE TABLE ${name} (${elements.filter(Boolean).join(", ")})`,
      insertSql(name, [{ name: "id", of: (i) => i }, ...columns.map(nullable)], numbers(this.writers, CHILD_ROWS)),
    ];
  }
}

export function foreignKey(name, columns, target, actions) {
  return `${name ? `CONSTRAINT ${name} ` : ""}FOREIGN KEY (${columns}) REFERENCES ${target} ${actions}`.trim();
}

/** MySQL 9 generates no key beside a unique one of NOT NULL columns, so `u` becomes that afterwards. */
function withInvisibleKey(definition) {
  return [
    "SET sql_generate_invisible_primary_key = ON, foreign_key_checks = OFF",
    definition,
    "ALTER TABLE t MODIFY u INT NOT NULL",
    "SET sql_generate_invisible_primary_key = OFF, foreign_key_checks = ON",
  ];
}

function nullable(column) {
  return { ...column, of: (i) => (isNullFence(i) ? null : column.of(i)) };
}

function declared({ name, type }) {
  return `${name} ${type} NULL`;
}

function insertSql(table, columns, rows) {
  const row = `(${placesOf(columns)})`;
  return `INSERT INTO ${table} (${namesOf(columns)}) VALUES ${rows.map((i) => format(row, valuesOf(columns, i)))}`;
}
