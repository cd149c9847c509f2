// The source keeps the shape that docs/architecture.md describes.
import { expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { root } from "./support/project.ts";

const LAYERS = `main.ts commands output generate drift rehearse scratch deploy recovery online executor lint analysis
  schema records server migrations config sql errors.ts`.split(/\s+/);
const MOST_FILES = 16;

const files = [...new Bun.Glob("**/*.ts").scanSync(`${root}/src`)];
const textOf = (file) => readFileSync(`${root}/src/${file}`, "utf8");
// As text, since the transpiler would leave out the imports of types.
const imports = files.flatMap((file) =>
  [...textOf(file).matchAll(/(?:\bfrom |\bimport\()"([\w./:-]+)"/g)].map(([, name]) => ({ file, name })),
);
const own = imports
  .filter(({ name }) => name.startsWith(".") && name.endsWith(".ts"))
  .map(({ file, name }) => ({ file, target: join(dirname(file), name) }));

test("imports point down the layers", () => {
  const layerOf = (path) => LAYERS.indexOf(path.split("/")[0]);
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  expect(own.length).toBeGreaterThan(0);
  expect(own.filter(({ file, target }) => layerOf(target) < layerOf(file))).toEqual([]);
});

test("no files import each other, even through others or for a type", () => {
  const importsOf = Map.groupBy(own, ({ file }) => file);
  const finished = new Set();
  const cycles = [];
  const visit = (file, path) => {
    if (path.includes(file)) return void cycles.push([...path.slice(path.indexOf(file)), file].join(" > "));
    if (finished.has(file)) return;
    for (const { target } of importsOf.get(file) ?? []) visit(target, [...path, file]);
    finished.add(file);
  };
  for (const file of files) visit(file, []);
  expect(cycles).toEqual([]);
});

test("only server/ imports mysql2", () => {
  const folders = imports.filter(({ name }) => name.startsWith("mysql2")).map(({ file }) => file.split("/")[0]);
  expect([...new Set(folders)]).toEqual(["server"]);
});

test("every module opens with a comment", () => {
  expect(files.filter((file) => !/^(\/\/ *|\/\*[\s*]*)[^\s*/]/.test(textOf(file)))).toEqual([]);
});

test("a folder can be taken in at a glance", () => {
  // Each of these holds one file for each item of a list.
  const lists = ["lint/rules"];
  const folders = [...Map.groupBy(files, dirname)].filter(([folder]) => !lists.includes(folder));
  expect(folders.filter(([, held]) => held.length > MOST_FILES).map(([folder]) => folder)).toEqual([]);
});

test("the folders of tests are those of the source", () => {
  const folders = readdirSync(`${root}/test`, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const others = folders.map(({ name }) => name).filter((name) => !LAYERS.includes(name));
  expect(others.sort()).toEqual(["bench", "fixtures", "long", "support"]);
});
