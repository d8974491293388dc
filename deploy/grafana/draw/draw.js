// Draws dashboards as PNG files. It is not Grafana: it imports nothing, follows no link and runs no variable's query.
//
//   node draw.js PROMETHEUS_URL SECONDS 'DASHBOARD.json?budget=NAME' OUT.png [DASHBOARD.json OUT.png]...
//
// SECONDS is how far back the charts go. Chromium is found on the PATH, or at $CHROMIUM.
import { existsSync, readFileSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { chromium } from "playwright-core";
import { answer } from "./prometheus.js";

const WIDTH = 1400;
const SITE = "http://localhost/"; // never reached: every request is answered in `serve`
const here = (path) => fileURLToPath(new URL(path, import.meta.url));

function findChromium() {
  const folders = process.env.PATH.split(delimiter);
  const found = process.env.CHROMIUM ?? folders.map((folder) => join(folder, "chromium")).find(existsSync);
  if (!found) throw new Error("chromium is not on the PATH; install it or set CHROMIUM");
  return found;
}

async function bundle() {
  const { outputFiles } = await build({
    entryPoints: [here("page.jsx")],
    bundle: true,
    write: false,
    outdir: "/",
    jsx: "automatic",
    external: ["monaco-editor", "monaco-editor/*"], // the code editor, which no panel loads
    define: { "process.env.NODE_ENV": '"production"', global: "window" },
    logLevel: "error",
  });
  return Object.fromEntries(outputFiles.map((file) => [basename(file.path), file.text]));
}

function serve(route, files) {
  const path = new URL(route.request().url()).pathname;
  const icon = here(`node_modules/@grafana/ui/dist${path.replace("/build", "")}`);
  if (path === "/") {
    const body = '<meta charset="utf-8"><link rel="stylesheet" href="page.css"><main></main><script src="page.js"></script>';
    return route.fulfill({ contentType: "text/html", body: `<!doctype html>${body}` });
  }
  if (path.endsWith(".svg") && existsSync(icon)) return route.fulfill({ path: icon });
  const body = files[basename(path)];
  return body ? route.fulfill({ body, contentType: path.endsWith(".css") ? "text/css" : "text/javascript" }) : route.abort();
}

async function draw(browser, files, prometheus, range, source, picture) {
  const [path, query] = source.split("?");
  const dashboard = JSON.parse(readFileSync(path, "utf8"));
  const variables = Object.fromEntries(new URLSearchParams(query));
  for (const panel of dashboard.panels) {
    panel.frames = await answer(prometheus, panel, range, variables);
  }
  const page = await browser.newPage({ viewport: { width: WIDTH, height: 300 }, locale: "en-GB" });
  page.setDefaultTimeout(300_000); // a busy machine is slow to load Grafana's components
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  await page.route("**", (route) => serve(route, files));
  await page.goto(SITE);
  await page.evaluate((json) => window.show(JSON.parse(json)), JSON.stringify({ dashboard, range, variables }));
  await page.waitForLoadState("networkidle");
  await page.waitForTimeout(1000); // charts measure their legends, then draw again
  if (errors.length) throw errors[0];
  await page.screenshot({ path: picture, fullPage: true });
  await page.close();
  console.log(picture);
}

const [prometheus, seconds, ...jobs] = process.argv.slice(2);
if (!jobs.length || jobs.length % 2 || !(seconds > 0)) {
  console.error("usage: node draw.js PROMETHEUS_URL SECONDS 'DASHBOARD.json?budget=NAME' OUT.png ...");
  process.exit(2);
}
const now = Math.floor(Date.now() / 1000);
const files = await bundle();
const browser = await chromium.launch({ executablePath: findChromium() });
try {
  for (let at = 0; at < jobs.length; at += 2) {
    await draw(browser, files, prometheus, { from: now - seconds, to: now }, jobs[at], jobs[at + 1]);
  }
} finally {
  await browser.close();
}
