const PACKAGES = /\/node_modules\/(mysql2|dotenv|citty)\/.*\.[cm]?js$/;

/** Modules that are loaded when they are first used. */
const DEFERRED = /^(net|tls|zlib|os|iconv-lite|long|sql-escaper)$|\/(errors|\w*(text|binary)_parser)\.js$/;

/** Modules from which names are taken at once: those names, without the rest. */
const NARROWED: Record<string, string> = {
  buffer: "{ Buffer: globalThis.Buffer }",
  timers: "{ setTimeout, clearTimeout }",
  url: "{ URL: globalThis.URL }",
  util: `{ types: { isAnyArrayBuffer: ${deferred('require("node:util").types.isAnyArrayBuffer')} } }`,
  stream: `{ Readable: ${deferred('require("node:stream").Readable')} }`,
  crypto: `Object.create(${deferred('require("node:crypto")')}, { createHash: { value: (name) => new Bun.CryptoHasher(name) } })`,
};

const EDITS: Record<string, [from: RegExp, to: string]> = {
  // commands/command-line.ts hands every line on as `--flag`, `--flag=value`, `--` and the positionals.
  "citty/dist/index.mjs": [
    /import \{ parseArgs as parseArgs\$1 \} from "node:util";/,
    `const parseArgs$$1 = ({ args }) => {
      const end = args.indexOf("--");
      const flags = args.slice(0, end).map((flag) => /^--([^=]+)(?:=(.*))?$/s.exec(flag));
      return { values: Object.fromEntries(flags.map(([, name, value = true]) => [name, value])), positionals: args.slice(end + 1) };
    };`,
  ],
  // Pools and the server side.
  "mysql2/index.js": [/^[\s\S]+$/, 'exports.createConnection = require("./lib/create_connection.js");'],
  // A search of the disk for a package that colours debug output.
  "mysql2/lib/helpers.js": [/require\(`cardinal.*?\)\.highlight/, "String"],
  // The server's version is ASCII, and would load every character set's tables.
  "mysql2/lib/packets/handshake.js": [/'cesu8'/g, "'utf8'"],
};

/**
 * mysql2, dotenv and citty load, up front, much that a run over a socket never uses, and that is a large part of an `up`
 * with nothing to do. The tests run the binary, so they cover these stand-ins.
 */
export const leanImports: Bun.BunPlugin = {
  name: "lean-imports",
  setup(build) {
    // The bundler does not ask plugins to resolve built-in modules, so the calls themselves are replaced.
    build.onLoad({ filter: PACKAGES }, async ({ path }) => {
      const source = edited(await Bun.file(path).text(), path.split("/node_modules/").at(-1) ?? "");
      return { loader: "js", contents: source.replace(/\brequire\(["']([^"']+)["']\)/g, standIn) };
    });
  },
};

function edited(source: string, file: string): string {
  const edit = EDITS[file];
  if (edit && source.search(edit[0]) < 0)
    throw new Error(`${file} has changed; review the edit of it in ${import.meta.file}.`);
  return edit ? source.replace(...edit) : source;
}

function standIn(call: string, name: string): string {
  if (Object.hasOwn(NARROWED, name)) return `(${NARROWED[name]})`;
  return DEFERRED.test(name) ? `(${deferred(call)})` : call;
}

/** Code for an object that evaluates the expression only when it is used. */
function deferred(expression: string): string {
  return `new Proxy(function () {}, {
    get: (_, name) => ${expression}[name],
    apply: (_, self, args) => Reflect.apply(${expression}, self, args),
    construct: (_, args) => Reflect.construct(${expression}, args),
  })`;
}
