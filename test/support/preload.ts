import { afterAll, beforeEach, setDefaultTimeout } from "bun:test";
import { stopAll } from "./server.ts";

beforeEach(() => setDefaultTimeout(120_000));
afterAll(stopAll);
