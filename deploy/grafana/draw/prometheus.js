// A panel's queries, answered in the frames that Grafana's Prometheus data source would give.

const SCRAPE_SECONDS = 5; // `timeInterval` in provisioning/datasources
const MOST_POINTS = 400;

export async function answer(prometheus, panel, range, variables) {
  const points = panel.maxDataPoints ?? MOST_POINTS;
  const step = SCRAPE_SECONDS * Math.ceil((range.to - range.from) / points / SCRAPE_SECONDS);
  const values = {
    __interval: `${step}s`,
    __rate_interval: `${Math.max(step + SCRAPE_SECONDS, 4 * SCRAPE_SECONDS)}s`,
    ...variables,
  };
  const frames = [];
  for (const target of panel.targets ?? []) {
    // A variable that is not given stands at "All".
    const query = target.expr.replace(/\$(\w+)/g, (_, name) => JSON.stringify(values[name] ?? ".*").slice(1, -1));
    const series = target.instant
      ? await ask(prometheus, "query", { query, time: range.to })
      : await ask(prometheus, "query_range", { query, start: range.from, end: range.to, step });
    if (target.format !== "table") {
      frames.push(...series.map((each) => timeSeries(target, each, step)));
    } else if (series.length) {
      frames.push(table(target, series));
    }
  }
  return frames;
}

async function ask(prometheus, path, parameters) {
  const response = await fetch(`${prometheus}/api/v1/${path}`, { method: "POST", body: new URLSearchParams(parameters) });
  const { data, error } = await response.json();
  if (error) throw new Error(`${error}, in ${parameters.query}`);
  return data.result;
}

function timeSeries(target, { metric, value, values = [value] }, step) {
  const displayNameFromDS = target.legendFormat.replace(/{{(\w+)}}/g, (_, label) => metric[label] ?? "");
  return {
    refId: target.refId,
    fields: [
      { name: "Time", type: "time", config: { interval: step * 1000 }, values: values.map(([time]) => time * 1000) },
      { name: "Value", type: "number", config: { displayNameFromDS }, labels: metric, values: values.map(([, text]) => +text) },
    ],
  };
}

function table(target, series) {
  const labels = [...new Set(series.flatMap(({ metric }) => Object.keys(metric)))].sort();
  const column = (name, type, cell) => ({ name, type, config: {}, values: series.map(cell) });
  return {
    refId: target.refId,
    fields: [
      column("Time", "time", ({ value }) => value[0] * 1000),
      ...labels.map((label) => column(label, "string", ({ metric }) => metric[label] ?? "")),
      column(`Value #${target.refId}`, "number", ({ value }) => +value[1]),
    ],
  };
}
