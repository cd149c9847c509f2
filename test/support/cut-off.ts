// Kills a run at an exact statement, without any timing. It suits a released binary, whose statements never change.
import { connect, createServer } from "node:net";

/**
 * Runs `up` through a relay to the project's server. When packets of one connection have matched the patterns in turn, the
 * run gets SIGKILL, and the packet that matched the last pattern never reaches the server.
 */
export async function cutOff(p, patterns, options) {
  const ended = [];
  let kill = () => {};
  let isCut = false;
  const relay = createServer((client) => {
    const server = connect(p.server.socket);
    let matched = 0;
    ended.push(new Promise((resolve) => server.on("close", resolve)));
    client.on("data", (packet) => {
      if (isCut) return;
      if (patterns[matched].test(textOf(packet))) matched++;
      isCut = matched === patterns.length;
      if (isCut) kill();
      else server.write(packet);
    });
    server.on("data", (packet) => client.write(packet));
    client.on("close", () => server.end()).on("error", () => {});
    server.on("close", () => client.end()).on("error", () => {});
  });
  const { env } = p;
  await new Promise((resolve) => relay.listen(p.path("relay"), resolve));
  try {
    p.setEnv({ ...env, DB_SOCK: p.path("relay") });
    const run = p.start("up", options);
    kill = () => run.child.kill("SIGKILL");
    const { stdout, stderr } = await run.done;
    if (!isCut) throw new Error(`The run ended without sending ${patterns.join(", then ")}:\n${stdout}${stderr}`);
    await Promise.all(ended);
  } finally {
    p.setEnv(env);
    relay.close();
  }
}

/** migrate sends some strings in hex, such as a position that holds a variable's seal. */
function textOf(packet) {
  return packet.toString("latin1").replace(/\bx'([\da-f]+)'/gi, (_, hex) => Buffer.from(hex, "hex").toString("latin1"));
}
