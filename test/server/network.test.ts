import { expect, test } from "bun:test";
import { PASSWORD, Project, until } from "../support/project.ts";
import { freePort, isMariadb, isMysqlSince, Server } from "../support/server.ts";
import { project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

const FILES = { "1_a.sql": "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 0), (2, 0), (3, 0);" };

function certificates(dir, names) {
  const key = "-newkey rsa:2048 -nodes -days 2";
  const script = `for ca in ca other; do openssl req -x509 ${key} -subj /CN=$ca -keyout $ca.key -out $ca.pem; done
    openssl req -x509 ${key} -subj /CN=server -addext subjectAltName=${names} -addext basicConstraints=CA:FALSE -CA ca.pem -CAkey ca.key -keyout server.key -out server.pem`;
  expect(Bun.spawnSync(["sh", "-ec", script], { cwd: dir }).exitCode).toBe(0);
  return [`--ssl-ca=${dir}/ca.pem`, `--ssl-cert=${dir}/server.pem`, `--ssl-key=${dir}/server.key`];
}

async function overTcp(options, files = FILES) {
  const port = await freePort();
  const own = await Server.start([`--port=${port}`, ...options]);
  const p = await Project.create(own, files);
  const use = (env) => p.setEnv({ DB_SOCK: undefined, DB_HOST: "127.0.0.1", DB_PORT: port, ...env });
  return { own, p, use, port, [Symbol.dispose]: () => own.remove() };
}

// Builds of MySQL 5.7 with yaSSL end at TLS 1.1.
const hasTls12 = (await server.sql("SELECT @@tls_version"))[0][0].includes("TLSv1.2");

test.if(hasTls12).each([
  ["DNS:localhost", "localhost", "127.0.0.1"],
  ["IP:127.0.0.1", "127.0.0.1", "localhost"],
])("TLS checks the authority and the name %s", async (names, right, wrong) => {
  const { dir } = await project();
  using tcp = await overTcp(certificates(dir, names));
  const { own, p, use } = tcp;
  await own.sql(`ALTER USER ${p.user}@localhost REQUIRE SSL`);
  use({ DB_HOST: right, DB_SSL_CA: `${dir}/other.pem` });
  expect(await p.fails("up")).toMatch(/not trusted.*DB_SSL_CA/);
  use({ DB_HOST: right, DB_SSL: "true" });
  expect(await p.fails("up")).toContain("not trusted");
  use({ DB_HOST: wrong, DB_SSL_CA: `${dir}/ca.pem` });
  expect(await p.fails("up")).toMatch(/not trusted.*DB_HOST/);
  use({ DB_HOST: right, DB_SSL_CA: `${dir}/ca.pem`, MIGRATE_BACKUP_DIR: "backups" });
  await p.ok("up", { env: { DB_SOCK: "ignored" } });
  expect(await p.history()).toEqual(["1_a"]);
  const url = `DATABASE_URL=mysql://${p.user}:${PASSWORD}@${right}:${tcp.port}/${p.database}`;
  p.writeFile(".env", `${url}?tls=skip-verify`);
  expect(await p.fails("status")).toMatch(/skip-verify[\s\S]*not trusted/);
  p.writeFile(".env", `${url}?ssl-ca=${dir}/ca.pem`);
  expect((await p.ok("status")).stderr).toBe("");
});

test("loopback needs no TLS, and a replica gets history and data intact", async () => {
  const files = {
    ...FILES,
    "2_b.sql":
      "SET @n = 5; LOCK TABLES t WRITE; UPDATE t SET n = @n; UNLOCK TABLES;\n-- migrate:batch size=2\nUPDATE t SET n = n + 1; DO typo;",
  };
  using tcp = await overTcp(
    ["--log-bin=log", "--server-id=1", ...(isMariadb ? [] : ["--gtid-mode=ON", "--enforce-gtid-consistency=ON"])],
    files,
  );
  const { own, p, use, port } = tcp;
  use({});
  await p.fails("up");
  p.write({ "2_b.sql": files["2_b.sql"].replace("typo", "1") });
  await p.ok("up --resume");

  using replica = await Server.start([
    "--server-id=2",
    "--relay-log=relay",
    ...(isMariadb ? [] : ["--gtid-mode=ON", "--enforce-gtid-consistency=ON"]),
  ]);
  await own.sql(`GRANT REPLICATION SLAVE ON *.* TO ${p.user}@localhost`);
  const source = `SOURCE_HOST = '127.0.0.1', SOURCE_PORT = ${port}, SOURCE_USER = '${p.user}', SOURCE_PASSWORD = '${PASSWORD}'`;
  await replica.sql(
    isMysqlSince(8, 0)
      ? `CHANGE REPLICATION SOURCE TO ${source}, GET_SOURCE_PUBLIC_KEY = 1`
      : `CHANGE MASTER TO ${source.replaceAll("SOURCE", "MASTER")}`,
  );
  await replica.sql(HAS.replicaKeyword ? "START REPLICA" : "START SLAVE");
  const contents = ["t", "migrations", "migrations_events", "migrations_journal"]
    .map((table) => `SELECT * FROM ${p.database}.${table}`)
    .join(";");
  const expected = await own.sql(contents);
  await until(async () => Bun.deepEquals(await replica.sql(contents).catch(() => []), expected));
  expect(expected[0]).toEqual([
    [1, 6],
    [2, 6],
    [3, 6],
  ]);
});

test("a rehearsal stays out of the binary log", async () => {
  using own = await Server.start(["--log-bin=log", "--server-id=1"]);
  const p = await Project.create(own, FILES, { privileged: true });
  await p.ok("up");
  p.write({ "2_b.sql": "SET sql_log_bin = 1; ALTER TABLE t ADD b INT; UPDATE t SET b = 1;" });
  const before = await own.sql("SHOW BINARY LOGS");
  await p.ok("rehearse --data");
  await p.ok("drift");
  expect(await own.sql("SHOW BINARY LOGS")).toEqual(before);
});
