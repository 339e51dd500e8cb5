// An OTLP/HTTP receiver.
import { startUpstream } from './upstream.js';

const attributesOf = ({ attributes = [] }) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

export async function startCollector() {
  const { url, requests } = await startUpstream((_request, response) => response.end('{}'));
  const received = (path, resourceKey, scopeKey, itemKey) =>
    requests
      .filter((request) => request.path === path && request.body.length > 0)
      .flatMap(({ body }) => JSON.parse(body.toString())[resourceKey])
      .flatMap((group) =>
        group[scopeKey]
          .flatMap((scope) => scope[itemKey])
          .map((item) => ({
            ...item,
            attributes: attributesOf(item),
            resource: attributesOf(group.resource),
          })),
      );
  return {
    requests,
    env: {
      OTEL_EXPORTER_OTLP_ENDPOINT: url,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      OTEL_BSP_SCHEDULE_DELAY: '50',
    },
    spans: () => received('/v1/traces', 'resourceSpans', 'scopeSpans', 'spans'),
    logRecords: () => received('/v1/logs', 'resourceLogs', 'scopeLogs', 'logRecords'),
  };
}
