import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import { after, before, describe, test } from "node:test";
import { promisify } from "node:util";

import { type Browser, chromium, type Page } from "playwright-core";

import { type Server, servePage, startPostern } from "./servers.js";

const answers = "alice may write in handbook (ALLOWED)\nalice may not write in payroll (NO_MATCH)";

describe("the example", { timeout: 300_000 }, () => {
  let listed: Server, unlisted: Server, postern: Server, browser: Browser;
  let token: string, rightless: string;

  before(async () => {
    [listed, unlisted] = await Promise.all([servePage(), servePage()]);
    postern = await startPostern(listed.url);
    const mint = (role: string) => String(execFileSync("postern", ["token", "mint", "--server", postern.url, "--role", role])).trim();
    [token, rightless] = [mint("standard"), mint("guest")];
    browser = await chromium.launch({
      executablePath: process.env.CHROMIUM ?? String(execFileSync("sh", ["-c", "command -v chromium"])).trim(),
      args: ["--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    });
  });

  after(async () => {
    await browser?.close();
    await Promise.all([postern?.stop(), listed?.stop(), unlisted?.stop()]);
  });

  async function open(site: Server): Promise<Page> {
    const page = await browser.newPage();
    page.setDefaultTimeout(90_000);
    await page.goto(site.url);
    return page;
  }

  async function submit(page: Page, protocol: string, token: string): Promise<string | null> {
    await page.getByLabel("Server").fill(postern.url);
    await page.getByLabel("Token").fill(token);
    await page.getByLabel("Protocol").selectOption(protocol);
    await page.getByRole("button").click();
    return page.locator("output:not(:empty)").textContent();
  }

  test("asks from Node, over gRPC", async () => {
    const run = (token: string) =>
      promisify(execFile)(process.execPath, ["dist/node.js"], { env: { POSTERN_SERVER: postern.url, POSTERN_TOKEN: token } });
    assert.equal((await run(token)).stdout.trim(), answers);
    await assert.rejects(run(rightless), { code: 1, stderr: /^PermissionDenied: see audit record \S+/ });
  });

  for (const protocol of ["Connect", "gRPC-Web"]) {
    test(`asks from a page of a listed origin, over ${protocol}`, async () => {
      const page = await open(listed);
      assert.equal(await submit(page, protocol, token), answers);
      assert.match((await submit(page, protocol, rightless)) ?? "", /^PermissionDenied: see audit record \S+/);
      assert.match((await submit(page, protocol, "not-a-token")) ?? "", /^Unauthenticated: see audit record \S+/);
    });
  }

  test("gets no answer on a page of another origin", async () => {
    assert.match((await submit(await open(unlisted), "Connect", token)) ?? "", /Failed to fetch/);
  });

  test("lets a listed page ask by AuthZEN, and read a challenge", async () => {
    const page = await open(listed);
    const evaluate = (credentials: Record<string, string>) =>
      page.evaluate(
        async ({ url, credentials }) => {
          const reply = await fetch(`${url}/guard/access/v1/evaluation`, {
            method: "POST",
            headers: { "Content-Type": "application/json", "X-Request-ID": "r1", ...credentials },
            body: JSON.stringify({
              subject: { type: "user", id: "alice" },
              action: { name: "read" },
              resource: { type: "docs.document", id: "1" },
            }),
          });
          return { body: await reply.text(), id: reply.headers.get("X-Request-ID"), challenge: reply.headers.get("WWW-Authenticate") };
        },
        { url: postern.url, credentials },
      );
    assert.deepEqual(await evaluate({ Authorization: `Bearer ${token}` }), { body: '{"decision":true}\n', id: "r1", challenge: null });
    assert.match((await evaluate({ Authorization: "DPoP not-a-token", DPoP: "not-a-proof" })).challenge ?? "", /DPoP error=/);
  });

  test("gives a listed page neither the console, nor the development issuer, nor a call with cookies", async () => {
    const page = await open(listed);
    const reads = (path: string, init: RequestInit = {}) =>
      page.evaluate(({ url, init }) => fetch(url, init).then(() => true, () => false), { url: postern.url + path, init });
    assert.equal(await reads("/openapi.json"), true);
    assert.equal(await reads("/openapi.json", { credentials: "include" }), false);
    assert.equal(await reads("/console/config.json"), false);
    assert.equal(await reads("/dev/token", { method: "POST" }), false);
  });
});
