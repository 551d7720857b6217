import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";

export interface Server {
  url: string;
  stop(): Promise<void>;
}

/** Serves the built page on an origin of its own. */
export async function servePage(): Promise<Server> {
  const [page, script] = await Promise.all([readFile("dist/index.html"), readFile("dist/browser.js")]);
  const server = createServer((request, response) => {
    const isScript = request.url === "/browser.js";
    response.setHeader("Content-Type", isScript ? "text/javascript" : "text/html");
    response.end(isScript ? script : page);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    stop: () => new Promise((resolve) => server.close(() => resolve()).closeAllConnections()),
  };
}

/** Runs `postern serve --dev` from the PATH, and waits until it is ready. */
export async function startPostern(corsOrigin: string): Promise<Server> {
  const cwd = await mkdtemp(join(tmpdir(), "postern-"));
  const flags = ["--dev", "--listen", "127.0.0.1:0", "--audit", "audit.jsonl", "--cors-origin", corsOrigin];
  const child = spawn("postern", ["serve", ...flags], { cwd, stdio: ["ignore", "pipe", "inherit"] });
  const closed = new Promise((resolve) => child.on("close", resolve));
  const stop = async () => {
    child.kill();
    await closed;
    await rm(cwd, { recursive: true });
  };
  try {
    const url = await new Promise<string>((resolve, reject) => {
      child.on("error", reject).on("exit", (code) => reject(new Error(`postern exited with ${code}`)));
      createInterface(child.stdout).on("line", (line) => {
        const address = /serving at (\S+)/.exec(line)?.[1];
        if (address) resolve(address);
      });
    });
    for (let tries = 0; !(await fetch(`${url}/healthz`)).ok; tries++) {
      if (tries === 300) throw new Error("postern did not become ready");
      await setTimeout(100);
    }
    return { url, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
