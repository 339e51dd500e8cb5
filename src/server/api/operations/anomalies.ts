import * as z from 'zod';
import { ANOMALY_KINDS, type Anomalies } from '../../../observers/anomalies/index.js';
import { ALERT_SEVERITIES, ALERT_STATUSES } from '../../../stores/records/alert.js';
import { pageOfList } from '../../../stores/records/paging.js';
import { type Call, operation } from '../operation.js';
import { pageShape, rangeOf, rangeShape, text } from '../parameters.js';
import { configured } from '../problems.js';
import * as shapes from '../shapes.js';

/** Earlier alerts can be read and resolved even after `anomalies` is removed. */
function alertsOf({ configuration }: Call): Anomalies {
  configured(configuration.records, 'records');
  return configuration.anomalies;
}

function blocksOf({ configuration: { anomalies } }: Call): Anomalies {
  return configured(anomalies.enabled ? anomalies : undefined, 'anomalies');
}

const kind = z.enum(ANOMALY_KINDS).optional();

export const anomalyOperations = [
  operation({
    name: 'listAlerts',
    method: 'GET',
    path: '/v1/alerts',
    scope: 'postern:alerts.read',
    summary: 'List alerts',
    query: z.strictObject({
      status: z.enum(ALERT_STATUSES).optional(),
      severity: z.enum(ALERT_SEVERITIES).optional(),
      kind,
      block: text.optional().describe("A block's id, for the alerts about its caller."),
      ...rangeShape,
      ...pageShape,
    }),
    response: shapes.pageOf(shapes.alert),
    run(call) {
      const { query, now } = call;
      return alertsOf(call).listAlerts({ ...query, ...rangeOf(query, now), callerKey: query.block }, query);
    },
  }),
  operation({
    name: 'getAlert',
    method: 'GET',
    path: '/v1/alerts/{id}',
    scope: 'postern:alerts.read',
    summary: 'Show an alert',
    response: shapes.alert,
    run: (call) => alertsOf(call).getAlert(call.id),
  }),
  operation({
    name: 'acknowledgeAlert',
    method: 'POST',
    path: '/v1/alerts/{id}/acknowledge',
    scope: 'postern:alerts.write',
    summary: 'Acknowledge an alert',
    response: shapes.alert,
    run: (call) => alertsOf(call).setAlertStatus(call.id, 'acknowledged', call.actor),
  }),
  operation({
    name: 'resolveAlert',
    method: 'POST',
    path: '/v1/alerts/{id}/resolve',
    scope: 'postern:alerts.write',
    summary: 'Resolve an alert',
    response: shapes.alert,
    run: (call) => alertsOf(call).setAlertStatus(call.id, 'resolved', call.actor),
  }),
  operation({
    name: 'listBlocks',
    method: 'GET',
    path: '/v1/blocks',
    scope: 'postern:blocks.read',
    summary: 'List the blocks in force',
    query: z.strictObject({ type: shapes.block.shape.type.optional(), kind, ...pageShape }),
    response: shapes.pageOf(shapes.block),
    async run(call) {
      const { type, kind } = call.query;
      const blocks = (await blocksOf(call).listBlocks()).filter(
        (block) => block.type === (type ?? block.type) && block.kind === (kind ?? block.kind),
      );
      return pageOfList(blocks, call.query, ({ since, id }) => ({ time: since, id }));
    },
  }),
  operation({
    name: 'liftBlock',
    method: 'DELETE',
    path: '/v1/blocks/{id}',
    scope: 'postern:blocks.write',
    summary: 'Lift a block, on every replica',
    response: shapes.block,
    run: (call) => blocksOf(call).liftBlock(call.id, call.actor),
  }),
];
