import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { root } from "./support/project.ts";

const LAYERS = "main.ts commands output runner checks database migrations config sql errors.ts".split(" ");

// As text, since the transpiler would leave out the imports of types.
const imports = [...new Bun.Glob("**/*.ts").scanSync(`${root}/src`)].flatMap((file) =>
  [...readFileSync(`${root}/src/${file}`, "utf8").matchAll(/(?:\bfrom |\bimport\()"([\w./:-]+)"/g)].map(([, name]) => ({
    file,
    name,
  })),
);

test("imports point down the layers", () => {
  const layerOf = (path) => LAYERS.indexOf(path.split("/")[0]);
  const own = imports.filter(({ name }) => name.startsWith(".") && name.endsWith(".ts"));
  expect(own.length).toBeGreaterThan(0);
  expect(own.filter(({ file, name }) => layerOf(join(dirname(file), name)) < layerOf(file))).toEqual([]);
});

test("only database/ imports mysql2", () => {
  const folders = imports.filter(({ name }) => name.startsWith("mysql2")).map(({ file }) => dirname(file));
  expect([...new Set(folders)]).toEqual(["database"]);
});
