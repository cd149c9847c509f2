import { describe, expect, test } from "bun:test";
import { project, server } from "../support/shared.ts";

const GENERATES = "sql_generate_invisible_primary_key";
const known = new Set((await server.sql("SHOW GLOBAL VARIABLES")).map(([name]) => name));

/** Without `privileged`, the account has only the documented grants, and may lift no setting. */
async function granted(files, privileged = false) {
  const p = await project(files, { privileged });
  await p.sql(`GRANT ALL ON \`${p.database}\\_migrate\\_scratch\\_%\`.* TO ${p.user}@localhost`);
  return p;
}

async function agrees(p) {
  await p.ok("drift");
  p.writeFile("schema.sql", (await p.ok("schema")).stdout);
  await p.ok("drift --against schema.sql");
  expect((await p.json("create x --from schema.sql")).created).toBeNull();
}

describe.if(known.has(GENERATES)).each([true, false])("generated keys, privileged: %p", (privileged) => {
  test("a table that is older than the setting gets none", async () => {
    const p = await granted(
      { "1_a.sql": "CREATE TABLE t (id INT NOT NULL); INSERT INTO t VALUES (1), (2);" },
      privileged,
    );
    await p.ok("up");
    await server.withGlobal(GENERATES, 1, async () => {
      await agrees(p);
      p.writeFile("wanted.sql", "CREATE TABLE t (id INT NOT NULL, n INT);");
      await p.ok("create n --from wanted.sql");
      await p.ok("up");
      expect((await p.ok("schema")).stdout).not.toContain("my_row_id");
      p.write({
        "99990101000000000_b.sql":
          "ALTER TABLE t ADD PRIMARY KEY (id); CREATE TABLE u (n INT); SELECT my_row_id FROM u;",
      });
      expect((await p.json("rehearse --data")).notRehearsed).toEqual([]);
      await p.ok("up");
      await p.ok("drift");
    });
  });

  test("a table keeps its key when the setting is gone, or hides it", async () => {
    const p = await granted(
      {
        "1_a.sql": "CREATE TABLE t (n INT); CREATE TABLE u (id INT NOT NULL);",
        "2_b.sql": "ALTER TABLE u DROP PRIMARY KEY, DROP my_row_id, ADD PRIMARY KEY (id);",
      },
      privileged,
    );
    await server.withGlobal(GENERATES, 1, () => p.ok("up"));
    await server.withGlobal("show_gipk_in_create_table_and_information_schema", 0, async () => {
      await agrees(p);
      p.write({ "3_c.sql": "ALTER TABLE t ADD PRIMARY KEY (n);" });
      expect((await p.json("rehearse", 2)).failure.message).toContain("1068");
    });
  });
});

test.if(known.has(GENERATES))("a copy without a key keeps its constraints, though the setting stays on", async () => {
  const p = await granted({
    "1_a.sql": `CREATE TABLE u (id INT PRIMARY KEY);
      CREATE TABLE t (id INT AUTO_INCREMENT, u INT, KEY (id), CONSTRAINT f FOREIGN KEY (u) REFERENCES u (id), CONSTRAINT c CHECK (u > 0));`,
  });
  await p.ok("up");
  p.write({ "2_b.sql": "ALTER TABLE t DROP FOREIGN KEY f, DROP CHECK c, ADD PRIMARY KEY (id);" });
  await server.withGlobal(GENERATES, 1, async () => expect((await p.json("rehearse")).notRehearsed).toEqual([]));
});

test.if(known.has(GENERATES))("a key that a file declares is missed, and the other setting is tried", async () => {
  const p = await granted(
    {
      "1_a.sql": `CREATE TABLE counted (id INT AUTO_INCREMENT, KEY (id));
        CREATE TABLE t (my_row_id BIGINT UNSIGNED AUTO_INCREMENT INVISIBLE PRIMARY KEY, n INT);`,
    },
    true,
  );
  await p.ok("up");
  await p.sql("ALTER TABLE t DROP my_row_id");
  await server.withGlobal(GENERATES, 1, async () => {
    expect((await p.json("drift", 2)).differences.map(({ name }) => name)).toEqual(["t"]);
  });
});

describe.if(known.has("sql_require_primary_key"))("sql_require_primary_key", () => {
  const files = { "1_a.sql": "CREATE TABLE t (id INT NOT NULL);", "2_b.sql": "ALTER TABLE t ADD PRIMARY KEY (id);" };

  test("is lifted for the past, and holds for what is pending", async () => {
    const p = await granted({ ...files, "3_c.sql": "CREATE TABLE old (n INT);" }, true);
    await p.ok("up");
    await server.withGlobal("sql_require_primary_key", 1, async () => {
      await agrees(p);
      p.writeFile("wanted.sql", `${(await p.ok("schema")).stdout} CREATE TABLE u (n INT);`);
      expect(await p.fails("create u --from wanted.sql")).toContain("3750");
      p.write({ "4_d.sql": "ALTER TABLE old ADD PRIMARY KEY (n);\nCREATE TABLE u (n INT);" });
      expect(await p.json("rehearse", 2)).toMatchObject({ notRehearsed: [], failure: { line: 2 } });
    });
  });

  test("is named where the account may not lift it", async () => {
    const p = await granted(files);
    await p.ok("up");
    p.writeFile("schema.sql", (await p.ok("schema")).stdout);
    await server.withGlobal("sql_require_primary_key", 1, async () => {
      for (const line of ["drift", "create x --from schema.sql"])
        expect(await p.fails(line)).toMatch(/value of sql_require_primary_key.*SESSION_VARIABLES_ADMIN.*--against/);
      await p.ok("drift --against schema.sql");
    });
  });
});

test.if(known.has("partial_revokes"))("under partial_revokes, the error gives grants that work", async () => {
  const p = await granted({ "1_a.sql": "CREATE TABLE t (id INT PRIMARY KEY); CREATE VIEW v AS SELECT id FROM t;" });
  await p.ok("up");
  await server.withGlobal("partial_revokes", 1, async () => {
    const { message } = (await p.json("drift", 1)).error;
    expect(message).toContain("partial_revokes");
    try {
      await p.sql(message.slice(message.indexOf("\n")));
      await agrees(p);
    } finally {
      // The setting cannot be turned off while an account has a partial revoke.
      await p.sql(`DROP USER ${p.user}@localhost`);
    }
  });
});

test.if(known.has("default_table_encryption"))("a scratch database has the real one's default encryption", async () => {
  const p = await granted({ "1_a.sql": "CREATE TABLE t (id INT PRIMARY KEY) ENCRYPTION 'N';" });
  await p.ok("up");
  await p.sql(`ALTER DATABASE ${p.database} ENCRYPTION 'Y'`);
  await p.ok("drift");
});

const COPIES = [
  ["explicit_defaults_for_timestamp", 0, "(at TIMESTAMP NOT NULL)", "columns", "extra <> ''"],
  ["innodb_compression_default", 1, "(n INT)", "tables", "create_options <> ''"],
  ["enforce_storage_engine", "InnoDB", "(n INT) ENGINE=MyISAM", "tables", "engine <> 'MyISAM'"],
].filter(([name]) => known.has(name));

test.each(COPIES)("a copy is as the real table under %s = %p", async (name, value, definition, view, differs) => {
  const p = await granted({}, true);
  const where = `table_schema = DATABASE() AND table_name = 't'`;
  // The subquery has two rows, and so fails, if the copy differs.
  p.write({
    "1_a.sql": `SET @n = (SELECT 1 UNION SELECT 2 FROM information_schema.${view} WHERE ${where} AND ${differs});`,
  });
  await p.sql(
    `SET explicit_defaults_for_timestamp = 1; CREATE TABLE t ${definition}; SET explicit_defaults_for_timestamp = DEFAULT`,
  );
  await server.withGlobal(name, value, async () => expect((await p.json("rehearse")).notRehearsed).toEqual([]));
});
