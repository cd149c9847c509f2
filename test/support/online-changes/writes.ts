/** What an application does to a table and its relatives. In a statement, `$` marks the name of a table. */
import { isMysqlSince } from "../server.ts";
import { namesOf, pairsOf, placesOf, valuesOf } from "./keys.ts";
import { PARENTS, startOf } from "./ranges.ts";
import { CHILD_ROWS } from "./table.ts";

export class Writes {
  constructor(table) {
    const { key, written, parents, up } = table;
    const links = [...parents.map(({ name }) => ({ name })), ...up];
    const rest = [{ name: "u" }, { name: "n" }, ...written, ...links];
    const into = (columns) => `INTO $t (${namesOf(columns)}) VALUES (${placesOf(columns)})`;
    const row = into([...key.columns, ...rest]);
    const where = `WHERE ${pairsOf(key.foundBy ?? key.columns, " AND ")}`;
    this.table = table;
    /** These also exist as procedures. */
    this.common = {
      insert: `INSERT ${row}`,
      upsert: `INSERT ${row} ON DUPLICATE KEY UPDATE n = n + 1`,
      replace: `REPLACE ${row}`,
      update: `UPDATE $t SET ${pairsOf([{ name: "n" }, ...written], ", ")} ${where}`,
      move: `UPDATE $t SET ${pairsOf(key.columns, ", ")} ${where}`,
      remove: `DELETE FROM $t ${where}`,
    };
    Object.assign(this, { row, where, links, unkeyed: into(rest) });
  }

  /** One writer's next few statements, each as its text and its values. */
  next(writer, random) {
    const { table, common, row, where, links } = this;
    const { key, written, parents, children, up, partitions } = table;
    const upTo = (count) => startOf(writer) + random.between(1, Math.floor(count));
    const number = () => upTo(table.rows * 1.3);
    const id = (i = number()) => valuesOf(key.columns, i, random);
    const at = (i = number()) => valuesOf(key.foundBy ?? key.columns, i, random);
    const parent = () => upTo(PARENTS + 2);
    const data = () => [random.between(0, 999), ...valuesOf(written, number())];
    const linked = () => [...parents.map(parent), ...valuesOf(up, random.chance(0.5) ? number() : null)];
    const unlinked = () => links.map(() => null);
    const values = (relatives = linked()) => [...id(), number(), ...data(), ...relatives];
    // MySQL 9 checks the parents of a row that an upsert never inserts. Near the cutover, only the written row is checked.
    const upserted = () => values(isMysqlSince(9, 0) ? unlinked() : linked());

    const changeParent = ({ name, hasParent }, gone = parent(), back = random.chance(0.7) ? gone : parent()) => [
      random.weighted([
        [2, [`DELETE FROM $${name} WHERE id = ?`, [gone]]],
        [3, [`UPDATE $${name} SET id = ? WHERE id = ?`, [parent(), gone]]],
        [hasParent ? 3 : 0, [`DELETE FROM $g${name} WHERE id = ?`, [gone]]],
      ]),
      ...(hasParent ? [[`INSERT IGNORE INTO $g${name} VALUES (?)`, [back]]] : []),
      [`INSERT INTO $${name} VALUES (?, ?)`, [back, back]],
    ];
    const writeChild = ({ name }, columns = table.referring("t")) => [
      [
        `REPLACE INTO $${name} (id, ${namesOf(columns)}) VALUES (?, ${placesOf(columns)})`,
        [upTo(CHILD_ROWS * 1.5), ...valuesOf(columns, number())],
      ],
    ];
    return random.weighted([
      [3, () => [[common.insert, values()]]],
      [1, () => [[`INSERT IGNORE ${row}`, values()]]],
      [2, () => [[common.upsert, upserted()]]],
      [1, () => [[`INSERT ${row} ON DUPLICATE KEY UPDATE n = n`, upserted()]]],
      [2, () => [[common.replace, values()]]],
      [3, () => [[common.update, [...data(), ...at()]]]],
      [1, () => [[`UPDATE $t SET n = n ${where}`, at()]]],
      [2, () => [[common.move, [...id(), ...at()]]]],
      // Under a _ci collation, this changes only the spelling of the key.
      [0.5, (i = number()) => [[common.move, [...id(i), ...at(i)]]]],
      [0.5, () => [[common.move.replace("UPDATE", "UPDATE IGNORE"), [...id(), ...at()]]]],
      [1.5, () => [[common.remove, at()]]],
      // Neighbours, such as ab and Ab, and then a read from the transaction's snapshot.
      [
        1,
        (i = number()) => [
          [common.update, [...data(), ...at(i)]],
          [common.update, [...data(), ...at(i + 1)]],
          [`SELECT u, n FROM $t ${where}`, at()],
        ],
      ],
      // A unique value goes from one row to another.
      [
        !partitions,
        (moved = number()) => [
          ["UPDATE $t SET u = ? WHERE u = ?", [key.isInvisible ? number() : null, moved]],
          [`UPDATE $t SET u = ? ${where}`, [moved, ...at()]],
        ],
      ],
      // Nothing rejects this row, so the twin's counter keeps step.
      [
        key.drawsIds && !table.keepsCounter ? 1 : 0,
        () => [
          [
            `INSERT ${this.unkeyed}`,
            [null, 2, ...valuesOf(written, startOf(writer) + 1).map(unlessUnique), ...unlinked()],
            common.insert,
          ],
        ],
      ],
      [links.length > 0, () => [[`UPDATE $t SET ${pairsOf(links, ", ")} ${where}`, [...linked(), ...at()]]]],
      [parents.length * 1.5, () => changeParent(random.pick(parents))],
      [children.length * 1.5, () => writeChild(random.pick(children))],
    ])();

    function unlessUnique(value, at) {
      return written[at].isUnique ? null : value;
    }
  }
}
