// Where several members take writes, one member's table locks do not keep the others' writes from a cutover.
import { expect, test } from "bun:test";
import { hasGroupPlugin, startGroup } from "../support/group.ts";
import { contentsOf, pending, simpleTable } from "../support/online.ts";

test.if(hasGroupPlugin)("multi-primary Group Replication refuses a shadow copy", async () => {
  using server = (await startGroup(1)).nodes[0];
  const p = await pending(server, simpleTable());
  const before = await contentsOf(p);
  expect(await p.fails("up")).toMatch(/cannot alter this table online: .*Group Replication/);
  expect([await contentsOf(p), await p.history()]).toEqual([before, []]);
});
