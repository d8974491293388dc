// Grafana's own transformations, defaults and overrides. Its application registers them, so here we must.
import {
  applyFieldOverrides,
  cacheFieldDisplayNames,
  createDataFrame,
  FieldConfigOptionsRegistry,
  standardTransformers,
  standardTransformersRegistry,
  transformDataFrame,
} from "@grafana/data";
import { lastValueFrom } from "rxjs";

const STANDARD = ["unit", "min", "max", "decimals", "displayName", "noValue", "links", "color", "mappings", "thresholds"];

standardTransformersRegistry.setInit(() =>
  [...new Set(Object.values(standardTransformers))].map((transformer) => ({
    id: transformer.id,
    name: transformer.name,
    transformation: () => Promise.resolve(transformer),
  })),
);

function registryFor({ defaults, overrides }) {
  const ids = new Set([
    ...STANDARD,
    ...Object.keys(defaults.custom ?? {}).map((key) => `custom.${key}`),
    ...overrides.flatMap(({ properties }) => properties.map(({ id }) => id)),
  ]);
  return new FieldConfigOptionsRegistry(() =>
    [...ids].map((id) => ({
      id,
      name: id,
      path: id.replace("custom.", ""),
      isCustom: id.startsWith("custom."),
      process: (value) => value,
      shouldApply: (field) => field.type !== "time",
    })),
  );
}

export async function prepare(panel, theme) {
  const frames = await lastValueFrom(transformDataFrame(panel.transformations ?? [], panel.frames.map(createDataFrame)));
  const fieldConfig = { defaults: {}, overrides: [], ...panel.fieldConfig };
  const data = applyFieldOverrides({
    data: frames,
    fieldConfig,
    fieldConfigRegistry: registryFor(fieldConfig),
    replaceVariables: (text) => text,
    theme,
    timeZone: "utc",
  });
  cacheFieldDisplayNames(data);
  return { ...panel, fieldConfig, frames: data };
}
