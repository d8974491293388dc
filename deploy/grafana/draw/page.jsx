// A dashboard's grid and its panels. Grafana publishes the components, but not the panels that join them to options.
import { createTheme, dateTime, getFieldDisplayValues, ThemeContext } from "@grafana/data";
import { BigValue, GlobalStyles, PanelChrome, TimeSeries } from "@grafana/ui";
import { TableNG } from "@grafana/ui/unstable";
import { createRoot } from "react-dom/client";
import { prepare } from "./fields.js";

const theme = createTheme({ colors: { mode: "dark" } });
const GAP = 8;
const ROW = 30;
const COLUMNS = 24;
const HEADER = 48;

function Stat({ panel, width, height }) {
  const { reduceOptions, colorMode, textMode } = panel.options;
  const values = getFieldDisplayValues({
    data: panel.frames,
    fieldConfig: panel.fieldConfig,
    reduceOptions,
    replaceVariables: (text) => text,
    theme,
  });
  const shared = { theme, height, colorMode, textMode, count: values.length, text: panel.options.text };
  return (
    <div style={{ display: "flex" }}>
      {values.map(({ display }, at) => (
        <BigValue key={at} {...shared} value={display} width={width / values.length} graphMode="none" justifyMode="auto" />
      ))}
    </div>
  );
}

function Chart({ panel, width, height, range }) {
  const [from, to] = [range.from, range.to].map((seconds) => dateTime(seconds * 1000));
  const timeRange = { from, to, raw: { from, to } };
  return <TimeSeries {...{ width, height, timeRange }} frames={panel.frames} legend={panel.options.legend} timeZone="utc" />;
}

function Table({ panel, width, height }) {
  return <TableNG {...{ width, height }} {...panel.options} data={panel.frames[0]} />;
}

function Empty({ panel, height }) {
  const style = { height, display: "grid", placeItems: "center", color: theme.colors.text.secondary };
  return <div style={style}>{panel.fieldConfig.defaults.noValue ?? "No data"}</div>;
}

function Panel({ panel, range }) {
  const { x, y, w, h } = panel.gridPos;
  const column = (document.documentElement.clientWidth - GAP) / COLUMNS;
  const Body = panel.frames.length || panel.type === "stat" ? { stat: Stat, timeseries: Chart, table: Table }[panel.type] : Empty;
  if (!Body) throw new Error(`a panel of type ${panel.type} can't be drawn`);
  return (
    <div style={{ position: "absolute", left: GAP + x * column, top: HEADER + y * (ROW + GAP), paddingBottom: GAP }}>
      <PanelChrome title={panel.title} description={panel.description} width={w * column - GAP} height={h * (ROW + GAP) - GAP}>
        {(width, height) => <Body {...{ panel, width, height, range }} />}
      </PanelChrome>
    </div>
  );
}

window.show = async ({ dashboard, range, variables }) => {
  const panels = await Promise.all(dashboard.panels.map((panel) => prepare(panel, theme)));
  const rows = Math.max(...panels.map(({ gridPos }) => gridPos.y + gridPos.h));
  createRoot(document.querySelector("main")).render(
    <ThemeContext.Provider value={theme}>
      <GlobalStyles />
      <div style={{ position: "absolute", inset: 0, height: HEADER + rows * (ROW + GAP), background: theme.colors.background.canvas }}>
        <h4 style={{ padding: 12 }}>{[dashboard.title, variables.budget].filter(Boolean).join(" › ")}</h4>
        {panels.map((panel) => (
          <Panel key={panel.id} {...{ panel, range }} />
        ))}
      </div>
    </ThemeContext.Provider>,
  );
};
