/** A seed becomes a recipe: the names of the parts of a table, its change, its writers and perhaps a disturbance. */
import { Random } from "../differential/random.ts";
import { isMariadb } from "../server.ts";
import { HAS } from "../versions.ts";
import { CHANGES, changeOf, fitting, hasZeroDates } from "./changes.ts";
import { DDL, HOLDS, MOMENTS } from "./disturbances.ts";
import { FEATURES, PARTITIONS, TRIGGERS } from "./features.ts";
import { hasIntegerId, KEYS } from "./keys.ts";

const ACTIONS = ["CASCADE", "CASCADE", "SET NULL", "RESTRICT", "NO ACTION"];
const ZONES = ["'+05:30'", "'-08:00'", "'+00:00'"];
const MODES = ["''", "''", "'TRADITIONAL'", "'ANSI'", "'NO_AUTO_VALUE_ON_ZERO,PAD_CHAR_TO_FULL_LENGTH'"];

export function generate(seed) {
  const random = new Random(seed);
  const recipe = { seed, ...tableOf(random) };
  recipe.disturbance = disturbanceOf(random, recipe);
  Object.assign(recipe, statementOf(random, recipe));
  recipe.writers = writersOf(random, changeOf(recipe).changesWrites);
  // Two chunks are enough for most faults. Whether a copy keeps up with many writers shows only over more.
  const { length } = recipe.writers;
  recipe.rows = random.chance(length === 8 ? 0.5 : 0.1) ? 600 : Math.round(320 / length);
  return recipe;
}

function tableOf(random) {
  const key = random.weighted(
    Object.entries(KEYS).map(([name, { isThere = true, drawsIds }]) => [isThere * (drawsIds ? 4 : 1), name]),
  );
  const { holdsParent, drawsIds, isInvisible } = KEYS[key];
  const partitions =
    hasIntegerId(KEYS[key]) && !holdsParent && random.chance(0.25)
      ? random.pick(["range", "range", ...Object.keys(PARTITIONS)])
      : undefined;
  const features = Object.keys(FEATURES).filter((name) => {
    const { isThere = true, isRare, needsWholeTable, hasZeroDates } = FEATURES[name];
    return random.chance(isRare || hasZeroDates ? 0.04 : 0.11) && isThere && !(partitions && needsWholeTable);
  });
  const relatives = (names, chance, more) =>
    names
      .slice(0, !partitions && random.chance(chance) ? random.pick([1, 1, 2]) : 0)
      .map((name) => ({ name, isNamed: random.chance(0.5), actions: actionsOf(random, holdsParent), ...more() }));
  const oddity = HAS.longUniques ? "long unique" : "zero date default";
  return {
    key,
    features,
    partitions,
    triggers: random.chance(0.3) ? Object.keys(TRIGGERS).filter(() => random.chance(0.4)) : [],
    parents: relatives(["p", "v"], holdsParent ? 1 : 0.3, () => ({ hasParent: random.chance(0.2) })),
    children: relatives(["c", "w"], 0.25, () => ({ oddity: random.chance(0.1) ? oddity : undefined })),
    self: !partitions && random.chance(0.12) ? actionsOf(random) : undefined,
    refersToUnique: random.chance(0.2),
    // Where no writer draws an id, a counter that is lost stays lost.
    keepsCounter: drawsIds && random.chance(0.4),
    options: drawsIds ? "AUTO_INCREMENT = 50000" : random.pick(["", "", "ROW_FORMAT=COMPACT COMMENT 'as ever'"]),
    hidesKey: isInvisible && random.chance(0.5),
  };
}

function actionsOf(random, isNotNull) {
  const actions = ACTIONS.filter((action) => !(isNotNull && action === "SET NULL"));
  return ["DELETE", "UPDATE"]
    .flatMap((event) => (random.chance(0.8) ? `ON ${event} ${random.pick(actions)}` : []))
    .join(" ");
}

function disturbanceOf(random, recipe) {
  const ddl = random.weighted(
    Object.entries(DDL).map(([name, { fits, weight = 1 }]) => [!fits || fits(recipe) ? weight : 0, name]),
  );
  const kill = random.pick(["resume", "resume", "give up"]);
  const at = { moment: random.pick(MOMENTS), delayMs: random.pick([0, 0, 5, 20, 60]) };
  return random.weighted([
    [35, undefined],
    // Nothing happens but that the writers get more time there.
    [20, { moment: random.pick(HOLDS), delayMs: 0 }],
    [20, { ...at, kill }],
    [20, { ...at, ddl }],
    [5, { ...at, kill, ddl }],
  ]);
}

function statementOf(random, recipe) {
  const groups = new Set();
  const changes = fitting(Object.keys(CHANGES), recipe).filter((name) => {
    const { fits, group = name, weight } = CHANGES[name];
    // What needs something of the table is seldom possible, so it is taken more often.
    const isSpecial = fits && !name.startsWith("add a");
    return random.chance(weight ? weight / 10 : isSpecial ? 0.25 : 0.07) && !groups.has(group) && groups.add(group);
  });
  // On MySQL, zero dates fail the plain statement too, unless its mode allows them.
  const isLax = random.chance(hasZeroDates(recipe) && !isMariadb ? 0.8 : 0.1);
  return {
    way: random.weighted([
      [85, "shadow copy"],
      [8, "as written"],
      [7, "in place"],
    ]),
    changes,
    newActions: actionsOf(random),
    fileSettings: [isLax && "sql_mode = ''", random.chance(0.2) && `time_zone = ${random.pick(ZONES)}`].filter(Boolean),
  };
}

function writersOf(random, needsTransactions) {
  const [count, holds] = random.weighted([
    [78, [3, [0]]],
    [15, [4, [0, 10, 30, 100]]],
    [7, [8, [30]]],
  ]);
  return Array.from({ length: count }, () => {
    const style = random.weighted([
      [4, "plain"],
      [4, "prepared"],
      [2, "procedure"],
      [needsTransactions ? 0 : 0.5, "event"],
    ]);
    return {
      style,
      holdMs: style === "event" ? 0 : random.pick(holds),
      sqlMode: random.chance(0.4) ? random.pick(MODES) : undefined,
      timeZone: random.chance(0.3) ? random.pick(ZONES) : undefined,
      isolation: random.chance(0.25) ? "READ COMMITTED" : undefined,
    };
  });
}
