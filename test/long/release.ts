import { expect, test } from "bun:test";
import { $ } from "bun";
import { root } from "../support/project.ts";
import { project, server } from "../support/shared.ts";

const release = `${root}/dist/release`;
const FILES = {
  "1_a.sql": "CREATE TABLE a (id INT PRIMARY KEY); INSERT INTO a VALUES (1);",
  "2_b.ts": `import type { Knex, Tools } from "mysql-migrate";
    export async function up(db: Knex, { batch }: Tools) {
      await db.schema.alterTable("a", (table) => table.integer("n"));
      await batch(db("a").update({ n: 7 }));
    }`,
};

test("SHA256SUMS covers the six archives", async () => {
  expect((await $`sha256sum -c SHA256SUMS`.cwd(release).text()).match(/: OK$/gm)).toHaveLength(6);
});

test.each([
  ["linux-x64", "this machine", []],
  ["linux-x64", "a processor without AVX", ["qemu-x86_64", "-cpu", "Nehalem"]],
  ["linux-arm64", "an emulator", ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"]],
])("%s migrates on %s", async (platform, _, emulator) => {
  const p = await project(FILES);
  await $`tar -xzf ${release}/migrate-${platform}.tar.gz`.cwd(p.dir);
  const command = [...emulator, "./migrate"];
  expect((await p.ok("--version", { command })).stdout).toMatch(/^migrate \d+\.\d+\.\d+ \([0-9a-f]{12}/);
  await expectMigrates(p, command);
});

test("linux-x64 migrates in a bare Debian, unprivileged, from a read-only folder", async () => {
  const p = await project(FILES);
  const debian = p.path("debian");
  await $`debootstrap --variant=minbase bookworm ${debian}`.quiet();
  p.setEnv({ DB_SOCK: "/run/mysql.sock" });
  await $`mkdir ${debian}/app && cp -r .env migrations ${debian}/app && ln ${server.socket} ${debian}/run/mysql.sock`.cwd(
    p.dir,
  );
  await $`tar -xzf ${release}/migrate-linux-x64.tar.gz -C ${debian}/app && chmod -R a=rX ${debian}/app`;
  const inside = ["chroot", "--userspec=nobody:nogroup", debian, "env", "-i", "-C", "/app"];
  await p.ok(["! command -v node && ! command -v bun && ! touch new"], { command: [...inside, "/bin/sh", "-c"] });
  await expectMigrates(p, [...inside, "./migrate"]);
  expect((await p.json("status", 0, { command: [...inside, "./migrate"] })).migrations[0].appliedBy).toBe("nobody");
});

test.each([
  ["a tarball", async (dir) => `./${(await $`npm pack --silent ${root}`.cwd(dir).text()).trim()}`],
  ["a git URL", () => `git+file://${root}`],
])("npm installs the command and the types from %s", async (_, sourceIn) => {
  const p = await project(FILES);
  p.writeFile("package.json", '{"private": true}');
  await $`npm install --no-audit --no-fund ${await sourceIn(p.dir)}`.cwd(p.dir).quiet();
  await expectMigrates(p, ["npx", "--no", "--", "migrate"]);

  const check = () =>
    $`${root}/node_modules/.bin/tsc --noEmit --strict --skipLibCheck --module preserve migrations/2_b.ts`.cwd(p.dir);
  await check();
  p.write({ "2_b.ts": FILES["2_b.ts"].replace("integer", "integr") });
  expect(await check().nothrow().text()).toContain("'integr' does not exist");
});

async function expectMigrates(p, command) {
  await p.ok("up", { command });
  expect([await p.history(), await p.column("SELECT n FROM a")]).toEqual([["1_a", "2_b"], [7]]);
}
