// On older MariaDB, a procedure that writes to the table in a loop may rule out a shadow copy.
import { expect, test } from "bun:test";
import { copied } from "../support/online.ts";
import { isMariadb } from "../support/server.ts";
import { isMariadbFrom, project } from "../support/shared.ts";

test.if(isMariadb && !isMariadbFrom(11, 2))("the procedures whose loops write to the table are named", async () => {
  const p = await project({ "1_a.sql": copied("t", "MODIFY n BIGINT") }, { privileged: true });
  const loop = (name, body) => `CREATE PROCEDURE ${name}() WHILE @go DO ${body}; END WHILE;`;
  await p.sql(`CREATE TABLE t (id INT PRIMARY KEY, n INT); CREATE TABLE u (id INT); CREATE VIEW v AS SELECT * FROM t;
    INSERT INTO t VALUES (1, 1); CREATE TRIGGER own BEFORE INSERT ON t FOR EACH ROW SET NEW.n = 2;
    CREATE TRIGGER onward AFTER DELETE ON u FOR EACH ROW DELETE FROM t; CREATE PROCEDURE once() DELETE FROM t;
    ${loop("by_call", "CALL once()")} ${loop("by_trigger", "DELETE FROM u")} ${loop("by_view", "UPDATE v SET n = 1")}
    ${loop("harmless", "INSERT INTO u SELECT id FROM t")}`);
  expect(await p.fails("up")).toContain(
    "drop the procedure by_call and the procedure by_trigger and the procedure by_view first",
  );
});
