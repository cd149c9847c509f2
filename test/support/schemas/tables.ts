// Random tables whose rows fit both sides: every type holds its column's values, which are unique and pass each check.
import { HAS } from "../versions.ts";

const TABLES = ["t1", "t2", "t3", "t4"];
const NUMBER = { types: ["INT", "INT", "BIGINT", "SMALLINT UNSIGNED"], values: [1, 2, 3] };
const TEXT = {
  types: ["VARCHAR(20)", "VARCHAR(100)", "CHAR(12)", "VARCHAR(20) CHARSET latin1", "VARCHAR(20) COLLATE utf8mb4_bin"],
  values: ["'é'", "'it''s'", "'a;b'"],
};
const COLUMNS = {
  id: NUMBER,
  a: NUMBER,
  b: NUMBER,
  order: NUMBER,
  s: TEXT,
  u: TEXT,
  e: { types: ["ENUM('x','y','z')", "ENUM('z','w','y','x')", "VARCHAR(5)"], values: ["'x'", "'y'", "'z'"] },
  d: { types: ["DATETIME", "TIMESTAMP"], values: ["'2020-01-01'", "'2021-01-01'", "'2022-01-01'"] },
};
const OPTIONS = {
  charset: ["", "", "CHARSET latin1", "COLLATE utf8mb4_unicode_ci"],
  comment: ["", "", "COMMENT 'one'", "COMMENT 'it''s; two'"],
  format: ["", "", "ROW_FORMAT=COMPACT", "ROW_FORMAT=DYNAMIC"],
  stats: ["", "", "STATS_PERSISTENT=0", "MAX_ROWS=1000"],
};
// The rows are in the first partition, which every layout has.
const PARTITIONS = [
  "HASH (?) PARTITIONS 2",
  "HASH (?) PARTITIONS 3",
  "KEY (?) PARTITIONS 2",
  "RANGE (?) (PARTITION p0 VALUES LESS THAN (10))",
  "RANGE (?) (PARTITION p0 VALUES LESS THAN (10), PARTITION p1 VALUES LESS THAN (20))",
  "RANGE (?) (PARTITION p0 VALUES LESS THAN (5), PARTITION rest VALUES LESS THAN MAXVALUE)",
  "LIST (?) (PARTITION p0 VALUES IN (1, 2, 3), PARTITION p1 VALUES IN (4))",
];

export const quoted = (name) => `\`${name}\``;
const listOf = (columns) => columns.map(({ name }) => quoted(name)).join(", ");
const isNumber = ({ id }) => COLUMNS[id] === NUMBER;

/** A table or a column has the same `id` on both sides, and may have another `name`. It `stays` if both have it. */
export function tablesOf(choices) {
  const tables = choices.some("tables", TABLES, 0.7).map((id) => outline(choices, id));
  for (const table of tables) table.foreignKeys = foreignKeysOf(choices, table, tables);
  return tables.map((table) => ({ ...table, sql: createSql(choices, table), rows: rowsSql(table) }));
}

function outline(choices, id) {
  const nameOf = (path, name) => (choices.of(`name ${path}`).chance(0.1) ? `${name}_x` : name);
  const idsIn = (side) => [...new Set([...side.some(id, Object.keys(COLUMNS), 0.7), "id"])];
  const stays = choices.other.some("tables", TABLES, 0.7).includes(id);
  const columns = idsIn(choices).map((column) => {
    const path = `${id}.${column}`;
    // The two ends of a foreign key need one type, so many seeds give it to all numbers at once.
    const typeName = isNumber({ id: column }) && choices.fixed("one type").chance(0.6) ? "numbers" : path;
    return {
      id: column,
      path,
      name: nameOf(path, column),
      type: choices.of(`type ${typeName}`).pick(COLUMNS[column].types),
      stays: stays && idsIn(choices.other).includes(column),
      isRequired: choices.of(`required ${path}`).chance(0.3),
    };
  });
  const byId = (...ids) => ids.flatMap((each) => columns.filter((column) => column.id === each));
  const primary = byId(...choices.of(`primary ${id}`).pick([["id"], ["id"], ["id"], ["id", "a"], ["a", "id"], []]));
  const partitions = choices.of(`parted ${id}`).chance(0.2) && choices.of(`partitions ${id}`).pick(PARTITIONS);
  return { id, name: nameOf(id, id), stays, columns, key: byId("id")[0], primary, partitions };
}

function foreignKeysOf(choices, table, tables) {
  return choices.some(`${table.id} references`, ["a", "b", "order"], 0.5).flatMap((id) => {
    const name = `fk_${table.id}_${id}`;
    const parentId = choices.of(`parent ${name}`).pick(TABLES);
    const [column, parent] = [
      table.columns.find((each) => each.id === id),
      tables.find((each) => each.id === parentId),
    ];
    if (!column || !parent || table.partitions || parent.partitions) return [];
    if (parent.primary.length !== 1 || parent.key.type !== column.type) return [];
    // Rows that are there need their parents, and a new column has nothing but NULL or its default.
    if (table.stays && (column.stays ? !parent.stays : column.isRequired || table.primary.includes(column))) return [];
    const action = choices.of(`action ${name}`).pick(["", "", "ON DELETE CASCADE", "ON UPDATE CASCADE"]);
    const head = choices.of(`named ${name}`).chance(0.7) ? `CONSTRAINT ${name} ` : "";
    const sql = `${head}FOREIGN KEY (${listOf([column])}) REFERENCES ${parent.name} (${listOf([parent.key])}) ${action}`;
    return { column, sql };
  });
}

function createSql(choices, table) {
  const { id, name, columns, key, primary, partitions, foreignKeys } = table;
  const isCounted = primary[0] === key && choices.of(`counted ${id}`).chance(0.4);
  const isChild = (column) => foreignKeys.some((each) => each.column === column);
  const definitions = columns.map((column) => {
    const choose = (what, items) => choices.of(`${what} ${column.path}`).pick(items);
    const isRequired = column.isRequired || primary.includes(column);
    // A date that must be there would get the zero date in the rows of a table that gains it.
    const needsDefault = isRequired && column.id === "d";
    const hasDefault = needsDefault || (choose("default", [false, false, true]) && !isChild(column));
    const value = choose("value", COLUMNS[column.id].values);
    const extra = column === key && isCounted ? "AUTO_INCREMENT" : hasDefault ? `DEFAULT ${value}` : "";
    column.mayRepeat = table.stays && !column.stays && (isRequired || hasDefault);
    const comment = choose("comment", ["", "", "", "COMMENT 'a -- b'"]);
    return `${quoted(column.name)} ${column.type} ${isRequired ? "NOT NULL" : "NULL"} ${extra} ${comment}`;
  });
  // The servers allow neither a counter nor a column that cascades in an expression.
  const operands = columns.filter((each) => isNumber(each) && !isChild(each) && !(each === key && isCounted));
  const operandFor = (what) => listOf([choices.of(`operand ${what}`).pick(operands)]);
  for (const each of operands.length > 0 ? choices.some(`${id} computes`, ["g", "h"], 0.25) : []) {
    const path = `${id}.${each}`;
    const formula = `${operandFor(path)} + ${choices.of(`formula ${path}`).between(1, 2)}`;
    const sql = `${each} BIGINT AS (${formula}) ${choices.of(`storage ${path}`).pick(["VIRTUAL", "STORED"])}`;
    definitions.splice(choices.of(`place ${path}`).between(0, 9), 0, sql);
  }
  const checks = (operands.length > 0 ? choices.some(`${id} checks`, [1, 2], 0.25) : []).map((each) => {
    const random = choices.of(`check ${id} ${each}`);
    const head = random.chance(0.7) ? `CONSTRAINT ck_${id}_${each} ` : "";
    return `${head}CHECK (${operandFor(`${id} ${each}`)} < ${random.pick([50, 99])})`;
  });
  const keys = choices.some(`${id} keys`, ["k1", "k2", "k3"], 0.45).flatMap((each) => {
    const random = choices.of(`key ${id} ${each}`);
    const ids = random.several(1, 2, () => random.pick(Object.keys(COLUMNS)));
    const parts = [...new Set(ids)].flatMap((part) => columns.filter((column) => column.id === part));
    const isUnique = random.chance(0.3) && !partitions && !parts.some(({ mayRepeat }) => mayRepeat);
    const tail = random.pick(
      ["", "", "", "COMMENT 'k'", HAS.invisibleIndexes ? "INVISIBLE" : ""].slice(0, isUnique ? 4 : 5),
    );
    return parts.length > 0 ? `${isUnique ? "UNIQUE " : ""}KEY ${each} (${listOf(parts)}) ${tail}` : [];
  });
  const elements = [
    ...definitions,
    ...(primary.length > 0 ? [`PRIMARY KEY (${listOf(primary)})`] : []),
    ...keys,
    ...foreignKeys.map(({ sql }) => sql),
    ...checks,
  ];
  const options = Object.entries(OPTIONS).map(([option, values]) => choices.of(`${option} ${id}`).pick(values));
  if (partitions) options.push(`PARTITION BY ${partitions.replace("?", listOf([key]))}`);
  return `CREATE TABLE ${name} (\n  ${elements.map((sql) => sql.trim()).join(",\n  ")}\n) ${options.join(" ").trim()}`;
}

function rowsSql({ name, columns }) {
  // Each column starts at another value, so that one that is taken for another shows.
  const cellOf = ({ id }, row) => COLUMNS[id].values[(row + Object.keys(COLUMNS).indexOf(id)) % 3];
  const rows = [0, 1, 2].map((row) => `(${columns.map((column) => cellOf(column, row)).join(", ")})`);
  return `INSERT INTO ${name} (${listOf(columns)}) VALUES ${rows.join(", ")}`;
}
