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

test("only sql/ reads tokens", () => {
  const outside = (file) => !file.startsWith("sql/");
  const readers = ["sql/tokens.ts", "sql/syntax/cursor.ts", "sql/splitting/scanner.ts", "sql/splitting/blocks.ts"];
  expect(own.filter(({ file, target }) => outside(file) && readers.includes(target))).toEqual([]);
  expect(files.filter((file) => outside(file) && /\.tokens\b|[{,] tokens[ ,:]/.test(textOf(file)))).toEqual([]);
});

test("others use only the top-level files of online/", () => {
  const inner = own.filter(({ file, target }) => !file.startsWith("online/") && /^online\/.*\//.test(target));
  expect(inner).toEqual([]);
});

test("no two types share a name", () => {
  // The public declarations for code migrations have names of their own.
  const declared = files
    .filter((file) => !file.endsWith(".d.ts"))
    .flatMap((file) =>
      [...textOf(file).matchAll(/^(?:export )?(?:interface|type|class|enum) (\w+)/gm)].map(([, name]) => ({
        file,
        name,
      })),
    );
  expect([...Map.groupBy(declared, ({ name }) => name).values()].filter((same) => same.length > 1).flat()).toEqual([]);
});

test("the architecture names only files that exist", () => {
  const named = [...readFileSync(`${root}/docs/architecture.md`, "utf8").matchAll(/`([\w/-]+\.ts)`/g)].map(
    ([, name]) => name,
  );
  const all = [...files, ...new Bun.Glob("{test,scripts}/**/*.ts").scanSync(root)].map((file) => `/${file}`);
  expect(named.filter((name) => !all.some((file) => file.endsWith(`/${name}`)))).toEqual([]);
});

test("every module opens with a comment", () => {
  expect(files.filter((file) => !/^(\/\/ *|\/\*[\s*]*)[^\s*/]/.test(textOf(file)))).toEqual([]);
});

test("a folder can be taken in at a glance", () => {
  const folders = [...Map.groupBy(files, dirname)];
  expect(folders.filter(([, held]) => held.length > MOST_FILES).map(([folder]) => folder)).toEqual([]);
});

test("the folders of tests are those of the source", () => {
  const folders = readdirSync(`${root}/test`, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const others = folders.map(({ name }) => name).filter((name) => !LAYERS.includes(name));
  expect(others.sort()).toEqual(["bench", "fixtures", "long", "support"]);
});
