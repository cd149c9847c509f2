import { afterAll } from "bun:test";
import { stopAll } from "./server.ts";

afterAll(stopAll);
