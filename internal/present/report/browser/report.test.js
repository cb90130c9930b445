// Opens reports from the real binary in headless Chromium. `make test-browser` runs it.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

const ioplan = fileURLToPath(new URL("../../../../bin/ioplan", import.meta.url));
const dir = mkdtempSync(join(tmpdir(), "ioplan-report-"));
const name = "<img src=x onerror=alert(1)>.txt";
const trace = join(dir, name);
writeFileSync(trace, execFileSync(ioplan, ["gen", "zipf", "--requests", "20000", "--blocks", "2000"]));

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"],
});
after(async () => {
  await browser.close();
  rmSync(dir, { recursive: true });
});

for (const [command, cache, rows] of [["compare", "16,64,512", 15], ["solve", "64", 2]]) {
  const report = join(dir, `${command}.html`);
  execFileSync(ioplan, [command, trace, "--cache", cache, "--fetch-time", "8", "--disks", "4", "--time-limit", "200ms", "--report", report]);
  for (const width of [1280, 360]) {
    test(`the report of ${command}, ${width} pixels wide`, async () => {
      const page = await browser.newPage({ viewport: { width, height: 900 } });
      const complaints = [];
      const requests = [];
      page.on("console", (message) => complaints.push(message.text()));
      page.on("pageerror", (error) => complaints.push(error.message));
      page.on("request", (request) => requests.push(request.url()));
      await page.goto(pathToFileURL(report).href, { waitUntil: "load" });

      assert.equal(await page.textContent("h1"), name);
      assert.match(await page.textContent("#findings"), /less time than lru/);
      for (const chart of ["#elapsed", "#quality", "#timeline"]) {
        const box = await page.locator(`${chart} svg`).first().boundingBox();
        assert.ok(box.width > 100 && box.height > 10, `${chart} is ${box.width} by ${box.height}`);
        assert.ok((await page.locator(`${chart} :is(circle, rect, path)`).count()) > 0, `${chart} is empty`);
      }
      assert.equal(await page.locator("#figures tbody tr").count(), rows);
      assert.ok((await page.evaluate(() => document.documentElement.scrollWidth)) <= width, "the page scrolls sideways");
      assert.deepEqual(complaints, []);
      assert.deepEqual(requests, [pathToFileURL(report).href]);
      assert.ok(statSync(report).size < 500_000);
    });
  }
}
