// Holds the product's expressions for one pair of types against the plain statement, value by value. No migration runs,
// so each value that must be rejected costs only a few statements.

import { WRITER } from "./stage.ts";
import { stored } from "./types.ts";
import { ERROR, isAsPlain, mayPass } from "./verdict.ts";

/**
 * Takes pairs with one source type and one mode. Gives each its `accepted` and `rejected` ids, and its `faults`.
 * A trigger stands in for the dual write.
 */
export async function tryExpressions(stage, pairs) {
  const [{ from, mode }] = pairs;
  const branches = pairs.map(
    ({ conversion }, at) => `WHEN ${at} THEN INSERT INTO new_${at} VALUES (-1 - NEW.id, ${conversion.value("NEW.v")});`,
  );
  await stage.sql(`${stage.setSql(mode)}; CREATE TABLE written (id INT, pair INT, v ${from.sql} NULL)`);
  await stage.sql(
    `CREATE TRIGGER mirror AFTER INSERT ON written FOR EACH ROW CASE NEW.pair ${branches.join(" ")} END CASE`,
  );
  await stage.sql(
    `SET sql_mode = ''; ${pairs.map((pair, at) => `CREATE TEMPORARY TABLE new_${at} (id INT PRIMARY KEY, v ${pair.definition})`).join(";")}`,
  );
  const singles = new Set();
  for (const [at, pair] of pairs.entries()) await new Trial(stage, pair, at, singles).run();
  await stage.sql(`DROP TABLE written, ${[...pairs.map((_, at) => `new_${at}`), ...singles]}`);
}

class Trial {
  constructor(stage, pair, at, singles) {
    Object.assign(this, { stage, pair, at, singles, table: `new_${at}` });
  }

  async run() {
    const { stage, pair, table } = this;
    const { from, conversion } = pair;
    await stage.sql(stage.setSql(pair.mode));
    const copyErrors = await this.errorsOf(
      (ids) => `INSERT INTO ${table} SELECT id, ${conversion.value("v")} FROM ${from.table} WHERE id IN (${ids})`,
    );
    // The writer's own statement is lax. The trigger keeps the mode that it was made in.
    await stage.sql("SET sql_mode = ''");
    const triggerErrors = await this.errorsOf(
      (ids) => `INSERT INTO written SELECT id, ${this.at}, v FROM ${from.table} WHERE id IN (${ids})`,
      copyErrors,
    );
    const ours = await this.read(table);
    pair.rejected = [...copyErrors.keys()];
    pair.writable = pair.ids.filter((id) => !copyErrors.has(id) && !triggerErrors.has(id));
    pair.accepted = pair.ids.filter((id) => !copyErrors.has(id));
    const together = pair.accepted.length > 0 && (await this.plain(pair.accepted));
    for (const id of pair.ids) {
      const result = together instanceof Map && !copyErrors.has(id) ? together : await this.plain([id]);
      const plain = result instanceof Map ? result.get(id) : ERROR;
      const copied = copyErrors.has(id) ? ERROR : ours.get(id);
      const mirrored = triggerErrors.has(id) ? ERROR : ours.get(-1 - id);
      const detail = (result.message ?? (copyErrors.get(id) ?? triggerErrors.get(id))?.message ?? "").slice(0, 70);
      const facts = { before: from.stored.get(id), plain };
      if (
        !isAsPlain(pair, { ...facts, ours: copied }) ||
        !isAsPlain(pair, { ...facts, ours: mirrored, isDualWrite: true })
      )
        this.fault(id, `plain ${plain}, copy ${copied}, trigger ${mirrored} ${detail}`);
    }
    if (pair.faults.length === 0) await this.tryCheck(ours);
  }

  /** The check must pass each row's own value, and no other. */
  async tryCheck(ours) {
    const { stage, pair, table } = this;
    if (pair.accepted.length === 0) return;
    await stage.sql(stage.setSql(pair.mode));
    const passed = await stage
      .sql(
        `SELECT o.id, n.id FROM ${pair.from.table} o, ${table} n WHERE o.id IN (${pair.accepted}) AND n.id >= 0 AND ${pair.conversion.check("o.v", "n.v")}`,
      )
      .catch((error) => void this.fault(0, `the check fails: ${error.message}`));
    for (const id of passed ? pair.accepted : []) {
      const others = passed.filter(([old]) => old === id).map(([, other]) => ours.get(other));
      const wrong = others.find(
        (other) => !mayPass(pair, { before: pair.from.stored.get(id), right: ours.get(id), other }),
      );
      if (!others.includes(ours.get(id))) this.fault(id, `the check rejects ${ours.get(id)}`);
      else if (wrong !== undefined) this.fault(id, `the check passes ${wrong} for ${ours.get(id)}`);
    }
  }

  /** The error for each value that the statement rejects. Those in `likely` are tried alone at once. */
  async errorsOf(sqlFor, likely = new Map()) {
    const { stage, pair } = this;
    const errors = new Map();
    const rest = pair.ids.filter((id) => !likely.has(id));
    const alone = rest.length > 0 && (await stage.errorOf(sqlFor(rest))) ? pair.ids : likely.keys();
    for (const id of alone) {
      const error = await stage.errorOf(sqlFor([id]));
      if (error) errors.set(id, error);
    }
    return errors;
  }

  /** The values after the plain statement, or its error. A table of one value is used again for as long as that fails. */
  async plain(ids) {
    const { stage, pair, singles } = this;
    const twin = ids.length === 1 ? `twin_${ids[0]}` : "twin";
    const fill = `${WRITER}; CREATE TEMPORARY TABLE ${twin} (id INT, v ${pair.from.sql} NULL);
      INSERT INTO ${twin} SELECT * FROM ${pair.from.table} WHERE id IN (${ids});`;
    if (!singles.has(twin)) await stage.sql(fill);
    const error = await stage.errorOf(
      `${stage.setSql(pair.mode)}; ALTER TABLE ${twin} ALGORITHM=COPY, MODIFY v ${pair.definition}`,
    );
    if (error && ids.length === 1) return singles.add(twin) && error;
    const result = error ?? (await this.read(twin));
    singles.delete(twin);
    await stage.sql(`DROP TABLE ${twin}`);
    return result;
  }

  async read(table) {
    return new Map(await this.stage.sql(`SELECT id, ${stored(this.pair.to.column, "v")} FROM ${table}`));
  }

  fault(id, text) {
    this.pair.faults.push(`${this.pair.from.values[id].sql}: ${text}`);
  }
}
