// Stands between the binary and a real server, on a socket in the project's folder, and misbehaves on request.
import { connect, createServer } from "node:net";

const COM_QUERY = 3;

export class Relay {
  /** One for each connection so far: `client`, `server`, and `request`, the text of its last request. */
  links = [];
  /** While it is set, nothing gets through in either direction, not even the end of a connection. */
  isSilent = false;
  /** These may return other bytes, or nothing to drop them. */
  onRequest = (bytes) => bytes;
  onAnswer = (bytes) => bytes;
  /** The socket that the next connection is led to. */
  route = () => this.project.server.socket;

  /** Points the project's settings at a new relay. */
  static async before(project, env = {}) {
    const relay = Object.assign(new Relay(), { project, env: project.env });
    relay.listener = createServer((client) => relay.accept(client));
    await new Promise((resolve) => relay.listener.listen(project.path("relay"), resolve));
    project.setEnv({ ...project.env, ...env, DB_SOCK: project.path("relay") });
    return relay;
  }

  accept(client) {
    const link = { client, server: connect(this.route(this.links.length)), request: "", answers: 0 };
    this.links.push(link);
    const passes = () => !this.isSilent && !link.isSilent;
    const pass = (bytes, to) => bytes && to.write(bytes);
    client.on("data", (bytes) => {
      link.request = bytes[4] === COM_QUERY ? bytes.toString("latin1", 5) : "";
      if (passes()) pass(this.onRequest(bytes, link), link.server);
    });
    link.server.on("data", (bytes) => {
      if (passes()) pass(this.onAnswer(bytes, link), client);
      link.answers++;
    });
    link.ended = new Promise((resolve) => link.server.on("close", resolve));
    client.on("close", () => passes() && link.server.end()).on("error", () => {});
    link.server.on("close", () => passes() && client.end()).on("error", () => {});
  }

  /** Drops the whole answer to the next request that matches. Resolves once it has. */
  dropAnswerTo(pattern) {
    return new Promise((resolve) => {
      let victim = null;
      this.onRequest = (bytes, link) => {
        if (!victim && pattern.test(link.request)) victim = link;
        return bytes;
      };
      this.onAnswer = (bytes, link) => (link === victim ? resolve() : bytes);
    });
  }

  /** As a proxy does, it greets each client with a connection id of its own choice. */
  greetWithId(id) {
    this.onAnswer = (bytes, link) => {
      if (link.answers === 0) bytes.writeUInt32LE(id, bytes.indexOf(0, 5) + 1);
      return bytes;
    };
  }

  /** Ends the connections so far, on both sides, and passes new ones on faithfully. */
  async reset() {
    const links = this.links.splice(0);
    for (const { client, server } of links) for (const side of [client, server]) side.destroy();
    await Promise.all(links.map(({ ended }) => ended));
    const { isSilent, onRequest, onAnswer } = new Relay();
    Object.assign(this, { isSilent, onRequest, onAnswer, route: () => this.project.server.socket });
  }

  async [Symbol.asyncDispose]() {
    await this.reset();
    this.listener.close();
    this.project.setEnv(this.env);
  }
}
